import json

import pytest

from rota.core import retries
from rota.core.channels import Channels
from rota.core.controller import Controller
from rota.core.retries import Retries
from rota.core.save_schedule import SaveSchedule
from rota.core.store import Store
from rota_host.cli.main import main


def soak(capsys, *options):
    status = main(["soak", "--workers", "1", "--json", *options])
    return status, json.loads(capsys.readouterr().out)


def test_a_quick_soak_meets_every_kind_of_trouble_and_no_violation(capsys):
    status, result = soak(capsys, "--missions", "400", "--seed", "0", "--workers", "2")
    assert (status, result["missions"], result["violation"]) == (0, 400, None)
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


@pytest.mark.parametrize(
    ("owner", "method", "broken", "complaint"),
    [
        (Controller, "_follow_plan", lambda self, now: self._find_wanted() or True, "was switched off"),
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
        (Store, "load", lambda self, journal: None, "forgotten|lost"),
        (SaveSchedule, "saved", lambda self, now: setattr(self, "_due_ms", now + 10**9), "a reset lost"),
    ],
)
@pytest.mark.slow
def test_the_soak_catches_a_planted_bug_and_replays_it(capsys, monkeypatch, owner, method, broken, complaint):
    monkeypatch.setattr(owner, method, broken)
    status, result = soak(capsys, "--missions", "5000", "--seed", "0")
    violation = result["violation"]
    assert status == 1
    assert any(words in violation["message"] for words in complaint.split("|")), violation
    assert main(["soak", "--replay", str(violation["seed"])]) == 1
    assert violation["message"] in capsys.readouterr().out
