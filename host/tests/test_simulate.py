import json
from pathlib import Path

import pytest

from rota_host.cli.main import main
from rota_host.support.resources import resource

MISSIONS = json.loads((Path(__file__).parent / "vectors/missions.json").read_text())["cases"]
EXAMPLE = str(resource("boards/examples/server-3+1+2.toml"))
HOUR_MS = 3_600_000


@pytest.fixture
def simulate(capsys):
    def run(*options, file=EXAMPLE):
        assert main(["simulate", str(file), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def named(result, name):
    return [event for event in result["events"] if event["event"] == name]


@pytest.mark.parametrize("case", MISSIONS)
def test_mission_vectors(simulate, tmp_path, case):
    file = tmp_path / "converter.toml"
    file.write_text(case["file"])
    result = simulate(*[f"--fail={channel}@{hour}h" for hour, channel in case["failures"]], file=file)
    rotations = named(result, "rotation")
    assert [[r["in"], r["out"]] for r in rotations] == [expected[1:] for expected in case["rotations"]]
    assert [r["t_ms"] for r in rotations] == pytest.approx(
        [expected[0] for expected in case["rotations"]], abs=1
    )
    assert [[f["t_ms"] / HOUR_MS, f["channel"]] for f in named(result, "failure")] == case["failures"]
    assert result["switches"] == 2 * (len(case["rotations"]) + len(case["failures"]))
    assert result["survived"]


def test_a_24_hour_cycle_is_730_switches_a_channel(simulate, tmp_path):
    file = tmp_path / "fixed.toml"
    file.write_text(MISSIONS[1]["file"].replace('"patent"', '"fixed"\nperiod = "4 h"'))
    result = simulate(file=file)
    assert [channel["switches"] for channel in result["channels"]] == [730] * 6
    assert (result["rotations"], result["switches"]) == (2190, 4380)


def test_even_a_brief_loss_of_the_load_is_not_survival(simulate):
    result = simulate("--fail", "1@1h", "--fail", "2@1h")
    assert not result["survived"]
    assert result["redundancy"] == "no_cold_spare"
    assert result["down_ms"] == [[HOUR_MS - 5, HOUR_MS + 300]]


def test_a_converter_that_never_comes_up_has_not_survived(simulate):
    assert not simulate(*[f"--fail={channel}@0s" for channel in (1, 2, 3, 4)], "--until", "1s")["survived"]


def test_each_scripted_fault(simulate):
    result = simulate(
        *[
            "--stuck",
            "1@11h",
            "--glitch",
            "2@2h+3ms",
            "--slow",
            "6@11h+4s",
            "--outage",
            "1e+1h+5s",
            "--reset",
            "9h",
        ],
        *["--replace", "1@200h", "--until", "30d"],
    )
    assert [event["channel"] for event in named(result, "stuck_on") + named(result, "replaced")] == [1, 1]
    assert [len(named(result, name)) for name in ("outage", "boot")] == [1, 2]
    assert [channel["channel"] for channel in result["channels"] if channel["state"] == "failed"] == [6]


def test_a_seed_gives_the_same_mission_again(simulate):
    assert simulate("--seed", "7") == simulate("--seed", "7") != simulate("--seed", "8")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--fail", "7@1h"], "allowed 1 to 6"),
        (["--fail", "2"], "CH@TIME"),
        (["--fail", "2@4000"], "unit"),
        (["--glitch", "2@1h"], "CH@TIME+LENGTH"),
        (["--fail", "2@2y"], "--until"),
        (["--faults", "2"], "--seed"),
        (["--plot", "x.bmp"], ".png"),
        (["--reset", "1h", "--until", "90y"], "1,000,000"),
    ],
)
def test_bad_options(capsys, options, complaint):
    assert main(["simulate", EXAMPLE, *options]) == 2
    error = capsys.readouterr().err
    assert complaint in error
    assert error.count("\n") == 1


def test_the_timeline_and_the_picture(capsys, tmp_path):
    picture = tmp_path / "who.svg"
    assert main(["simulate", EXAMPLE, "--fail", "6@4000h", "--plot", str(picture)]) == 0
    text = capsys.readouterr().out
    assert "4000:00:00.000  FAILURE of channel 6 (power-good lost)" in text
    assert "62 rotations, 126 switches" in text
    assert "62 rotations, 126 switches" in picture.read_text()


@pytest.mark.parametrize("policy", ["patent", "all_on"])
@pytest.mark.parametrize("faults", [[], ["--outage", "0s+1s"]])
def test_a_run_that_ends_during_power_up_has_lost_nothing(simulate, tmp_path, policy, faults):
    file = tmp_path / "converter.toml"
    file.write_text(Path(EXAMPLE).read_text().replace('"patent"', f'"{policy}"'))
    result = simulate("--until", "100ms", *faults, file=file)
    assert result["survived"] and result["down_ms"] == []
