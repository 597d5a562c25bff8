"""The fast simulator and the real controller, given the same channel lives and switch outcomes."""

import math
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from rota_host.analysis.montecarlo.draws import draw
from rota_host.analysis.montecarlo.missions import simulate
from rota_host.converter import HOUR_MS, Converter, LoadSharing, Recovery, Timing
from rota_host.sim.plant import Fault, Plant
from rota_host.sim.twin import Twin

# The simulator's switchovers take no time, so the controller's are made as short as they can be.
QUICK = Timing(debounce_ms=1, start_timeout_ms=6, overlap_ms=1, stop_timeout_ms=6, outage_window_ms=1)
POWER_UP_MS = 20
LAG_MS = 500  # what those delays can add up to, against periods of hours
CONVERTERS, MISSIONS_EACH = 100, 6


class AgeingChannels:
    """Watches the twin's enable lines, ages each channel by them, and springs the drawn switch faults."""

    def __init__(self, converter, lives, switch_faults):
        self.converter = converter
        self.twin = Twin(converter, Plant(converter.channels, 2, 2), remember=False)
        self.lives = dict(enumerate(lives, 1))
        self.wear = dict.fromkeys(self.lives, 0.0)
        self.switch_faults = switch_faults  # which switch: whether it shorts
        self.dead = set()
        self.lost = {}  # channel: when the controller gave it up
        self.causes = []
        self.fallible_switches = self.switches = self.events_read = 0
        self.wear_at_end = None

    def run_until_down(self):
        twin, end_ms = self.twin, self.converter.duration_ms + LAG_MS
        twin.run_until(POWER_UP_MS)
        while twin.plant.delivering.bit_count() >= self.converter.main_channels:
            before_ms, enables, paces = twin.now_ms, twin.enables, self.paces()
            deaths = [(self.lives[c] - self.wear[c]) / paces[c] for c in paces.keys() - self.dead if paces[c]]
            stops = [
                twin.supervisor.deadline,
                twin.plant.next_change_ms,
                end_ms if before_ms < end_ms else None,
            ]
            stops += [before_ms + max(1, math.ceil(span)) for span in deaths]
            twin.run_until(min(stop for stop in stops if stop is not None))
            for channel, pace in paces.items():
                self.wear[channel] += pace * (twin.now_ms - before_ms)
                if self.wear[channel] >= self.lives[channel]:
                    self.kill(channel)
            self.read_events()
            if self.short_among(enables ^ twin.enables):
                self.causes.append("short")
                break
            if before_ms < end_ms <= twin.now_ms:
                self.wear_at_end = [wear for channel, wear in self.wear.items() if channel not in self.lost]
        return twin.now_ms

    def paces(self):
        converter, enables = self.converter, self.twin.enables
        running = (
            converter.main_channels / enables.bit_count() if converter.load_sharing.model == "linear" else 1
        )
        cold = float(converter.standby_failure_rate / converter.failure_rate)
        return {channel: running if enables >> channel - 1 & 1 else cold for channel in self.lives}

    def kill(self, channel):
        if channel not in self.dead:
            self.dead.add(channel)
            self.twin.plant.schedule(Fault(self.twin.now_ms, "fail", channel))

    def read_events(self):
        for event in self.twin.events[self.events_read :]:
            if event["event"] in ("failure", "stuck_on"):
                self.lost[event["channel"]] = event["t_ms"]
                self.causes.append(event.get("cause", "stuck_on"))
                self.kill(event["channel"])  # the model takes no more power from a stuck channel
        self.events_read = len(self.twin.events)

    def short_among(self, changed):
        twin = self.twin
        for channel in (c for c in self.lives if changed >> c - 1 & 1):
            self.switches += twin.now_ms <= self.converter.duration_ms + LAG_MS
            if channel in self.lost:
                continue
            self.fallible_switches += 1
            shorts = self.switch_faults.get(self.fallible_switches)
            if shorts:
                return True
            if shorts is not None and twin.enables >> channel - 1 & 1:
                self.kill(channel)
            elif shorts is not None:
                twin.plant.schedule(Fault(twin.now_ms, "stuck_on", channel))
        return False


def random_converter(seed):
    chance = random.Random(seed)
    main, spares = chance.randint(1, 4), chance.randint(0, 4)
    rate = Fraction(chance.randint(20, 120), 100_000)
    return Converter(
        main_channels=main,
        cold_spares=spares,
        failure_rate=rate,
        standby_failure_rate=rate * Fraction(chance.choice(["0", "0.01", "0.5", "1.5"])),
        switch_reliability=Fraction(chance.choice(["1", "0.995", "0.98", "0.9"])),
        switch_short_share=Fraction(chance.choice(["0", "0", "0.3", "1"])),
        weibull_shape=chance.choice([0.8, 1, 3]),
        load_sharing=LoadSharing(chance.choice(["none", "linear"])),
        duration_ms=1000 * HOUR_MS,
        required_reliability=Fraction(chance.choice(["0.05", "0.3", "0.8"])),
        policy=chance.choice(["patent", "patent", "patent", "fixed", "fixed", "none", "all_on"]),
        period_ms=chance.randint(15 * HOUR_MS, 400 * HOUR_MS),
        min_period_ms=chance.randint(10 * HOUR_MS, 40 * HOUR_MS),
        strict_budget=chance.random() < 0.3,
        timing=QUICK,
        recovery=Recovery(retry="never", bounce_ms=0),  # the model gives no second chances
    )


def check_converter(seed, seen):
    converter = random_converter(seed)
    draws = draw(converter, MISSIONS_EACH, np.random.default_rng(seed))
    fast = simulate(converter, draws)
    assert (simulate(converter, draws, follow_channels=False).life == fast.life).all()
    spreads = iter(fast.wear_spreads)
    for mission in range(MISSIONS_EACH):
        where = f"seed {seed}, mission {mission}"
        faults = dict(zip(draws.switch_faults[:, mission], draws.shorts[:, mission].tolist(), strict=True))
        real = AgeingChannels(converter, draws.lives[:, mission].tolist(), faults)
        life_ms = real.run_until_down()
        assert fast.life[mission] == pytest.approx(life_ms, abs=LAG_MS), where
        survived = fast.life[mission] > converter.duration_ms
        assert survived == (real.wear_at_end is not None), where

        # The run stops as the load drops, before the controller has confirmed what happened at that moment.
        losses = {
            int(channel[mission]) + 1: when[mission]
            for when, channel in zip(fast.lost_at, fast.lost_channels, strict=True)
        }
        earlier = {channel for channel, when in losses.items() if when < fast.life[mission]}
        assert earlier <= real.lost.keys() <= losses.keys(), where
        assert real.lost == pytest.approx({channel: losses[channel] for channel in real.lost}, abs=LAG_MS), (
            where
        )
        if survived:
            assert fast.switches[mission] == real.switches, where
            spread = max(real.wear_at_end) - min(real.wear_at_end)
            assert next(spreads) == pytest.approx(spread, abs=4 * LAG_MS), where
        seen.update([converter.policy, "survived" if survived else "lost", *real.causes])


def test_same_failures_at_the_same_times_and_the_same_outcome():
    seen = Counter()
    for seed in range(CONVERTERS):
        check_converter(seed, seen)
    kinds = "patent fixed none all_on survived lost lost_good no_start stuck_on short"
    assert [kind for kind in kinds.split() if seen[kind] < 20] == [], seen
