"""A shelf under a real load, with a controller or with every supply left on. Odd channels are on feed A."""

from twin_bench import Bench

from rota_host.converter import HOUR_MS, Feeds, Recovery, Wiring
from rota_host.sim.plant import Fault, Plant
from rota_host.sim.supplies import Datasheet, Load

LOAD_CONNECTS_MS = 10_000
SERVER_SUPPLY = {"start_ms": 200, "good_ms": 200, "input_ms": 1000, "hold_up_ms": 20}
A, B = 1, 2  # for `lost_feed`: a channel on each
HOURLY = {"policy": "fixed", "period_ms": HOUR_MS}


class LoadedShelf(Bench):
    """`feeds` is whether the controller is told of them, or a letter for each channel."""

    def __init__(
        self,
        main,
        cold,
        *faults,
        overload="latch",
        supplies=(),
        load_delay_ms=0,
        stop_ms=5,
        feeds=False,
        input_pin=False,
        bus_pin=False,
        recovery=None,
        **changes,
    ):
        count = main + changes.get("hot_spares", 1) + cold
        names = feeds if isinstance(feeds, str) else ("AB" * count)[:count]
        masks = [sum(1 << i for i in range(count) if names[i] == name) for name in sorted(set(names))]
        sheets = [Datasheet(**SERVER_SUPPLY | times) for times in supplies or [{}] * count]
        load = Load(main, overload, LOAD_CONNECTS_MS, load_delay_ms)
        self._faults = faults
        self._new_plant = lambda: Plant(
            count, stop_delay_ms=stop_ms, load=load, feeds=masks, datasheets=sheets
        )
        super().__init__(
            *faults,
            plant=self._new_plant(),
            main_channels=main,
            cold_spares=cold,
            feeds=Feeds(tuple(names)) if feeds else None,
            wiring=Wiring(
                "pico", (), (), input_ok_pin=15 if input_pin else None, bus_ok_pin=0 if bus_pin else None
            ),
            recovery=Recovery(**recovery or {}),
            **{"policy": "none", "remember": False} | changes,
        )

    def down_ms(self):
        self.plant.advance(self.now_ms)
        return self.plant.down_ms(self.now_ms)

    def down_ms_with_no_controller(self):
        plant = self._new_plant()
        for fault in self._faults:
            plant.schedule(Fault(*fault))
        plant.set_enables(0, (1 << self.converter.channels) - 1)
        plant.advance(self.now_ms)
        return plant.down_ms(self.now_ms)

    def harm_ms(self, until_ms=HOUR_MS):
        """For how much longer the load has been down by then than with no controller."""
        return self.at(until_ms).down_ms() - self.down_ms_with_no_controller()


def cable_off(count, t_ms, length_ms=0):
    return [(t_ms, "line_low", channel, length_ms) for channel in range(1, count + 1)]


def outgrown(t_ms):
    """One supply is dead behind a stuck line, and then the load takes one more."""
    return (t_ms, "line_high", 1), (t_ms, "fail", 1), (2 * t_ms, "surge")
