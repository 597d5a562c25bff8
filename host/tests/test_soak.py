import json

import pytest

from rota.core.controller import Controller
from rota.core.save_schedule import SaveSchedule
from rota.core.store import Store
from rota_host.cli.main import main


def soak(capsys, *options):
    status = main(["soak", "--workers", "1", "--json", *options])
    return status, json.loads(capsys.readouterr().out)


def test_a_quick_soak_meets_every_kind_of_trouble_and_no_violation(capsys):
    status, result = soak(capsys, "--missions", "1200", "--seed", "0", "--workers", "2")
    assert (status, result["missions"], result["violation"]) == (0, 1200, None)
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
    }
    assert expected <= set(result["events"])


@pytest.mark.parametrize(
    ("owner", "method", "broken", "complaint"),
    [
        (Controller, "_wanted_are_good", lambda self: True, "was switched off"),
        (Controller, "_recent_suspects", lambda self, now: 0, "wrongly condemned|given up"),
        (Controller, "_follow_plan", lambda self, now: None, "steps without end"),
        (Controller, "restore_channel", lambda self, now, channel: None, "after repair"),
        (Store, "load", lambda self: None, "forgotten|lost"),
        (SaveSchedule, "saved", lambda self, now: setattr(self, "_due_ms", now + 10**9), "a reset lost"),
    ],
)
def test_the_soak_catches_a_planted_bug_and_replays_it(capsys, monkeypatch, owner, method, broken, complaint):
    monkeypatch.setattr(owner, method, broken)
    status, result = soak(capsys, "--missions", "2000", "--seed", "0")
    violation = result["violation"]
    assert status == 1
    assert any(words in violation["message"] for words in complaint.split("|")), violation
    assert main(["soak", "--replay", str(violation["seed"])]) == 1
    assert violation["message"] in capsys.readouterr().out
