"""The judge's debouncer: which power-good lines count as up, and which are on their way."""

from collections.abc import Iterator

INPUT_OK = 0  # its place among the lines, beside channels 1 and up


def channels_of(mask: int) -> list[int]:
    return [index + 1 for index in range(mask.bit_length()) if mask >> index & 1]


class Debouncer:
    """Times are those of the raw edges. The caller decides when an edge has lasted long enough."""

    def __init__(self, t_ms: float, good: int, input_ok: bool, least_pulse_ms: float) -> None:
        self._raw = good << 1 | input_ok
        self.least_pulse_ms = least_pulse_ms
        self.up = {line - 1: t_ms for line in channels_of(self._raw)}
        self.rising: dict[int, float] = {}
        self.falling: dict[int, float] = {}

    def observe(self, t_ms: float, good: int, input_ok: bool) -> None:
        raw = good << 1 | input_ok
        changed, self._raw = raw ^ self._raw, raw
        for line in (place - 1 for place in channels_of(changed)):
            if line not in self.up:
                if self.is_high(line):
                    self.rising[line] = t_ms
                else:
                    self.rising.pop(line, None)
            elif not self.is_high(line):
                self.falling[line] = t_ms
            elif t_ms - self.falling[line] < self.least_pulse_ms:
                del self.falling[line]
            # A longer dip stays in `falling`: the controller may yet act on it, or may have missed it.

    def is_high(self, line: int) -> bool:
        return bool(self._raw >> line & 1)

    def debounced_falls(self, t_ms: float) -> Iterator[int]:
        """The lines that a controller may take as down by now."""
        return (line for line, since in list(self.falling.items()) if t_ms - since >= self.least_pulse_ms)

    def accept_rise(self, line: int) -> None:
        self.up[line] = self.rising.pop(line)

    def accept_fall(self, line: int, t_ms: float) -> None:
        del self.up[line], self.falling[line]
        if self.is_high(line):
            self.rising[line] = t_ms
