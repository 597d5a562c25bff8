"""Repeated events are counted, and summed up at growing intervals."""

import pytest
from twin_bench import DAY, MINUTE, Shelf

from rota.core.repeats import Repeats
from rota_host.converter import HOUR_MS


def admitted(repeats, times, name="spare", subject=1):
    return [t_ms for t_ms in times if repeats.admit(t_ms, name, subject)]


def test_an_event_is_logged_four_times_and_then_only_after_six_hours_without_it():
    repeats, last_ms = Repeats(), 12 * HOUR_MS + 3
    assert admitted(repeats, [0, 1, 2, 3, 4, 6 * HOUR_MS + 3, last_ms, last_ms]) == [0, 1, 2, 3, last_ms]
    assert (repeats.total, repeats.take_counts(), repeats.take_counts()) == (3, [(1, 3)], [])


def test_a_standing_fault_leaves_real_failures_in_the_log_for_weeks():
    cuts = [(t_ms, "unfed", 2, 20_000) for t_ms in range(MINUTE, 20 * DAY, 30 * MINUTE)]
    shelf = Shelf(1, 1, (10_000, "fail", 1), *cuts, remember=False).at(20 * DAY)
    assert shelf.status()["repeats"] > 200 and shelf.status()["seq"] < 100


def test_the_summary_comes_six_hours_after_the_last_repeat_at_the_latest_and_the_next_trouble_is_news():
    repeats = Repeats()
    for _ in range(9):
        admitted(repeats, [0] * 5)
        repeats.take_counts()
    admitted(repeats, [0, HOUR_MS])
    assert repeats.summary_ms == 7 * HOUR_MS
    repeats.take_counts()
    admitted(repeats, [7 * HOUR_MS] * 2)
    assert repeats.summary_ms == 7 * HOUR_MS + 15_000


def test_news_brings_a_distant_summary_forward():
    repeats = Repeats()
    for _ in range(4):
        repeats.take_counts()
        admitted(repeats, [0] * 5)
    repeats.admit(0, "failure", 2)
    admitted(repeats, [1000])
    assert repeats.summary_ms == 16_000


def test_summaries_come_at_growing_intervals_until_something_is_news():
    repeats, gaps = Repeats(), []
    for news in [None] * 8 + ["command", None, "failure"]:
        if news == "command":
            repeats.start_afresh()
        elif news:
            repeats.admit(0, "failure", 2)
        admitted(repeats, [0] * 5)
        gaps.append(repeats.summary_ms // 1000)
        repeats.take_counts()
    assert gaps == [15, 60, 240, 960, 3840, 15_360, 21_600, 21_600, 15, 60, 15]


def test_only_a_channels_first_failure_frees_the_events_of_the_converter_and_of_no_channel():
    repeats = Repeats()
    for expected in [0] * 4, []:
        admitted(repeats, [0] * 4), admitted(repeats, [0] * 4, "outage", "input_pin")
        repeats.admit(0, "failure", 2)
        assert (admitted(repeats, [0] * 4, "outage", "input_pin"), admitted(repeats, [0])) == (expected, [])


def flapping(cold=1):
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in range(5000, 20_000, 1000)]
    return Shelf(1, cold, *dips, input_pin=True)


def test_the_first_summary_comes_15_s_after_the_first_event_that_was_counted():
    assert flapping().at(MINUTE).seen("repeats", "t_ms", "channel", "count") == [(24_005, 0, 22)]


@pytest.mark.parametrize("cmd", ["pause", "new_mission"])
def test_a_command_starts_the_count_afresh(cmd):
    shelf = flapping().at(12_500)
    shelf.ask(cmd)
    assert len(shelf.at(20_000).seen("outage", "t_ms")) == 8


def test_ctrl_c_sums_up_and_saves_its_last_words():
    shelf = flapping().at(12_500).restart()
    events = shelf.ask("log", since=shelf.status()["seq"] - 5)["result"]["events"]
    names = [event["event"] for event in events]
    assert names[names.index("boot") - 2 :][:2] == ["repeats", "stopped"]


def test_the_log_neither_ends_on_a_stale_level_nor_says_one_twice():
    cuts = [(t_ms, "unfed", 2, 1000) for t_ms in range(10_000, 30_000, 2000)]
    shelf = Shelf(1, 0, (1000, "fail", 1), *cuts, (29_500, "fail", 2)).at(5 * MINUTE)
    levels = shelf.seen("redundancy", "level")
    assert levels[-1] == "down" and all(map(str.__ne__, levels, levels[1:]))
    assert flapping(cold=0).at(MINUTE).seen("redundancy", "level") == ["no_cold_spare"]


def test_a_level_that_changes_in_the_millisecond_of_a_summary_is_logged_once():
    shelf = flapping().at(23_999).befall("fail", 1).at(25_000)
    assert shelf.seen("repeats", "t_ms") == [24_005]
    assert shelf.seen("redundancy", "t_ms").count(24_005) == 1


def test_ctrl_c_sums_up_the_rotation_that_it_cancels_itself():
    shelf = Shelf(1, 1, input_pin=True, policy="fixed")
    for cancelled in range(5):
        while len(shelf.seen("rotation", "in")) == len(shelf.seen("rotation_cancelled", "in")):
            shelf.at(shelf.next_wake_ms())
        if cancelled < 4:
            shelf.befall("input_dip", 0, 20).wait(10)
    shelf.type(b"\x03")
    assert [event[1:] for event in shelf.story(shelf.now_ms)[-2:]] == [("repeats", 0, 1), ("stopped",)]
