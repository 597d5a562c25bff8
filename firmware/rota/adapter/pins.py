"""The converter's lines on GPIO, with the polarity taken out."""

import io

from machine import Pin

from rota.core.settings import SettingsError, choice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_POLL_REQUEST = 3  # MP_STREAM_POLL
_LEVELS = ("low", "high")


class Pins(io.IOBase):
    """Also a stream for select.poll, readable when an input differs from the last `sample`."""

    def __init__(self, wiring: "dict[str, Any]") -> None:
        enable_ids, input_ids = wiring["enable_pins"], list(wiring["good_pins"])
        channels = len(enable_ids)
        if len(input_ids) != channels:
            raise SettingsError("settings: enable_pins and good_pins differ in number")
        self._all = (1 << channels) - 1
        self._enable_flip = self._all if choice(wiring, "enable_active", _LEVELS) == "low" else 0
        self._input_flip = self._all if choice(wiring, "good_active", _LEVELS) == "low" else 0
        if wiring["input_ok_pin"] is not None:
            input_ids.append(wiring["input_ok_pin"])
        if wiring["input_ok_pin"] is None or choice(wiring, "input_ok_active", _LEVELS) == "low":
            self._input_flip |= 1 << channels
        used = list(enable_ids) + input_ids + [wiring[key] for key in ("alarm_pin", "led_pin")]
        used = [pin for pin in used if pin is not None]
        if len(set(used)) != len(used):
            raise SettingsError("settings: a pin is used twice")
        # Naming a pin leaves it as it is, so the channels stay as the reset left them until `drive`.
        self._enables = [Pin(pin) for pin in enable_ids]
        self._driven: int | None = None
        inputs = [self._input(pin, self._input_flip >> line & 1) for line, pin in enumerate(input_ids)]
        self._readers = [pin.value for pin in reversed(inputs)]
        self._alarm = self._output(wiring["alarm_pin"])
        self._led = self._output(wiring["led_pin"])
        self._sampled = 0
        self.good = 0
        self.input_ok = True

    def sample(self) -> None:
        self._sampled = self._read()
        levels = self._sampled ^ self._input_flip
        self.good = levels & self._all
        self.input_ok = levels > self._all

    def drive(self, enables: int) -> None:
        driven = self._driven
        if enables == driven:
            return
        changed = self._all if driven is None else enables ^ driven
        levels = enables ^ self._enable_flip
        self._write(changed & enables, levels)  # make before break
        self._write(changed & ~enables, levels)
        self._driven = enables

    def fail_safe(self, keep_off: int) -> None:
        self.drive(self._all & ~keep_off)
        self.set_alarm(True)
        self.set_led(True)

    def set_alarm(self, raised: bool) -> None:
        """The line is energised while all is well, so a dead controller raises the alarm too."""
        if self._alarm is not None:
            self._alarm.value(not raised)

    def set_led(self, lit: bool) -> None:
        if self._led is not None:
            self._led.value(lit)

    def ioctl(self, request: int, flags: int) -> int:
        if request != _POLL_REQUEST:
            return -1
        return flags if self._read() != self._sampled else 0

    def _read(self) -> int:
        levels = 0
        for read in self._readers:
            levels = levels << 1 | read()
        return levels

    def _write(self, mask: int, levels: int) -> None:
        line = 0
        while mask:
            if mask & 1:
                if self._driven is None:
                    # With `value`, the level is latched before the pin becomes an output: no glitch.
                    self._enables[line].init(Pin.OUT, value=levels >> line & 1)
                else:
                    self._enables[line].value(levels >> line & 1)
            mask >>= 1
            line += 1

    @staticmethod
    def _input(pin_id: int, active_low: int) -> Pin:
        # The pull makes a broken wire read "not good". The interrupt only has to end the processor's sleep.
        pin = Pin(pin_id, Pin.IN, Pin.PULL_UP if active_low else Pin.PULL_DOWN)
        pin.irq(_wake, Pin.IRQ_RISING | Pin.IRQ_FALLING, hard=True)
        return pin

    @staticmethod
    def _output(pin_id: "int | str | None") -> "Pin | None":
        return None if pin_id is None else Pin(pin_id, Pin.OUT, value=0)


def _wake(pin: Pin) -> None:
    pass
