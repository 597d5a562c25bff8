"""`pytest hil_tests --target ...`. `rota hil` runs the same scenarios and harness without this file."""

import contextlib

import pytest

from rota_host.config.converter_file import load_converter
from rota_host.hil.harness import Harness
from rota_host.hil.options import add_options, check_options
from rota_host.support.errors import RotaError
from rota_host.support.resources import resource

# Each needs a boot of its own or a busy console, which takes the emulator 15 to 40 s.
SLOW_ON_THE_EMULATOR = (
    "reset",
    "power_cut",
    "fixed_24h_policy",
    "zero_switch_budget",
    "flooded_console",
    "unread_console",
)


def pytest_addoption(parser):
    group = parser.getgroup("rota hil")
    example = resource("boards/examples/server-3+1+2.toml")
    group.addoption("--converter", metavar="FILE", default=str(example), help="the converter file")
    add_options(group.addoption)


def pytest_configure(config):
    args, stack = config.option, contextlib.ExitStack()
    config.add_cleanup(stack.close)
    if "board" in (args.target or ()) and getattr(args, "numprocesses", None):
        raise pytest.UsageError("a board runs one scenario at a time; leave out -n")
    try:
        check_options(args)
        config.pluginmanager.register(stack.enter_context(Harness(load_converter(args.converter), args)))
    except RotaError as error:
        raise pytest.UsageError(str(error)) from error


def pytest_collection_modifyitems(config, items):
    """With no --target this is part of `make test`, which has ten minutes."""
    names = [] if config.option.target else [f"test_{name}[emulator]" for name in SLOW_ON_THE_EMULATOR]
    config.hook.pytest_deselected(items=[item for item in items if item.name in names])
    items[:] = [item for item in items if item.name not in names]
