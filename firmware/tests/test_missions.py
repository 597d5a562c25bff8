"""Mission time against operating time: later missions, their ends, and restarts."""

import pytest
from twin_bench import MINUTE, WITH_INPUT_PIN, Bench

ORIGIN_MS = 10_000


def second_mission(*faults, **changes):
    bench = Bench(*faults, **changes).at(ORIGIN_MS)
    bench.ask("new_mission")
    return bench


def plan(bench):
    return bench.ask("plan")["result"]


def restarted_with(bench, **changes):
    bench.type(b"\x03")
    return Bench(files=bench.files, **changes)


def test_a_later_mission_goes_on_after_a_restart():
    bench = second_mission(duration_ms=3 * MINUTE).wait(2 * MINUTE + 5000).restart()
    assert (bench.status()["mission"], plan(bench)["rotations_done"]) == (2, 2)
    bench.wait(2 * MINUTE)
    assert bench.seen("rotation", "t_ms") == [ORIGIN_MS + n * MINUTE for n in (1, 2, 3)]
    assert bench.seen("mission_end", "t_ms", "mission") == [(ORIGIN_MS + 3 * MINUTE, 2)]


def test_new_plans_start_in_mission_time():
    bench = second_mission((ORIGIN_MS + 5000, "fail", 2)).wait(20_000)
    assert plan(bench)["start_ms"] == 5005
    assert plan(restarted_with(bench, period_ms=7000).at(1000))["start_ms"] == 20_000


def test_a_rotation_that_falls_on_the_resume_is_left_out_and_the_next_is_made():
    bench = second_mission()
    bench.ask("pause")
    bench.wait(MINUTE).ask("resume")
    assert bench.wait(MINUTE).seen("rotation", "t_ms") == [ORIGIN_MS + 2 * MINUTE]


def test_a_rotation_counts_once_it_is_complete():
    bench = Bench()
    assert [plan(bench.at(2 * MINUTE + ms))["rotations_done"] for ms in (404, 405)] == [1, 2]


def test_a_rotation_under_way_is_none_of_a_new_plans():
    bench = Bench((2 * MINUTE - 2900, "line_high", 7), cold_spares=3).at(2 * MINUTE + 200)
    assert (plan(bench)["healthy"], plan(bench)["rotations_done"]) == (6, 0)


def test_of_the_rotations_that_an_outage_cancels_or_covers_one_is_made():
    bench = second_mission((ORIGIN_MS + MINUTE + 100, "outage", 0, 130_000), wiring=WITH_INPUT_PIN)
    assert plan(bench.wait(3 * MINUTE + 30_000))["rotations_done"] == 3
    assert bench.on() == [2, 3, 4, 5]


def test_each_mission_ends_once():
    bench = Bench(duration_ms=MINUTE, policy="none").at(MINUTE).restart().wait(5000)
    bench.ask("new_mission")
    assert bench.wait(2 * MINUTE).seen("mission_end", "mission") == [1, 2]


def test_a_longer_duration_reopens_a_mission_that_has_ended():
    bench = restarted_with(Bench(duration_ms=MINUTE).at(2 * MINUTE), duration_ms=3 * MINUTE)
    assert bench.at(2 * MINUTE).seen("mission_end", "t_ms") == [3 * MINUTE]


@pytest.mark.parametrize(("t_ms", "mission_ms"), [(2 * MINUTE - 1, MINUTE - 1), (2 * MINUTE, 0)])
def test_a_renewal_that_is_a_whole_mission_late_starts_from_now(t_ms, mission_ms):
    changes = {"duration_ms": MINUTE, "policy": "none"}
    status = restarted_with(Bench(**changes).at(t_ms), after_mission="renew", **changes).at(0).status()
    assert (status["mission"], status["mission_ms"]) == (2, mission_ms)


def test_the_switches_of_a_plan_are_counted_from_its_start():
    bench = Bench((70_000, "fail", 3))
    assert [bench.at(t_ms).status()["plan_switches"] for t_ms in (65_000, 75_000, 135_000)] == [2, 0, 2]
    assert bench.restart().wait(1000).status()["plan_switches"] == 2 + 4, "two were off, and are off again"
