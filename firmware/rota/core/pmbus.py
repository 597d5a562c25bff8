"""PMBus on the wire: the outcomes of a transaction, the PEC and the number formats, in integers."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    # The address, the bytes to write, how many to read, and whether the first of those counts further ones.
    Request = tuple[int, bytes, int, bool]
    Reply = bytes | int  # what was read, or why nothing was

SILENT = 1  # nobody acknowledged the address
REFUSED = 2  # it was acknowledged, and something after it was not
STUCK = 3  # a line stayed low
INTERRUPTED = 4  # the controller needed the processor
LONGEST_BLOCK = 32


def _crc_of(byte: int) -> int:
    for _ in range(8):
        byte = byte << 1 ^ (0x107 if byte & 0x80 else 0)
    return byte


_CRC = bytes(_crc_of(byte) for byte in range(256))


def pec(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = _CRC[crc ^ byte]
    return crc


def is_blank(reply: bytes, size: int) -> bool:
    """All ones are what a supply sends for a command that it lacks, at times with a PEC that fits."""
    return reply[:size] == b"\xff" * size


def payload(request: "Request", reply: bytes, with_pec: bool) -> "bytes | None":
    """The reply without its count and its PEC, or None if it is corrupt."""
    address, command, size, block = request
    if not reply or len(reply) != size + (reply[0] if block else 0):
        return None
    if with_pec and pec(bytes((address << 1, command[0], address << 1 | 1)) + reply):
        return None
    return reply[int(block) : len(reply) - with_pec]


def linear11(word: "int | None", scale: int = 1000) -> "int | None":
    """In units of 1 / `scale`. 0xFFFF would be a plausible -0.5."""
    if word is None or word == 0xFFFF:
        return None
    return _shifted(((word & 0x7FF ^ 0x400) - 0x400) * scale, word >> 11)


def linear16(word: "int | None", vout_mode: int) -> "int | None":
    """In thousandths. None if VOUT_MODE names another format."""
    if word is None or word == 0xFFFF or vout_mode >> 5:
        return None
    return _shifted(word * 1000, vout_mode)


def text(block: "bytes | None") -> "str | None":
    """Without its padding. None unless it is printable ASCII, so that it is safe in any reply."""
    block = (block or b"").strip(b" \x00\xff")
    return block.decode() if block and min(block) >= 0x20 and max(block) < 0x7F else None


def _shifted(value: int, five_bits: int) -> int:
    exponent = (five_bits ^ 16) - 16
    return value << exponent if exponent >= 0 else value + (1 << -exponent - 1) >> -exponent
