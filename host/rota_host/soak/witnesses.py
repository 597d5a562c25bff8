"""What bus-ok and PMBus have had time to tell a controller. No excuse holds against that."""

from rota.core.masks import channels_in, count, mask_of
from rota_host.sim.plant import Plant
from rota_host.soak.script import Script

_BAD_NEWS_MS = 20_000  # in which a supply that is dead behind a stuck line gets its spare
_CURRENT_MS = 10_000  # in which each supply's current is read


class Witnesses:
    def __init__(self, script: Script, plant: Plant) -> None:
        converter = script.converter
        self._plant = plant
        self._has_bus_ok, self._main_channels = script.has_bus_ok, converter.main_channels
        self._all = (1 << converter.channels) - 1
        silent = mask_of([int(action.data) for action in script.actions if action.kind == "silence"])
        self._answering = self._all & ~silent if converter.pmbus else 0
        self._timing = converter.timing
        self._now_ms = self._bus_moved_ms = self._boot_ms = 0
        self._bus_ok = False
        self._contradicted_ms: int | None = None  # since when it has been down against N good lines
        self.bus_was_caught_low = False  # for a start timeout, and it has not been up since
        self._enables, self._went_off, self._went_off_ms = self._all, 0, 0  # the last run of switch-offs
        self.off_before_a_fall = 0  # dark channels that went off just before bus-ok fell, until they are good
        self._shelf, self._still_since_ms = (0, 0, 0, 0), 0  # a switchover holds the readings up
        self._changed_ms = [0] * converter.channels  # when each began or ceased to deliver

    def follow(self, now_ms: int, enables: int) -> None:
        plant, self._now_ms = self._plant, now_ms
        if self._has_bus_ok:
            self._follow_switches(now_ms, enables)
            self._follow_bus(now_ms)
        if (
            self._answering
            and (shelf := (plant.delivering, plant.good, enables, plant.needed)) != self._shelf
        ):
            for channel in channels_in(plant.delivering ^ self._shelf[0]):
                self._changed_ms[channel - 1] = now_ms
            self._shelf, self._still_since_ms = shelf, now_ms

    def note_boot(self, now_ms: int) -> None:
        self._boot_ms = self._still_since_ms = now_ms
        self.bus_was_caught_low, self._contradicted_ms = False, None

    def bus_is_down(self) -> bool:
        return self._has_bus_ok and not self._bus_ok and self._bus_is_steady()

    def stopped(self) -> int:
        """The channels that have said that they do not deliver."""
        return self.may_have_stopped() if self._is_still() else 0

    def may_have_stopped(self) -> int:
        """The channels that say so at their next reading, if they have not yet."""
        return self._answering & ~self._plant.delivering

    def all_answer(self) -> bool:
        return self._answering == self._all

    def needed(self) -> int:
        """The number that the load is known to take."""
        return self._plant.needed if self.all_answer() and self._is_still() else self._main_channels

    def vouch_for(self, channel: int) -> bool:
        """Whether something says that this supply, which delivers, may be carrying the load."""
        if self._has_bus_ok:
            return self._plant.bus_ok  # when it is down, it outranks a current
        since_ms = max(self._boot_ms, self._changed_ms[channel - 1])
        return bool(self._answering >> channel - 1 & 1) and self._now_ms - since_ms >= _CURRENT_MS

    def _follow_switches(self, now_ms: int, enables: int) -> None:
        if now_ms - self._went_off_ms > self._timing.outage_window_ms:
            self._went_off = 0
        if went_off := self._enables & ~enables & ~(self._plant.good & self._plant.delivering):
            self._went_off, self._went_off_ms = self._went_off | went_off, now_ms
        if self._bus_ok and not self._plant.bus_ok:
            self.off_before_a_fall |= self._went_off
        elif self._bus_ok and self._bus_is_steady():
            self.off_before_a_fall &= ~(enables & self._plant.good & self._plant.delivering) | self._went_off
        self._enables = enables

    def _follow_bus(self, now_ms: int) -> None:
        plant, since_ms = self._plant, self._contradicted_ms
        if self._bus_ok and self._bus_is_steady():
            self.bus_was_caught_low = False
        elif since_ms is not None and now_ms - since_ms >= self._timing.start_timeout_ms:
            self.bus_was_caught_low = True
        if self._bus_ok != plant.bus_ok:
            self._bus_ok, self._bus_moved_ms = plant.bus_ok, now_ms
        if plant.bus_ok or count(plant.good) < self._main_channels:
            self._contradicted_ms = None
        elif since_ms is None:
            self._contradicted_ms = now_ms

    def _bus_is_steady(self) -> bool:
        return self._now_ms - self._bus_moved_ms >= self._timing.debounce_ms

    def _is_still(self) -> bool:
        return self._now_ms - self._still_since_ms >= _BAD_NEWS_MS
