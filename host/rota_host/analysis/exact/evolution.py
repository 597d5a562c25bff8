"""Where a chain is at each time. Every sum is of non-negative terms, so that a tiny risk keeps its digits.

Under a fixed period the chain is not Markov by itself, because each known loss and each replacement restarts
the period's clock. So the period is cut into slots, and the probability is kept apart by the slot in which
its clock last started. That rounds the next rotation to the middle of a slot, an error that falls with the
square of the slots' length and that the caller extrapolates away. A clock that never restarted is exact.
"""

import math
from fractions import Fraction

import numpy as np

from rota_host.analysis.arrays import Flags, Floats
from rota_host.analysis.exact.chain import Chain
from rota_host.converter import HOUR_MS


def without_rotation(chain: Chain, duration_ms: int, steps: int) -> Floats:
    """One row for each of 0, T/steps, ..., T."""
    hours = np.array([duration_ms / HOUR_MS / steps])
    (step,) = _exponentials(chain.unseen + chain.seen, hours, _probabilities(chain))
    rows = [np.eye(len(step))[0]]
    for _ in range(steps):
        rows.append(rows[-1] @ step)
    return np.array(rows)


def with_period(chain: Chain, duration_ms: int, steps: int, period_ms: int, slots: int) -> Floats:
    """Likewise. A rotation that is due at one of those times has been made."""
    clock = _Clock(chain, period_ms / HOUR_MS / slots, slots)
    times = [Fraction(duration_ms * point * slots, steps * period_ms) for point in range(steps + 1)]
    periods, ticks = np.divmod([math.floor(time) for time in times], slots)
    rest = np.array([float(time % 1) for time in times])

    shares = np.zeros((len(times), slots + 1, len(chain.rotation)))
    shares[:, -1, 0] = 1
    flat = shares.reshape(len(times), -1)
    power, probabilities = clock.whole_period(), np.tile(_probabilities(chain), slots + 1)
    while periods.any():
        flat[periods % 2 == 1] = flat[periods % 2 == 1] @ power
        periods //= 2
        power = _squared(power, probabilities)
    for tick in range(ticks.max()):
        shares[ticks > tick] = clock.tick(shares[ticks > tick])

    due = shares[:, -2] * rest[:, None]
    shares[:, -2] *= 1 - rest[:, None]
    last = _exponentials(chain.unseen + chain.seen, rest * clock.slot_h, _probabilities(chain))
    rows: Floats = np.einsum("ti,tij->tj", shares.sum(axis=1) + due @ chain.rotation, last)
    return rows


class _Clock:
    """Acts on [any, slot, state]: the newest slot first, then the one that is due, then the unrestarted."""

    def __init__(self, chain: Chain, slot_h: float, slots: int) -> None:
        self.slot_h = slot_h
        self._slots = slots
        self._rotation = chain.rotation
        size = len(chain.rotation)
        # The second copy of the chain holds what has restarted its clock.
        both = np.block([[chain.unseen, chain.seen], [np.zeros((size, size)), chain.unseen + chain.seen]])
        half, whole = _exponentials(both, np.array([slot_h / 2, slot_h]), np.tile(_probabilities(chain), 2))
        self._stays, self._restarts = whole[:size, :size], whole[:size, size:]
        self._rotates = (half[:size, :size] @ chain.rotation + half[:size, size:]) @ half[size:, size:]

    def tick(self, shares: Floats) -> Floats:
        after: Floats = (shares.reshape(-1, len(self._stays)) @ self._stays).reshape(shares.shape)
        after[:, 1:-1] = after[:, :-2]
        not_due = shares[:, :-2].sum(axis=1) + shares[:, -1]
        after[:, 0] = not_due @ self._restarts + shares[:, -2] @ self._rotates
        return after

    def whole_period(self) -> Floats:
        size = (self._slots + 1) * len(self._stays)
        shares = np.eye(size).reshape(size, self._slots + 1, -1)
        for _ in range(self._slots):
            shares = self.tick(shares)
        shares[:, -1] = shares[:, -1] @ self._rotation
        return shares.reshape(size, size)


def _probabilities(chain: Chain) -> Flags:
    return np.arange(len(chain.rotation)) < len(chain.rotation) - chain.counters


def _exponentials(rates: Floats, hours: Floats, probabilities: Flags) -> Floats:
    """exp(rates * span) for each span, by uniformization and squaring. Pade's would lose the small terms."""
    longest = hours.max() or 1.0
    halvings = max(0, math.frexp(-rates.min() * longest)[1])
    jump = np.ldexp(rates * longest, -halvings) + np.eye(len(rates))
    expected = (hours / longest)[:, None, None]
    term = total = np.eye(len(rates)) * np.exp(-expected)
    power, jumps = np.eye(len(rates)), 0
    while (term > total * 1e-18).any():
        jumps += 1
        power = power @ jump / jumps
        term = power * (expected**jumps * np.exp(-expected))
        total = total + term
    for _ in range(halvings):
        total = _squared(total, probabilities)
    return total


def _squared(matrix: Floats, probabilities: Flags) -> Floats:
    """Each row's probability is put back to 1, or squaring would double its rounding error."""
    square: Floats = matrix @ matrix
    square /= np.where(probabilities, square @ probabilities, square @ ~probabilities)[..., None]
    return square
