"""The search of event orders: the core passes a shallow one, and planted bugs do not."""

import random

import pytest

from rota.core import controller, cover, enables, retries, supervisor
from rota.core.masks import count
from rota.core.mode import ROTATING
from rota.core.redundancy import DOWN, NO_COLD_SPARE
from rota.core.states import RUNNING, in_service
from tools.event_search import machine, rules
from tools.event_search.core import Core
from tools.event_search.freezer import Freezer
from tools.event_search.search import Search
from tools.event_search.timing import Design, small_settings


@pytest.mark.parametrize("wiring", [(), (True,), (False, True), (True, True, True)], ids=str)
@pytest.mark.parametrize("cold", [0, 1, 2])
@pytest.mark.parametrize("main", [1, 2])
def test_no_single_event_breaks_a_rule(main, cold, wiring):
    search = Search(Design(main, cold, *wiring)).run(1)
    assert search.violations() == {}
    assert search.states > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "shelf", [(1, 0, True), (1, 1), (2, 0), (2, 0, False, True), (1, 2, True, True, True)], ids=str
)
def test_no_two_events_break_a_rule(shelf):
    search = Search(Design(*shelf)).run(2)
    assert search.violations() == {}
    assert search.states > 5000


def break_before_make(settings, channels, mode, *rest):
    chosen = enables.choose(settings, channels, mode, *rest)
    return chosen & ~(1 << channels._roster.queue[0] - 1) if mode == ROTATING else chosen


def trust_the_spare(settings, channels, *rest):
    chosen = enables.choose(settings, channels, *rest)
    return chosen & ~channels.up if channels.suspects else chosen


def one_at_a_time(settings, channels, *rest):
    chosen = enables.choose(settings, channels, *rest)
    surplus = channels.states[RUNNING] & ~chosen
    return chosen | surplus & surplus - 1


def only_for_lines(self, now):
    return self.channels.lines.timers.earliest()


def any_cold_spare(self, t_ms):
    return in_service(self.channels.states) & ~self.enables if self.channels.falling else 0


def count_the_enabled(self):
    self.safety.level = NO_COLD_SPARE if count(self.controller.enables) > 1 else DOWN


PLANTED = [
    (controller, "choose", trust_the_spare, rules.DROPS_LOAD),
    (controller, "choose", break_before_make, rules.DROPS_SPARE),
    (supervisor.Supervisor, "_watch_redundancy", count_the_enabled, rules.FLATTERS),
    (controller, "choose", one_at_a_time, machine.SECOND_STEP),
    (controller.Controller, "deadline", only_for_lines, machine.UNANNOUNCED),
    (
        controller.Controller,
        "deadline",
        lambda self, now: now + (not self.channels.falling),
        machine.NO_PROGRESS,
    ),
    (controller.Controller, "foresee", any_cold_spare, machine.FORESIGHT),
]


@pytest.mark.parametrize(("owner", "name", "bug", "rule"), PLANTED, ids=[case[3] for case in PLANTED])
def test_a_planted_bug_is_caught(monkeypatch, owner, name, bug, rule):
    monkeypatch.setattr(owner, name, bug)
    assert rule in Search(Design(1, 2)).run(1).violations()


def test_a_core_that_ignores_the_feeds_is_caught(monkeypatch):
    monkeypatch.setattr(cover, "_size_and_shares", lambda settings, usable, needed: (needed + 1, []))
    assert rules.DROPS_FEED in Search(Design(1, 2, True, True, True)).run(1).violations()


def test_a_core_that_never_clears_a_latch_is_caught(monkeypatch):
    monkeypatch.setattr(retries.Retries, "candidates", lambda self: 0)
    assert Search(Design(1, 0)).run(1).violations()[rules.STAYS_DOWN][0] == (0, "short")
    assert rules.NO_SPARE in Search(Design(1, 0)).run(1).violations()


@pytest.mark.parametrize("seed", range(6))
def test_freezing_loses_nothing_that_the_core_acts_on(seed):
    """A core that is never frozen, and the graph of frozen ones, answer the same lines alike."""
    rng = random.Random(seed)
    settings = small_settings(Design(1 + seed % 2, seed % 3, True, seed > 2, seed > 3))
    graph, every = machine.Machine(settings), (1 << settings.channels) - 1
    lines = (4 if settings.has_bus_ok else 2) * (every + 1) - 1
    for _ in range(40):
        levels = others = 3 * (every + 1)
        live, node, dark, high = Core(settings, 0, None, levels), graph.boot("null", levels), 0, 0
        live.step(0, levels)
        for now in range(1, 36):  # or else old tries would be forgotten
            if rng.random() < 0.15:
                dark ^= rng.randint(0, lines) & rng.randint(0, lines)
                high = rng.randint(0, every) * (rng.random() < 0.2)
            levels = (node.enables | others) & ~dark | high
            if levels != live.controller.channels.lines.raw or live.controller.deadline(now - 1) == now:
                live.step(now, levels)
            node = graph.tick(node, levels)
            if live.controller.channels.lines.noisy or max(live.controller.retries.tries) > 3:
                break  # the search leaves out noise, and keeps only the order of high counts
            assert (node.enables, node.redundancy) == (live.controller.enables, live.shown_redundancy())


def test_a_new_time_in_the_core_is_not_passed_over():
    core = Core(small_settings(Design(1, 0)), 0, None, 0)
    core.controller.last_seen_ms = 0
    with pytest.raises(TypeError, match="last_seen_ms"):
        Freezer(core)
