"""The weighted simulator and the real controller, given the same lives, switch faults and repair times.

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
from ageing_shelf import LAG_MS, AgeingShelf, on_feeds, random_converter, with_hot_spares_and_wear_out

from rota.core.masks import channels_in, mask_of
from rota_host import Fault, Repair
from rota_host.analysis.montecarlo import weighted
from rota_host.analysis.montecarlo.branches import Branches
from rota_host.converter import HOUR_MS
from rota_host.sim.plant import feed_masks

POWER_UP_MS = 100
SETTLED_MS = 50  # a new module's test start is over by then
CONVERTERS, MISSIONS_EACH = 40, 4


class ModelMission(weighted._Run):
    """One mission with its weight held at 1, and a record of it by channel."""

    def __init__(self, converter, generator):
        super().__init__(converter, 1, 1, generator, tilt=False)
        self.lives = defaultdict(lambda: [math.inf])  # of each module that a channel has had
        self.switch_faults, self.fallible_switches = set(), 0
        self.history = []  # (what, channel, when)
        self.down_at = math.inf
        channels = np.arange(converter.channels)[:, None]
        self.scores = self.finish(replace(Branches.new(converter, 1), channels=channels, lost=channels[:0]))

    def _end_in_a_loss(self, cover, leg, branches, hazards):
        first_loss = leg.first_loss

        def recorded(life_left, faulty_switch):
            loss = first_loss(life_left, faulty_switch)
            rows = leg.ring.rotated_cells(loss.rotations + loss.stuck_on)[:, 0]
            row = rows[-1 if loss.stuck_on[0] else loss.place[0]]
            channel, when = int(branches.channels[row, 0]) + 1, (branches.now + loss.elapsed)[0]
            self.lives[channel][-1] = (life_left + branches.ages)[row, 0]
            self.history.append(("lost", channel, when))
            if faulty_switch[0] <= loss.switches[0]:
                self.switch_faults.add(self.fallible_switches + faulty_switch[0])
            if cover.healthy == self._main:
                self.down_at = min(self.down_at, when)
            return loss

        leg.first_loss = recorded
        super()._end_in_a_loss(cover, leg, branches, hazards)

    def _switch(self, branches, switches, when):
        self.fallible_switches += switches[0]
        super()._switch(branches, switches, when)

    def _with_repairs_drawn(self, branches):
        # Or a fixed one can end just as a rotation is due, where a millisecond decides which comes first.
        branches = super()._with_repairs_drawn(branches)
        branches.due[-1] += self._random.uniform(0, HOUR_MS)
        return branches

    def _fit_a_module(self, branches, on):
        channel = int(branches.lost[branches.due.argmin(), 0]) + 1
        what = "planned" if branches.due.min() == weighted._AT_ONCE else "replaced"
        self.history.append((what, channel, branches.now[0]))
        self.lives[channel].append(math.inf)
        super()._fit_a_module(branches, on)


class ServicedShelf(AgeingShelf):
    """Replaces each module when the model did."""

    def __init__(self, converter, model):
        self.model = model
        super().__init__(converter, map(self.next_life, range(1, converter.channels + 1)))
        self.visits = [row for row in model.history if row[0] != "lost"]
        self.lost, self.history = set(), []
        self.untested = {}  # channel: until when its switches belong to its test start
        self.ran_ms = dict.fromkeys(self.lives, 0)  # of the module that is in
        self.running_ms = self.uncovered_ms = 0

    def next_life(self, channel):
        return self.model.lives[channel].pop(0)

    def run(self, end_ms):
        """Returns when the load was lost, or None if the two have parted for a known reason."""
        twin, settled_ms = self.twin, 0
        twin.run_until(POWER_UP_MS)
        while twin.now_ms < end_ms:
            if not self.carries_the_load():
                return twin.now_ms
            before_ms, enables = twin.now_ms, twin.enables
            serving = enables & ~mask_of(self.lost)  # less the tries of lost ones
            visit_ms = max(self.visits[0][2], settled_ms) if self.visits else math.inf
            self.step(serving, [end_ms, visit_ms])
            self.account(serving, twin.now_ms - before_ms)
            for event in self.new_losses(self.lost):
                self.lost.add(event["channel"])
                self.history.append(("lost", event["channel"], twin.now_ms))
            if self.a_feed_seems_lost():
                return None
            self.count_switches(self.switched_since(enables))
            if twin.now_ms >= visit_ms:
                self.visit(*self.visits.pop(0))
                settled_ms = twin.now_ms + SETTLED_MS
        return math.inf

    def a_feed_seems_lost(self):
        """The controller then tries more spares, and may find dead ones sooner than the model does."""
        now_ms, delivering = self.twin.now_ms, self.twin.plant.delivering
        just_lost = mask_of(
            [row[1] for row in self.history if row[0] == "lost" and row[2] > now_ms - SETTLED_MS]
        )
        feeds = feed_masks(self.converter)
        return any(feed & just_lost and not feed & delivering for feed in feeds)

    def account(self, serving, span_ms):
        self.running_ms += serving.bit_count() * span_ms
        for channel in channels_in(serving):
            self.ran_ms[channel] += span_ms
        # The model takes it that what runs survives the loss of any feed that the healthy ones would.
        healthy, main = mask_of(self.lives.keys() - self.lost), self.converter.main_channels
        self.uncovered_ms += span_ms * any(
            (serving & ~feed).bit_count() < main <= (healthy & ~feed).bit_count()
            for feed in feed_masks(self.converter)
        )

    def visit(self, what, channel, when):
        if what == "planned":
            due_ms = self.converter.wear_out.replace_after_ms
            assert self.ran_ms[channel] == pytest.approx(due_ms, abs=3 * LAG_MS)  # all may be due together
            self.twin.send(f"remove {channel} force\n".encode())
            self.lost.add(channel)
            self.visits.insert(0, ("swapped", channel, when))
        else:
            self.fit_a_new_module(channel)
            self.history.append(("planned" if what == "swapped" else what, channel, self.twin.now_ms))

    def count_switches(self, switched):
        for channel in switched:
            if channel in self.lost or self.twin.now_ms <= self.untested.get(channel, 0):
                continue  # switches that the model leaves out
            self.fallible_switches += 1
            if self.fallible_switches in self.model.switch_faults:
                self.fail_the_switch(channel)

    def fit_a_new_module(self, channel):
        twin, converter = self.twin, self.converter
        self.lost.remove(channel)
        self.dead.discard(channel)
        self.lives[channel], self.wear[channel], self.ran_ms[channel] = self.next_life(channel), 0.0, 0
        self.untested[channel] = twin.now_ms + SETTLED_MS
        twin.plant.schedule(Fault(twin.now_ms, "repair", channel))
        if converter.policy == "all_on" or len(self.lost) >= converter.cold_spares:
            self.fallible_switches += 1  # it stays on; and a try may have left its slot enabled already
            if self.fallible_switches in self.model.switch_faults:
                self.kill(channel)
        twin.send(json.dumps({"id": 1, "cmd": "replace", "channel": channel}).encode() + b"\n")


def serviced_converter(seed, case):
    chance = random.Random(seed)
    repair = Repair(chance.randint(20 * HOUR_MS, 300 * HOUR_MS), chance.choice(["exponential", "fixed"]))
    converter = replace(random_converter(seed), repair=repair, switch_short_share=Fraction(0))
    if seed % 2 or "planned" in case:
        converter = with_hot_spares_and_wear_out(converter, seed)
    if "planned" in case:
        interval_ms = chance.randint(200 * HOUR_MS, 800 * HOUR_MS)
        converter = replace(converter, wear_out=replace(converter.wear_out, replace_after_ms=interval_ms))
    if "feeds" in case:
        converter = on_feeds(converter, seed)
        if converter.policy == "patent":  # where the model's periods are close, and not the same
            converter = replace(converter, policy="fixed")
    if case == "switch faults":
        return converter
    # With a faulty switch, a stuck channel would rejoin once its line falls, where the model has it replaced.
    recovery = replace(converter.recovery, retry="when_needed")
    return replace(converter, recovery=recovery, switch_reliability=Fraction(1))


def comparable_until(converter, model):
    """The model swaps a module in no time, even one of the last N. The controller does not let that go."""
    healthy = converter.channels
    for what, _, when in model.history:
        healthy += {"lost": -1, "replaced": 1, "planned": 0}[what]
        if what == "planned" and healthy <= converter.main_channels:
            return when
    return math.inf


def check_converter(seed, case, seen):
    converter, generator = serviced_converter(seed, case), np.random.default_rng(seed)
    for mission in range(MISSIONS_EACH):
        where = f"seed {seed}, mission {mission}"
        model = ModelMission(converter, generator)
        if comparable_until(converter, model) < model.down_at:
            continue
        real = ServicedShelf(converter, model)
        if (down_at := real.run(converter.duration_ms + LAG_MS)) is None:
            continue
        assert down_at == pytest.approx(model.down_at, abs=LAG_MS), where
        assert model.scores.risks.sum() == (model.down_at < math.inf), where
        assert real.uncovered_ms < LAG_MS, where

        # The twin stops as the load drops, before it has confirmed what happened at that moment.
        expected, found = (
            sorted((row for row in history if row[2] < model.down_at - LAG_MS), key=lambda row: row[1])
            for history in (model.history, real.history)
        )
        assert [row[:2] for row in found] == [row[:2] for row in expected], where
        assert [row[2] for row in found] == pytest.approx([row[2] for row in expected], abs=3 * LAG_MS), where
        if model.down_at == math.inf:
            assert model.scores.replacements[0] == sum(row[0] != "lost" for row in found), where
            assert real.running_ms == pytest.approx(model.scores.running, rel=1e-5), where
            if "planned" in case:
                assert max(real.ran_ms.values()) < converter.wear_out.replace_after_ms + 3 * LAG_MS, where
            elif not converter.feeds:
                assert real.fallible_switches == model.fallible_switches, where
        outcome = "survived" if model.down_at == math.inf else "down"
        seen.update([converter.policy, converter.repair.distribution, outcome, *real.causes])
        seen.update(row[0] for row in found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "kinds"),
    [
        ("switch faults", "patent down stuck_on"),
        ("second chances", "patent down"),
        ("planned", "patent planned"),
        ("feeds", ""),
        ("planned, on feeds", "planned"),
    ],
)
def test_the_same_losses_and_replacements_at_the_same_times(case, kinds):
    seen = Counter()
    for seed in range(CONVERTERS):
        check_converter(seed, case, seen)
    kinds += " fixed none all_on exponential survived replaced lost_good no_start"
    assert [kind for kind in kinds.split() if seen[kind] < 5] == [], seen
