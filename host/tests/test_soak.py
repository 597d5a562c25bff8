import json

import pytest

from rota.core import cover, retries
from rota.core.channels import Channels
from rota.core.controller import Controller
from rota.core.evidence import Evidence
from rota.core.lines import Lines
from rota.core.masks import bit, mask_of
from rota.core.retries import Retries
from rota.core.save_schedule import SaveSchedule
from rota.core.store import Store
from rota_host.cli.main import main


def soak(capsys, *options):
    status = main(["soak", "--workers", "1", "--json", *options])
    return status, json.loads(capsys.readouterr().out)


def pick_blind_to_feeds(settings, queue, usable, needed):
    in_order = [channel for channel in queue if bit(channel) & usable]
    return mask_of(in_order[: cover.how_many(settings, usable, needed)])


def test_a_quick_soak_meets_every_kind_of_trouble_and_no_violation(capsys):
    status, result = soak(capsys, "--missions", "201", "--seed", "0", "--workers", "2", "--only", "rough")
    assert (status, result["missions"], result["violation"]) == (0, 201, None)
    expected = {
        "rotation",
        "failure",
        "pardon",
        "stuck_on",
        "outage",
        "removed",
        "replaced",
        "stopped",
        "boot",
        "rejoined",
        "noisy",
        "unstable",
    }
    assert expected <= set(result["events"])


def test_the_comparison_finds_a_controller_that_does_harm_and_replays_it(capsys, monkeypatch):
    monkeypatch.setattr(cover, "_size_and_shares", lambda settings, usable, needed: (needed + 1, []))
    status, result = soak(capsys, "--missions", "60", "--seed", "0", "--only", "ordinary")
    lost = result["ordinary"]["with_bus_ok"]["lost"]
    assert status == 0 and lost["missions"] == sum(cause["missions"] for cause in lost["causes"]) > 0
    cause = lost["causes"][0]
    assert main(["soak", "--replay", str(cause["seed"]), "--only", "ordinary"]) == 0
    text = capsys.readouterr().out
    assert "with no controller, the load is down in []" in text
    assert "that is 1 in 1 of the 1 with no loss under no controller" in text
    assert f"1 {cause['cause']} (seed {cause['seed']})" in text


def test_every_fifth_mission_is_rough(capsys):
    _, result = soak(capsys, "--missions", "20", "--seed", "0")
    assert (result["missions"], result["rough_missions"], result["ordinary"]["missions"]) == (20, 4, 16)
    assert (result["pmbus_missions"], result["violation"]) == (1, None)
    assert [result["ordinary"][wiring]["missions"] for wiring in ("with_bus_ok", "without_bus_ok")] == [16, 8]


@pytest.mark.parametrize("sort", ["rough", "ordinary"])
def test_a_crash_is_a_violation(capsys, monkeypatch, sort):
    monkeypatch.setattr(Controller, "deadline", lambda self, now: 1 // 0)
    status, result = soak(capsys, "--missions", "5", "--seed", "7", "--only", sort)
    assert (status, result["missions"], result["violation"]["seed"]) == (1, 1, 7)
    assert "ZeroDivisionError" in result["violation"]["message"]
    status, result = soak(capsys, "--missions", "5", "--seed", "7", "--only", sort, "--keep-going")
    assert (status, [violation["seed"] for violation in result["violations"]]) == (1, [7, 8, 9, 10, 11])


@pytest.mark.parametrize(
    ("owner", "method", "broken", "complaint"),
    [
        (Controller, "_is_ready", lambda *arguments: True, "was switched off"),
        (Controller, "put_back", lambda self, now, channel: None, "after repair"),
        (Controller, "foresee", lambda self, t_ms: 1, "a spare that is not wanted"),
        (Retries, "candidates", lambda self: 0, "stays down|sound hot spare"),
        (retries, "_LEVEL_TRIES", 10_000, "a standing fault cost"),
        (Channels, "worth_trying", lambda self: 0, "sound hot spare"),
        (
            Channels,
            "snapshot",
            lambda self, real=Channels.snapshot: real(self) | {"distrusted": 0},
            "flatters",
        ),
        (cover, "vital_feeds", lambda *arguments: [], "flatters"),
        (cover, "pick", pick_blind_to_feeds, "hot spares or a feed|which are too few"),
        (cover, "pick", lambda settings, queue, usable, needed: usable, "one could rest"),
        (Lines, "bus_is_dark", lambda self: True, "was switched off"),
        (Store, "load", lambda self, journal: None, "forgotten|lost"),
        (SaveSchedule, "saved", lambda self, now: setattr(self, "_due_ms", now + 10**9), "a reset lost"),
    ],
)
@pytest.mark.slow
def test_the_soak_catches_a_planted_bug_and_replays_it(capsys, monkeypatch, owner, method, broken, complaint):
    monkeypatch.setattr(owner, method, broken)
    status, result = soak(capsys, "--missions", "5000", "--seed", "0", "--only", "rough")
    violation = result["violation"]
    assert status == 1
    assert any(words in violation["message"] for words in complaint.split("|")), violation
    assert main(["soak", "--replay", str(violation["seed"]), "--only", "rough"]) == 1
    assert violation["message"] in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("evidence", "complaint"),
    [("unfit", "flatters"), ("delivering", "its own current"), ("needed", "flatters")],
)
def test_what_pmbus_can_settle_is_not_excused(capsys, monkeypatch, evidence, complaint):
    def keep_first(self, value):
        vars(self).setdefault("first_" + evidence, value)

    ignored = property(lambda self: vars(self)["first_" + evidence], keep_first)
    monkeypatch.setattr(Evidence, evidence, ignored, raising=False)
    status, result = soak(capsys, "--missions", "100", "--seed", "1", "--only", "pmbus")
    assert status == 1 and complaint in result["violation"]["message"]
