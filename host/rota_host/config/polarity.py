"""Between what a line means (on, good) and the level on its wire."""

from rota_host.converter import Wiring


def active_low_lines(wiring: Wiring, channels: int) -> int:
    """A mask over the enables, the power-goods and then input-ok. XOR turns levels into meanings and back."""
    actives = [wiring.enable_active] * channels + [wiring.good_active] * channels
    if wiring.input_ok_pin is not None:
        actives.append(wiring.input_ok_active)
    return sum(1 << line for line, active in enumerate(actives) if active == "low")


class PinMap:
    """Between channel masks and GPIO levels, in which GPIO n is bit n."""

    def __init__(self, wiring: Wiring) -> None:
        self._enable_pins, self._channels = wiring.enable_pins, len(wiring.enable_pins)
        self._active_low = active_low_lines(wiring, self._channels)
        self.input_pins = [pin for pin in (*wiring.good_pins, wiring.input_ok_pin) if pin is not None]

    def enables(self, levels: int, driven: int) -> int:
        """Undriven means on: by the chip's pull-down, or by the pull-up that active-high wiring needs."""
        return sum(
            1 << line
            for line, pin in enumerate(self._enable_pins)
            if (levels >> pin ^ self._active_low >> line) & 1 or not driven >> pin & 1
        )

    def input_levels(self, good: int, input_ok: bool) -> int:
        high = (good | input_ok << self._channels) ^ self._active_low >> self._channels
        return sum(1 << pin for line, pin in enumerate(self.input_pins) if high >> line & 1)
