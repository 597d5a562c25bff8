"""The fast simulator: a block of missions, all taken from one lost channel to the next in step.

Whatever happens to a converter (a channel dies, a spare is found dead, a switch fails) takes exactly one
channel out of its queue. After m steps every mission therefore has the same number left, the state is a dense
array of places by missions, and K + 2 steps see every converter out. A spare that fails in a failover is the
next step, and takes no time. Switchovers are instantaneous, and rotation ends with the mission.
"""

from dataclasses import dataclass

import numpy as np

from rota_host.analysis.arrays import Flags, Floats, Integers
from rota_host.analysis.bounds import session_rate
from rota_host.analysis.draws import Draws
from rota_host.analysis.load_sharing import load_factor
from rota_host.analysis.rotation import Ring
from rota_host.analysis.schedules import FixedSchedule, PatentSchedule, Schedule
from rota_host.converter import Converter


@dataclass(frozen=True)
class Outcomes:
    """One column for each mission; times in milliseconds."""

    life: Floats  # when the load lost power; a mission is survived if this is later than its end
    switches: Floats  # enable changes within the mission
    wear_spread: Floats  # most worn minus least worn channel in service at the end; 0 if not survived
    losses: list[tuple[Floats, Integers]]  # for each step: when, and which channel, from 0; void after `life`


def simulate(converter: Converter, draws: Draws) -> Outcomes:
    block = _Block(converter, draws)
    losses = [block.lose_a_channel() for _ in range(converter.cold_spares + 2)]
    life = np.minimum(block.now, block.shorted_at)
    return Outcomes(life, block.switches, block.wear_spread * (life > converter.duration_ms), losses)


class _Block:
    def __init__(self, converter: Converter, draws: Draws) -> None:
        channels, missions = draws.lives.shape
        self._converter = converter
        self._draws = draws
        self._end = float(converter.duration_ms)
        self._columns = np.arange(missions)
        self._life_left = draws.lives.copy()
        self._queue: Integers = np.arange(channels, dtype=np.int8)[:, None].repeat(missions, axis=1)
        self._exposure = np.zeros(missions)  # the sum over past epochs in the patent's (1)
        self._faults_met = np.zeros(missions, dtype=np.intp)
        self._switches_to_fault = np.full(missions, np.inf)
        if len(draws.switch_faults):
            self._switches_to_fault[:] = draws.switch_faults[0]
        self.now: Floats = np.zeros(missions)
        self.shorted_at = np.full(missions, np.inf)
        self.switches = np.zeros(missions)
        self.wear_spread = np.zeros(missions)

    def lose_a_channel(self) -> tuple[Floats, Integers]:
        ring = self._ring()
        epoch_start = self.now
        rotates = ring.cold and self._converter.policy in ("fixed", "patent")
        next_rotation = self._skip_clean_rotations(ring) if rotates else None

        running = self._life_left[: ring.running]
        least = running.min(axis=0)
        place = ((running == least) * np.arange(ring.running, dtype=np.int8)[:, None]).max(axis=0)
        until = self.now + np.maximum(least, 0) / ring.running_pace
        fails_over = np.full(len(until), ring.cold > 0)
        if next_rotation is not None:
            fails_over = until < next_rotation
            until = np.minimum(until, next_rotation)
        self._age(ring, until)

        if ring.size > self._converter.main_channels:
            self.switches += (until <= np.minimum(self._end, self.shorted_at)) * (1.0 + (ring.cold > 0))
        if rotates:
            self._fail_rotation(ring, np.flatnonzero(~fails_over), place)
            self._exposure += (until - epoch_start) * session_rate(self._converter, ring.running / ring.size)
        self._switches_to_fault -= fails_over
        faulty = self._meet_switch_faults()
        self._life_left[min(ring.running, ring.size - 1), faulty[fails_over[faulty]]] = 0
        return until, self._remove(place)

    def _ring(self) -> Ring:
        converter, healthy = self._converter, len(self._queue)
        running = healthy if converter.policy == "all_on" else min(healthy, converter.main_channels + 1)
        cold_pace = float(converter.standby_failure_rate / converter.failure_rate)
        return Ring(running, healthy - running, load_factor(converter, running), cold_pace)

    def _schedule(self, ring: Ring, which: Integers) -> Schedule:
        remaining = self._end - self.now[which]
        if self._converter.policy == "fixed":
            return FixedSchedule(self._converter, ring.size, remaining)
        ahead = remaining * session_rate(self._converter, ring.running / ring.size)
        rate = (self._exposure[which] + ahead) / self._end
        return PatentSchedule(self._converter, ring.size, remaining, rate)

    def _skip_clean_rotations(self, ring: Ring) -> Floats:
        """Go to the last rotation before any trouble. Returns when the next is due, which would go wrong."""
        which = np.flatnonzero((self.now < self._end) & (self.shorted_at > self._end))
        schedule = self._schedule(ring, which)
        life_left = self._life_left.take(which, axis=1)
        clean = np.minimum(schedule.rotations, ring.rotations_before_a_loss(schedule, life_left))
        clean = np.minimum(clean, np.floor((self._switches_to_fault[which] - 1) / 2))
        elapsed, period, used = ring.after(schedule, clean)

        rows = np.arange(ring.size)[:, None] + clean.astype(np.int64) % ring.size
        cells = (rows - ring.size * (rows >= ring.size)) * len(which) + np.arange(len(which))
        self._life_left[:, which] = (life_left - used).take(cells)
        self._queue[:, which] = self._queue.take(which, axis=1).take(cells)
        self._switches_to_fault[which] -= 2 * clean
        self.switches[which] += 2 * clean
        self.now = self.now.copy()  # the last step's result
        self.now[which] = now = np.minimum(self.now[which] + elapsed, self._end)
        next_rotation = np.full(len(self.now), np.inf)
        next_rotation[which] = np.where(
            clean < schedule.rotations, np.minimum(now + period, self._end), np.inf
        )
        return next_rotation

    def _age(self, ring: Ring, until: Floats) -> None:
        pace = np.repeat([ring.running_pace, ring.cold_pace], [ring.running, ring.cold])[:, None]
        ending = np.flatnonzero((self.now <= self._end) & (until > self._end))
        cells = self._queue.take(ending, axis=1).astype(np.intp) * len(until) + ending
        wear = self._draws.lives.take(cells) - self._life_left.take(ending, axis=1)
        wear += pace * (self._end - self.now[ending])
        self.wear_spread[ending] = wear.max(axis=0) - wear.min(axis=0)
        self._life_left -= pace * (until - self.now)
        self.now = until

    def _fail_rotation(self, ring: Ring, which: Integers, place: Integers) -> None:
        """The incoming channel is lost, unless it comes up and the outgoing one's switch is at fault."""
        outgoing: Flags = (self._switches_to_fault[which] == 2) & (self._life_left[ring.running, which] > 0)
        place[which] = np.where(outgoing, 0, ring.running)
        self._switches_to_fault[which] -= 1 + outgoing

    def _meet_switch_faults(self) -> Integers:
        """The missions whose switch has just failed."""
        which = np.flatnonzero(self._switches_to_fault == 0)
        faults, met = self._draws.switch_faults, self._faults_met[which]
        shorted = which[self._draws.shorts[met, which]]
        self.shorted_at[shorted] = np.minimum(self.shorted_at[shorted], self.now[shorted])
        gap = faults[np.minimum(met + 1, len(faults) - 1), which] - faults[met, which]
        self._switches_to_fault[which] = np.where(gap > 0, gap, np.inf)
        self._faults_met[which] += 1
        return which

    def _remove(self, place: Integers) -> Integers:
        """Close the gap in each queue, which also makes the first cold channel the last running one."""
        missions = len(place)
        lost = self._queue.take(place.astype(np.intp) * missions + self._columns)
        rows = np.arange(len(self._queue) - 1, dtype=np.int8)[:, None]
        cells = (rows + (rows >= place)).astype(np.intp)
        cells *= missions
        cells += self._columns
        self._life_left, self._queue = self._life_left.take(cells), self._queue.take(cells)
        return lost
