"""`rota`, with two more metrics that tell memory in use from memory that is merely resident. Needs glibc."""

import ctypes
import sys
from typing import Any
from unittest import mock

from prometheus_client import CollectorRegistry, Gauge

from rota_host.cli.main import main
from rota_host.web.metrics import make_registry

_MALLINFO = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"


class _MallInfo(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in _MALLINFO.split()]


def probed_registry(*arguments: Any) -> CollectorRegistry:
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = _MallInfo
    registry = make_registry(*arguments)
    Gauge("python_blocks", "", registry=registry).set_function(sys.getallocatedblocks)
    Gauge("malloc_bytes", "", registry=registry).set_function(lambda: (m := mallinfo()).uordblks + m.hblkhd)
    return registry


if __name__ == "__main__":
    with mock.patch("rota_host.web.server.make_registry", probed_registry):
        sys.exit(main())
