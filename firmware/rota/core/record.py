"""The saved state as bytes: a header, a JSON document, the event ring, and a CRC-32 of all three."""

import binascii
import json
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT = 1
_MAGIC = b"ROTA"
_HEADER = "<4sHH"  # magic, format, length of the document
_HEADER_SIZE = 8


def encode(document: "dict[str, Any]", ring: "bytes | bytearray") -> bytes:
    text = json.dumps(document, separators=(",", ":")).encode()
    body = struct.pack(_HEADER, _MAGIC, FORMAT, len(text)) + text + ring
    return body + struct.pack("<I", binascii.crc32(body))


def decode(data: bytes) -> "tuple[dict[str, Any], bytes]":
    """Raises ValueError, with the reason, unless `data` is whole."""
    if len(data) < _HEADER_SIZE + 4 or data[:4] != _MAGIC:
        raise ValueError("not a rota state file")
    if struct.pack("<I", binascii.crc32(data[:-4])) != data[-4:]:
        raise ValueError("wrong checksum")
    _, version, length = struct.unpack_from(_HEADER, data)
    if version != FORMAT:
        raise ValueError("state format %d; this firmware reads format %d" % (version, FORMAT))
    end = _HEADER_SIZE + length
    return json.loads(data[_HEADER_SIZE:end]), data[end:-4]
