"""What must hold, judged by the shelf alone. Each function returns a broken rule, an excuse or None."""

from __future__ import annotations

from rota.core.masks import count
from tools.event_search.shelf import Shelf

DROPS_LOAD = "a switch-off drops the load"
DROPS_SPARE = "a switch-off drops the hot spare"
FLATTERS = "the status flatters"
STAYS_DOWN = "the load stays down with N sound supplies"
NO_SPARE = "there is no hot spare with N+1 sound channels"

HIDDEN_LOSS = "excused: a line that was never seen to lie hides a stopped supply"
BLIND_CYCLE = "excused: a supply with a broken line is cycled as a last resort"
FORCED_OFF = "excused: an operator forces off a supply whose line is broken"
HIDDEN_LATCH = "excused: a supply that has latched behind a line stuck high is not cycled"
LINE_TEST = "excused: a hot spare that was restored before its line fell is switched off to test that line"
EXCUSES = (HIDDEN_LOSS, BLIND_CYCLE, FORCED_OFF, HIDDEN_LATCH, LINE_TEST)

_SPARES_CLAIMED = {"no_spare": 0, "no_cold_spare": 1, "full": 1}


def judge_switch(shelf: Shelf, enables: int, needed: int) -> str | None:
    cut = shelf.delivering & shelf.enabled & ~enables
    left = shelf.delivering & shelf.enabled & enables
    believable = shelf.good & ~shelf.exposed & shelf.enabled
    seems_left = count(left | believable & enables)
    if count(left) < needed <= count(left | cut):
        if seems_left >= needed:
            return HIDDEN_LOSS
        if cut & (~shelf.line_low | shelf.just_went_dark()) or count(believable) >= needed:
            return DROPS_LOAD
        if cut & shelf.removed:
            return DROPS_LOAD if cut & shelf.removed & ~shelf.may_go else FORCED_OFF
        return BLIND_CYCLE
    if cut & believable & ~(shelf.may_go | shelf.rose | shelf.line_high) and count(left) == needed:
        if seems_left > needed:
            return HIDDEN_LOSS
        return DROPS_SPARE if cut & believable & ~shelf.unfallen else LINE_TEST
    return None


def judge_status(shelf: Shelf, redundancy: str, needed: int) -> str | None:
    if redundancy not in _SPARES_CLAIMED:
        return None
    if redundancy == "full" and count(shelf.seen_good) < needed + 2 and not shelf.fell:
        return FLATTERS  # every verdict waits while a fall is debounced
    claimed = needed + _SPARES_CLAIMED[redundancy]
    carrying = (shelf.delivering | shelf.fell) & shelf.enabled
    if count(carrying) >= claimed:
        return None
    return HIDDEN_LOSS if count(carrying | _hidden(shelf)) >= claimed else FLATTERS


def judge_ending(loop: list[Shelf], needed: int) -> str | None:
    """`loop` is what repeats for ever once nothing more goes wrong."""
    first = loop[0]
    let_go = first.removed
    for shelf in loop:
        let_go &= ~shelf.enabled
    sound = first.every & ~(first.dead | first.unfed | first.written_off | let_go)
    honest = sound & ~(first.removed | first.line_low | first.line_high)
    return _judge_supply(loop, sound, needed, STAYS_DOWN) or _judge_supply(loop, honest, needed + 1, NO_SPARE)


def _judge_supply(loop: list[Shelf], sound: int, least: int, rule: str) -> str | None:
    lacking = [shelf for shelf in loop if count(shelf.delivering) < least]
    if not lacking or count(sound) < least:
        return None
    cycled = 0
    for shelf in loop:
        cycled |= shelf.delivering & shelf.line_low & sound
    counted = [shelf.delivering | cycled for shelf in lacking]
    if all(count(mask) >= least for mask in counted):
        return BLIND_CYCLE
    counted = [mask | _hidden(shelf) for mask, shelf in zip(counted, lacking, strict=True)]
    if all(count(mask) >= least for mask in counted):
        return HIDDEN_LOSS
    latched = sound & loop[0].line_high & loop[0].latched
    return HIDDEN_LATCH if all(count(mask | latched) >= least for mask in counted) else rule


def _hidden(shelf: Shelf) -> int:
    return shelf.good & shelf.enabled & ~shelf.exposed & ~shelf.delivering
