"""One timer for each line or channel."""


class Timers:
    def __init__(self, lines: int) -> None:
        self.ends = [0] * lines
        self.running = 0  # started, and neither stopped nor found expired since

    def start(self, mask: int, end_ms: int) -> None:
        self.running |= mask
        line = 0
        while mask:
            if mask & 1:
                self.ends[line] = end_ms
            mask >>= 1
            line += 1

    def stop(self, mask: int) -> None:
        self.running &= ~mask

    def expire(self, now: int) -> int:
        """Stop the timers whose time has come, and return them."""
        mask, found, line = self.running, 0, 0
        while mask:
            if mask & 1 and self.ends[line] <= now:
                found |= 1 << line
            mask >>= 1
            line += 1
        self.running ^= found
        return found

    def earliest(self, mask: int = -1) -> "int | None":
        mask &= self.running
        first = None
        line = 0
        while mask:
            if mask & 1:
                first = sooner(first, self.ends[line])
            mask >>= 1
            line += 1
        return first


def sooner(a: "int | None", b: "int | None") -> "int | None":
    """The earlier of two deadlines, where None is never."""
    return b if a is None or (b is not None and b < a) else a
