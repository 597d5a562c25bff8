"""What must hold, judged by the shelf alone. Each function returns a broken rule, an excuse or None."""

from __future__ import annotations

from rota.core.masks import count
from tools.event_search.shelf import ShelfState
from tools.event_search.timing import FEEDS, Design

DROPS_LOAD = "a switch-off drops the load"
DROPS_SPARE = "a switch-off drops the hot spare"
DROPS_FEED = "a switch-off leaves the load on one feed"
FLATTERS = "the status flatters"
STAYS_DOWN = "the load stays down with N sound supplies"
NO_SPARE = "there is no hot spare with N+1 sound channels"
ONE_FEED = "the load stays on one feed, with N sound channels on each"

HIDDEN_LOSS = "excused: a line that was never seen to lie hides a stopped supply"
BLIND_CYCLE = "excused: a supply with a broken line is cycled as a last resort"
FORCED_OFF = "excused: an operator forces off a supply whose line is broken"
HIDDEN_LATCH = "excused: a supply that has latched behind a line stuck high is not cycled"
LINE_TEST = "excused: a hot spare that was restored before its line fell is switched off to test that line"
DISPUTE = "excused: bus-ok and the power-good lines disagree, so no latch is cleared"
BLIND_LEAVING = "a documented limit without bus-ok: a leaving supply with a broken line is cycled under load"
EXCUSES = (HIDDEN_LOSS, BLIND_CYCLE, FORCED_OFF, HIDDEN_LATCH, LINE_TEST, DISPUTE, BLIND_LEAVING)

_SPARES_CLAIMED = {"no_spare": 0, "no_cold_spare": 1, "full": 1}


def judge_switch(shelf: ShelfState, enables: int, design: Design) -> str | None:
    needed = design.main
    cut = shelf.delivering & shelf.enabled & ~enables
    left = shelf.delivering & shelf.enabled & enables
    believable = shelf.good & ~shelf.exposed & shelf.enabled
    seems_left = count(left | believable & enables)
    if count(left) < needed <= count(left | cut):
        if seems_left >= needed:
            return HIDDEN_LOSS
        if (
            shelf.bus_shows is False
            and count(believable) < needed
            and count(left | cut & believable) < needed
        ):
            cut &= ~believable  # both witnesses lie, and the dark ones going off drop the load as it is
        if cut & (~shelf.line_low | shelf.just_went_dark()) or count(believable) >= needed:
            return DROPS_LOAD
        if cut & shelf.removed and not cut & shelf.removed & ~shelf.may_go:
            return FORCED_OFF
        if design.bus_pin and shelf.bus_shows is not False:
            return DROPS_LOAD
        return BLIND_LEAVING if cut & shelf.removed else BLIND_CYCLE
    if cut & believable & ~(shelf.may_go | shelf.rose | shelf.line_high):
        tested = not cut & believable & ~shelf.unfallen
        if count(left) == needed:
            return HIDDEN_LOSS if seems_left > needed else LINE_TEST if tested else DROPS_SPARE
        # One with a faulty line may be cycled or tested in the same step.
        kept = left | cut & believable & ~(shelf.may_go | shelf.line_high)
        if design.feeds and _survives_a_feed(kept, needed) and not _survives_a_feed(left, needed):
            seems_to = _survives_a_feed(left | believable & enables, needed)
            return HIDDEN_LOSS if seems_to else LINE_TEST if tested else DROPS_FEED
    return None


def judge_status(shelf: ShelfState, redundancy: str, design: Design) -> str | None:
    needed = design.main
    if redundancy not in _SPARES_CLAIMED:
        return None
    if redundancy == "full" and count(shelf.seen_good) < needed + 2 and not shelf.fell:
        return FLATTERS  # every verdict waits while a fall is debounced
    claimed = needed + _SPARES_CLAIMED[redundancy]
    carrying = (shelf.delivering | shelf.fell) & shelf.enabled
    if design.feeds and redundancy == "full" and not _survives_a_feed(carrying, needed):
        return HIDDEN_LOSS if _survives_a_feed(carrying | _hidden(shelf), needed) else FLATTERS
    if count(carrying) >= claimed:
        return None
    return HIDDEN_LOSS if count(carrying | _hidden(shelf)) >= claimed else FLATTERS


def judge_ending(loop: list[ShelfState], redundancy: str, design: Design) -> str | None:
    """`loop` is what repeats for ever once nothing more goes wrong."""
    first, needed = loop[0], design.main
    let_go = first.removed
    for shelf in loop:
        let_go &= ~shelf.enabled
    sound = first.every & ~(first.dead | first.unfed | first.written_off | let_go)
    honest = sound & ~(first.removed | first.line_low | first.line_high)
    verdict = _judge_supply(loop, sound, needed, STAYS_DOWN) or _judge_supply(
        loop, honest, needed + 1, NO_SPARE
    )
    if design.feeds and _survives_a_feed(honest, needed):
        for feed in FEEDS:
            verdict = verdict or _judge_supply(loop, honest, needed, ONE_FEED, feed)
    if verdict and design.bus_pin and _is_disputed(first, redundancy, needed):
        return DISPUTE
    return verdict


def _is_disputed(shelf: ShelfState, redundancy: str, needed: int) -> bool:
    """Nothing may be cycled then. So all that could deliver must be on, and lack only that."""
    bus_ok = count(shelf.delivering) >= needed if shelf.bus_line is None else shelf.bus_line
    has_caught_a_line = bus_ok and redundancy == "down"
    doubted = shelf.exposed | (shelf.line_high if has_caught_a_line else 0)
    lines_ok = count(shelf.good & ~doubted & shelf.enabled) >= needed
    return bus_ok != lines_ok and not shelf.every & ~(shelf.enabled | shelf.removed)


def _survives_a_feed(channels: int, needed: int) -> bool:
    return all(count(channels & feed) >= needed for feed in FEEDS)


def _judge_supply(loop: list[ShelfState], sound: int, least: int, rule: str, among: int = -1) -> str | None:
    lacking = [shelf for shelf in loop if count(shelf.delivering & among) < least]
    if not lacking or count(sound & among) < least:
        return None
    cycled = 0
    for shelf in loop:
        cycled |= shelf.delivering & shelf.line_low & sound
    if cycled and loop[0].bus_line is False:  # the others are restarted with them
        for shelf in loop:
            cycled |= shelf.delivering & sound
    counted = [shelf.delivering | cycled for shelf in lacking]
    if all(count(mask & among) >= least for mask in counted):
        return BLIND_CYCLE
    counted = [mask | _hidden(shelf) for mask, shelf in zip(counted, lacking, strict=True)]
    if all(count(mask & among) >= least for mask in counted):
        return HIDDEN_LOSS
    latched = sound & loop[0].line_high & loop[0].latched
    return HIDDEN_LATCH if all(count((mask | latched) & among) >= least for mask in counted) else rule


def _hidden(shelf: ShelfState) -> int:
    return shelf.good & shelf.enabled & ~shelf.exposed & ~shelf.delivering
