"""What the pins have shown of one channel."""

import math
from dataclasses import dataclass
from enum import Enum

from rota_host.converter import Converter
from rota_host.hil.judge.spans import LONG_AGO, NO, YES, Known, Span

_DOUBLINGS, _LEVEL_TRIES = 4, 15
MANY_TRIES = 100  # enough for the longest wait


class Standing(Enum):
    IN_SERVICE = "in service"
    SUSPECT = "a suspect"  # still in the queue
    FAILED = "failed"
    STUCK = "stuck on"
    UNSURE = "unsure"  # a race has left more than one of these possible


IN_SERVICE, SUSPECT, FAILED, STUCK, UNSURE = Standing


@dataclass(eq=False)
class Channel:
    number: int
    on: bool
    up: Known  # its debounced line
    standing: Standing = IN_SERVICE
    falling: bool = False
    noisy: bool = False
    switched: Span = LONG_AGO
    on_since_sample: int = 0

    # Trust.
    good: Known = NO  # trusted good
    believable: Known = YES  # NO: its line was high while it was off, and has not been low since
    left_over: bool = False  # its line is still up from its last run
    came_good: Span = LONG_AGO
    overlap_from_ms: float = -math.inf
    first_rise: Span | None = None  # of this start, for the bounce
    lost: Span = LONG_AGO
    proven: bool = False  # seen good since the boot or an outage

    # Its case.
    timeout: Span = LONG_AGO  # of the start, the stop or the second chance that it is in
    failed: Span = LONG_AGO
    in_doubt: Known = NO  # of a failure; NO is a plain one
    decays_until: Span = LONG_AGO  # a stuck line that falls before this was only slow
    slow: Known = NO  # it has decayed slowly before, and is given longer to stop
    to_be_tested: bool = False
    race_until_ms: float = -math.inf  # a timer has changed its standing, which the controller may see later

    # Second chances.
    cycled: Known = NO  # it is off to clear a latch
    least_tries: int = 0
    most_tries: int = 0
    may_be_early: bool = False  # its next try may come after the shortest wait
    last_try_ms: float = -math.inf
    wait_began: Span = LONG_AGO
    next_try: Span = LONG_AGO


def wait_ms(converter: Converter, tries: int) -> int:
    """From a channel's last switch or loss to its next try."""
    timing, recovery = converter.timing, converter.recovery
    before_first_ms = max(timing.outage_window_ms + timing.start_timeout_ms, recovery.off_time_ms)
    if tries == 0:
        return before_first_ms
    if tries <= _DOUBLINGS + _LEVEL_TRIES:
        doublings = min(tries - 1, _DOUBLINGS)
    else:
        doublings = min(tries, MANY_TRIES) - _LEVEL_TRIES
    return before_first_ms + min(recovery.first_wait_ms * (1 << doublings), recovery.longest_wait_ms)
