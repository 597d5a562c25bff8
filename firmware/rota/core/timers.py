"""One timer for each line, and the debouncer built on them."""


class Timers:
    def __init__(self, lines: int) -> None:
        self._ends = [0] * lines

    def start(self, mask: int, end_ms: int) -> None:
        line = 0
        while mask:
            if mask & 1:
                self._ends[line] = end_ms
            mask >>= 1
            line += 1

    def expired(self, mask: int, now: int) -> int:
        found = line = 0
        while mask:
            if mask & 1 and self._ends[line] <= now:
                found |= 1 << line
            mask >>= 1
            line += 1
        return found

    def earliest(self, mask: int) -> "int | None":
        first = None
        line = 0
        while mask:
            if mask & 1:
                first = sooner(first, self._ends[line])
            mask >>= 1
            line += 1
        return first


class Debouncer:
    """A line's stable level follows its raw level once that has held for the whole debounce time."""

    def __init__(self, lines: int, levels: int, debounce_ms: int) -> None:
        self.raw = self.stable = levels
        self._debounce_ms = debounce_ms
        self._timers = Timers(lines)

    def update(self, now: int, raw: int) -> int:
        """Returns the lines whose stable level changed."""
        if raw != self.raw:
            self._timers.start(raw ^ self.raw, now + self._debounce_ms)
            self.raw = raw
        if raw == self.stable:
            return 0
        changed = self._timers.expired(raw ^ self.stable, now)
        self.stable ^= changed
        return changed

    def deadline(self) -> "int | None":
        return self._timers.earliest(self.raw ^ self.stable)


def sooner(a: "int | None", b: "int | None") -> "int | None":
    """The earlier of two deadlines, where None is never."""
    return b if a is None or (b is not None and b < a) else a
