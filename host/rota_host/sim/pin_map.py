"""Between channel masks and GPIO levels, in which GPIO n is bit n."""

from rota_host.converter import Wiring


class PinMap:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring

    def enables(self, levels: int, driven: int) -> int:
        """The pull resistor makes an undriven line mean on."""
        on_level = self._wiring.enable_active == "high"
        return sum(
            1 << line
            for line, pin in enumerate(self._wiring.enable_pins)
            if levels >> pin & 1 == on_level or not driven >> pin & 1
        )

    def input_levels(self, good: int, input_ok: bool) -> int:
        wiring = self._wiring
        good_level = wiring.good_active == "high"
        levels = sum(1 << pin for line, pin in enumerate(wiring.good_pins) if good >> line & 1 == good_level)
        if wiring.input_ok_pin is not None and input_ok == (wiring.input_ok_active == "high"):
            levels |= 1 << wiring.input_ok_pin
        return levels
