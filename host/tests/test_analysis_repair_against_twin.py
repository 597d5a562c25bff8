"""The repair model and the real controller, given the same module lives, switch faults and repair times.

The model draws a life only when it ends. So a mission runs there first, and what it drew is handed to the
twin; every other module lives for ever. Both are followed until the mission ends or the load is lost.
"""

import json
import math
import random
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from ageing_shelf import LAG_MS, AgeingShelf, random_converter

from rota_host import Fault, Repair
from rota_host.analysis.montecarlo import weighted
from rota_host.converter import HOUR_MS

POWER_UP_MS = 100
SETTLED_MS = 50  # a new module's test start is over by then
CONVERTERS, MISSIONS_EACH = 150, 4


class ModelMission(weighted._Run):
    """One mission with its weight held at 1, and a record of it by channel."""

    def __init__(self, converter, generator):
        super().__init__(converter, 1, 1, generator, tilt=False)
        self.queue, self.due = list(range(1, converter.channels + 1)), {}
        self.lives, self.repair_times = defaultdict(list), defaultdict(list)
        self.switch_faults, self.fallible_switches = set(), 0
        self.history = []  # (what, channel, when)
        self.down_at = math.inf
        self.scores = self.finish()

    def _leg(self, healthy, branches):
        leg, span = super()._leg(healthy, branches)
        first_loss = leg.first_loss

        def recorded(life_left, faulty_switch):
            loss = first_loss(life_left, faulty_switch)
            lives = dict(zip(self.queue, (life_left + branches.ages)[:, 0].tolist(), strict=True))
            self.rotate(loss.rotations[0])
            self.lost, self.lost_at = self.queue.pop(loss.place[0]), (branches.now + loss.elapsed)[0]
            self.lives[self.lost].append(lives[self.lost])
            self.history.append(("lost", self.lost, self.lost_at))
            if faulty_switch[0] <= loss.switches[0]:
                self.switch_faults.add(self.fallible_switches + faulty_switch[0])
            if len(self.queue) < self._main:
                self.down_at = min(self.down_at, self.lost_at)
            return loss

        leg.first_loss = recorded
        return leg, span

    def _travel(self, leg, branches, elapsed, switches):
        self.fallible_switches += switches[0]
        return super()._travel(leg, branches, elapsed, switches)

    def _repair_times(self, count):
        # Or a fixed one can end just as a rotation is due, where a millisecond decides which comes first.
        times = super()._repair_times(count) + self._random.uniform(0, HOUR_MS)
        self.repair_times[self.lost].append(times[0])
        self.due[self.lost] = self.lost_at + times[0]
        return times

    def _replace_a_channel(self, ring, branches, rotations):
        self.rotate(rotations[0])
        self.queue.append(channel := min(self.due, key=self.due.get))
        self.history.append(("replaced", channel, self.due.pop(channel)))
        super()._replace_a_channel(ring, branches, rotations)

    def rotate(self, rotations):
        turns = int(rotations) % max(1, len(self.queue))
        self.queue = self.queue[turns:] + self.queue[:turns]


class ServicedShelf(AgeingShelf):
    """Replaces a module a repair time after it is reported."""

    def __init__(self, converter, model):
        self.model = model
        super().__init__(converter, map(self.next_life, range(1, converter.channels + 1)))
        self.due, self.history = {}, []
        self.untested = {}  # channel: until when its switches belong to its test start
        self.running_ms = 0

    def next_life(self, channel):
        return self.model.lives[channel].pop(0) if self.model.lives[channel] else math.inf

    def run(self):
        """Returns when the load was lost."""
        twin, end_ms = self.twin, self.converter.duration_ms + LAG_MS
        twin.run_until(POWER_UP_MS)
        while twin.now_ms < end_ms:
            if not self.carries_the_load():
                return twin.now_ms
            before_ms, enables = twin.now_ms, twin.enables
            serving = enables & ~sum(1 << channel - 1 for channel in self.due)  # less the tries of lost ones
            self.step(serving, [end_ms, *self.due.values()])
            self.running_ms += serving.bit_count() * (twin.now_ms - before_ms)
            for event in self.new_losses(self.due):
                times = self.model.repair_times[channel := event["channel"]]
                self.due[channel] = twin.now_ms + (times.pop(0) if times else math.inf)
                self.history.append(("lost", channel, twin.now_ms))
            self.count_switches(self.switched_since(enables))
            for channel in [channel for channel, when in self.due.items() if when <= twin.now_ms]:
                self.fit_a_new_module(channel)
        return math.inf

    def count_switches(self, switched):
        for channel in switched:
            if channel in self.due or self.twin.now_ms <= self.untested.get(channel, 0):
                continue  # switches that the model leaves out
            self.fallible_switches += 1
            if self.fallible_switches in self.model.switch_faults:
                self.fail_the_switch(channel)

    def fit_a_new_module(self, channel):
        twin, converter = self.twin, self.converter
        del self.due[channel]
        self.dead.discard(channel)
        self.lives[channel], self.wear[channel] = self.next_life(channel), 0.0
        self.untested[channel] = twin.now_ms + SETTLED_MS
        twin.plant.schedule(Fault(twin.now_ms, "repair", channel))
        if converter.policy == "all_on" or converter.channels - len(self.due) <= converter.main_channels + 1:
            self.fallible_switches += 1  # it stays on; and a try may have left its slot enabled already
            if self.fallible_switches in self.model.switch_faults:
                self.kill(channel)
        twin.send(json.dumps({"id": 1, "cmd": "replace", "channel": channel}).encode() + b"\n")
        self.history.append(("replaced", channel, twin.now_ms))


def check_converter(seed, retry, seen):
    chance = random.Random(seed)
    repair = Repair(chance.randint(20 * HOUR_MS, 300 * HOUR_MS), chance.choice(["exponential", "fixed"]))
    converter = replace(random_converter(seed), repair=repair, switch_short_share=Fraction(0))
    converter = replace(converter, recovery=replace(converter.recovery, retry=retry))
    if retry != "never":  # a stuck channel would rejoin once its line falls, where the model has it replaced
        converter = replace(converter, switch_reliability=Fraction(1))
    generator = np.random.default_rng(seed)
    for mission in range(MISSIONS_EACH):
        where = f"seed {seed}, mission {mission}"
        model = ModelMission(converter, generator)
        real = ServicedShelf(converter, model)
        assert real.run() == pytest.approx(model.down_at, abs=LAG_MS), where
        assert model.scores.risks.sum() == (model.down_at < math.inf), where

        # The twin stops as the load drops, before it has confirmed what happened at that moment.
        expected, found = (
            sorted((row for row in history if row[2] < model.down_at - LAG_MS), key=lambda row: row[1])
            for history in (model.history, real.history)
        )
        assert [row[:2] for row in found] == [row[:2] for row in expected], where
        assert [row[2] for row in found] == pytest.approx([row[2] for row in expected], abs=LAG_MS), where
        if model.down_at == math.inf:
            assert real.fallible_switches == model.fallible_switches, where
            assert model.scores.replacements[0] == [row[0] for row in found].count("replaced"), where
            assert real.running_ms / HOUR_MS == pytest.approx(model.scores.running, rel=1e-5), where
        outcome = "survived" if model.down_at == math.inf else "down"
        seen.update(
            [converter.policy, repair.distribution, outcome, *real.causes, *(row[0] for row in found)]
        )


@pytest.mark.slow
@pytest.mark.parametrize("retry", ["never", "when_needed"])
def test_the_same_losses_and_replacements_at_the_same_times(retry):
    seen = Counter()
    for seed in range(CONVERTERS):
        check_converter(seed, retry, seen)
    kinds = "patent fixed none all_on exponential survived down replaced lost_good no_start"
    kinds += " stuck_on" if retry == "never" else ""
    assert [kind for kind in kinds.split() if seen[kind] < 20] == [], seen
