"""A leg of a mission: from one known loss or replacement to the next. Nothing in here is random.

Each of those starts a new plan, so within a leg the queue has one length and ages in closed form. Columns
are missions and times are milliseconds. A spare that fails in a failover ends a leg that takes no time.
"""

from dataclasses import dataclass

import numpy as np

from rota_host.analysis import rates
from rota_host.analysis.arrays import Flags, Floats, Integers
from rota_host.analysis.bounds import session_rate
from rota_host.analysis.montecarlo.rotation import Ring
from rota_host.analysis.montecarlo.schedules import schedule_for
from rota_host.converter import Converter


@dataclass(frozen=True)
class Loss:
    elapsed: Floats  # since the leg began
    rotations: Floats  # completed by then
    place: Integers  # of the lost channel, in the queue as those rotations left it
    was_running: Flags  # if not, a rotation went wrong, and N + 1 still run
    switches: Floats  # those that could fail, up to and with the loss


class Leg:
    """`span` is the time to the next replacement, or to the end. `starting` missions open the leg by
    switching on their last running channel. `exposure` is the sum over past legs in the patent's (1).
    """

    def __init__(
        self, converter: Converter, healthy: int, now: Floats, span: Floats, starting: Flags, exposure: Floats
    ) -> None:
        self.ring = ring = Ring.of(converter, healthy)
        self._span, self._starting = span, starting
        self._schedule = None
        self.rotations = np.zeros(len(now))  # if nothing is lost
        if ring.cold and rates.may_rotate(converter):
            remaining = np.maximum(converter.duration_ms - now, 1e-3)
            self._schedule = schedule = schedule_for(converter, ring, remaining, exposure)
            cycles = schedule.cycle_at(span)
            start, period = schedule.cycle(cycles)
            # A replacement comes before a rotation that is due at the same moment.
            before = cycles * healthy + np.ceil((span - start) / period - 1e-6) - 1
            self.rotations = np.where(
                span < remaining, before.clip(0, schedule.rotations), schedule.rotations
            )
        self.switches = starting + 2 * self.rotations
        self.session_rate = session_rate(converter, ring.running / max(1, healthy))

    def wear(self, rotations: Floats, elapsed: Floats) -> tuple[Floats, Floats]:
        """The life that each row has used by then, and had used when it last ran (-1 if it has not run)."""
        ring = self.ring
        places = np.arange(ring.size)[:, None]
        if self._schedule is None:
            used = ring.paces() * elapsed
            return used, np.where(places < ring.running, used, -1)
        rotated_at, _, used = ring.after(self._schedule, rotations)
        places = places - rotations.astype(np.int64) % ring.size
        places += ring.size * (places < 0)
        runs = places < ring.running
        used += np.where(runs, ring.running_pace, ring.cold_pace) * np.maximum(elapsed - rotated_at, 0)
        stopped_by = rotations - (ring.size - 1 - places)  # for a cold row, the rotation that stopped it
        cycles = np.floor(np.maximum(stopped_by, 0) / ring.size)
        start, period = self._schedule.cycle(cycles)
        rested = elapsed - start - (stopped_by - cycles * ring.size) * period
        when_stopped = np.where(stopped_by > 0, np.maximum(used - rested * ring.cold_pace, 0), -1)
        return used, np.where(runs, used, when_stopped)

    def first_loss(self, life_left: Floats, faulty_switch: Floats) -> Loss:
        """`faulty_switch` counts from 1. Where nothing is lost within the span, `elapsed` is beyond it."""
        ring = self.ring
        life_left = life_left.copy()
        life_left[ring.running - 1, self._starting & (faulty_switch == 1)] = 0
        faulty_switch = faulty_switch - self._starting
        clean = rotated_at = np.zeros(len(self._span))
        next_rotation = clean + np.inf
        if self._schedule is not None:
            clean = np.minimum(self.rotations, ring.rotations_before_a_loss(self._schedule, life_left))
            clean = np.minimum(clean, np.floor(np.maximum(faulty_switch - 1, 0) / 2))
            rotated_at, period, used = ring.after(self._schedule, clean)
            life_left = (life_left - used).take(ring.rotated_cells(clean))
            next_rotation = np.where(clean < self.rotations, rotated_at + period, np.inf)
        least, place = ring.first_to_fail(life_left)
        fails_at = rotated_at + np.maximum(least, 0) / ring.running_pace
        was_running = fails_at < next_rotation
        switches = self._starting + 2 * clean
        if self._schedule is not None:
            # The incoming channel is lost, unless it comes up and the outgoing one's switch is at fault.
            comes_up = life_left[ring.running] > period * ring.cold_pace
            outgoing = (faulty_switch - 2 * clean == 2) & comes_up
            place = np.where(was_running, place, np.where(outgoing, 0, ring.running))
            switches += ~was_running * (1.0 + outgoing)
        return Loss(np.minimum(fails_at, next_rotation), clean, place, was_running, switches)
