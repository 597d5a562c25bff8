"""Who runs, rests and rotates on a shelf with feeds or several hot spares, and what the console says."""

import itertools
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loaded_bench import HOURLY, A, B, LoadedShelf
from twin_bench import MINUTE

from rota.core import cover
from rota.core.masks import channels_in, count
from rota_host import plan_mission
from rota_host.converter import HOUR_MS

T = MINUTE


@st.composite
def shelves(draw):
    main, hot, cold = draw(st.integers(1, 4)), draw(st.integers(1, 2)), draw(st.integers(0, 4))
    names = "".join(
        draw(st.lists(st.sampled_from("ABCD"), min_size=main + hot + cold, max_size=main + hot + cold))
    )
    return LoadedShelf(main, cold, feeds=names, hot_spares=hot, policy="fixed", period_ms=T)


def covers(config, running, usable):
    """It leaves N after the loss of any feed, or else all that the other feeds have."""
    needed = config.main_channels
    spares = count(running) >= min(needed + config.hot_spares, count(usable))
    return spares and all(count(running & ~f) >= min(needed, count(usable & ~f)) for f in config.feeds)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(shelves(), st.data())
def test_the_fewest_run_that_give_cover_and_the_missed_are_those_that_would_help(shelf, data):
    config, needed = shelf.settings, shelf.settings.main_channels
    every = (1 << config.channels) - 1
    usable = every & ~(data.draw(st.integers(0, every)) & data.draw(st.integers(0, every)))
    picked = cover.pick(config, data.draw(st.permutations(channels_in(every))), usable, needed)
    fewest = min(
        count(each) for each in range(every + 1) if not each & ~usable and covers(config, each, usable)
    )
    assert not picked & ~usable and covers(config, picked, usable) and count(picked) == fewest

    def shortfall(channels):
        feeds = sum(max(0, needed - count(channels & ~feed)) for feed in config.feeds)
        return feeds + max(0, needed + config.hot_spares - count(channels))

    helpful = [c for c in channels_in(every) if shortfall(usable | 1 << c - 1) < shortfall(usable)]
    assert channels_in(cover.lacking(config, usable, needed)) == helpful


@settings(derandomize=True, deadline=None, max_examples=25)
@given(shelves())
def test_the_cover_holds_at_every_moment_of_a_rotation_and_wear_is_even_within_a_feed(shelf):
    config, rotations = shelf.settings, 150
    every = (1 << config.channels) - 1
    status = shelf.at(rotations * T + T // 2).status()
    assert all(covers(config, enables & good, every) for t_ms, enables, good in shelf.pins if t_ms > 5000)
    rests = cover.how_many(config, every, config.main_channels) < config.channels
    assert len(shelf.seen("rotation", "in")) == rotations * rests
    for feed in config.feeds:
        hours = [status["channels"][channel - 1]["run_ms"] for channel in channels_in(feed)]
        assert max(hours) - min(hours) <= config.channels * T


def test_two_feeds_still_leave_spares_cold_and_share_the_rest_out():
    shelf = LoadedShelf(2, 3, feeds=True, **HOURLY)
    running = Counter(itertools.chain(*(shelf.at(hour * HOUR_MS + T).on() for hour in range(24))))
    assert running == dict.fromkeys(range(1, 7), 16)


def test_each_rotation_is_the_one_announced():
    shelf, announced, during = LoadedShelf(2, 3, feeds="AAABBB", policy="fixed", period_ms=T), [], []
    for minute in range(12):
        announced.append(shelf.at(minute * T + 5000).status()["next_rotation"])
        during.append(shelf.at((minute + 1) * T + 50).status()["next_rotation"])
    assert during[:-1] == announced[1:]
    assert shelf.seen("rotation", "t_ms", "in", "out") == [
        tuple(each[k] for k in ("t_ms", "in", "out")) for each in announced
    ]
    assert shelf.seen("rotation", "in", "out")[:4] == [(3, 1), (1, 2), (6, 4), (4, 5)]


def test_the_spare_comes_from_the_feed_that_has_lost_a_channel():
    shelf = LoadedShelf(2, 3, (T, "fail", 2), feeds=True)
    assert shelf.at(T).supervisor.controller.foresee(T + 5) == 1 << 5
    assert shelf.at(2 * T).switches(T) == [(T + 5, 6), (T + 5, -2)]
    assert (shelf.status()["queue"], shelf.status()["redundancy"]) == ([1, 3, 4, 6, 5], "full")


def test_when_all_must_run_nothing_rotates():
    shelf = LoadedShelf(3, 2, feeds=True, **HOURLY).at(5 * HOUR_MS)
    status = shelf.status()
    assert (shelf.switches(0), status["redundancy"], status["alarms"]) == ([], "no_cold_spare", [])
    assert (status["next_rotation"], shelf.ask("plan")["result"]["limit"]) == (None, "no_cold_spare")
    assert shelf.ask("rotate")["error"] == "refused"


def test_a_shelf_that_would_not_survive_a_feed_names_it_and_runs_all_that_helps():
    shelf = LoadedShelf(2, 3, (T, "fail", 1), (2 * T, "fail", 3), feeds=True).at(10 * T)
    status = shelf.status()
    assert (status["redundancy"], status["alarms"]) == ("no_cold_spare", ["failed", "needs_feed:B"])
    assert channels_in(shelf.plant.delivering) == [2, 4, 5]
    assert status["feeds"] == [
        {"name": "A", "channels": [1, 3, 5], "good": 1, "vital": False},
        {"name": "B", "channels": [2, 4, 6], "good": 2, "vital": True},
    ]
    assert "feed B: 2 good of channels 2, 4, 6; the load NEEDS it\r\n" in shelf.type("status")
    assert "feed A: 1 good of channels 1, 3, 5\r\n" in shelf.type("status")


def test_a_lost_feed_is_named_stays_enabled_and_comes_back_by_itself():
    shelf = LoadedShelf(2, 3, (T, "lost_feed", A, HOUR_MS), feeds=True).at(HOUR_MS)
    assert shelf.status()["alarms"] == ["failed", "needs_feed:B", "feed_dark:A"]
    assert shelf.on() == [1, 2, 3, 4, 5, 6]
    status = shelf.at(HOUR_MS + 3 * T).status()
    assert (status["redundancy"], status["alarms"], len(shelf.on())) == ("full", [], 4)


def test_with_retry_never_a_lost_feed_stays_off():
    shelf = LoadedShelf(2, 3, (T, "lost_feed", A, T), feeds=True, recovery={"retry": "never"})
    assert shelf.at(HOUR_MS).on() == [2, 4, 6]


def test_no_feed_is_blamed_for_an_outage_or_for_resting():
    shelf = LoadedShelf(1, 1, (T, "outage", 0, T), feeds="ABC", input_pin=True)
    assert (shelf.at(T - 1).on(), shelf.status()["alarms"]) == ([1, 2], [])
    assert shelf.at(T + 9000).status()["alarms"] == ["down", "outage"]


def test_the_last_channel_of_a_feed_is_not_condemned_for_a_dip():
    shelf = LoadedShelf(1, 2, (T, "lost_feed", B, 100), feeds=True).at(2 * T)
    assert (shelf.edges(2), shelf.on(), shelf.status()["alarms"]) == ([], [1, 2], [])


def test_one_feed_for_all_rotates_as_none_does_and_is_never_full():
    shelf, plain = (LoadedShelf(3, 2, feeds=names, **HOURLY).at(9 * HOUR_MS) for names in ("A" * 6, False))
    assert shelf.switches(0) == plain.switches(0)
    assert (shelf.status()["redundancy"], shelf.status()["alarms"]) == ("no_cold_spare", ["needs_feed:A"])


def test_two_hot_spares_ride_through_two_failures_at_once():
    shelf = LoadedShelf(2, 3, (T, "fail", 1), (T, "fail", 2), hot_spares=2)
    assert (shelf.at(T - 1).on(), shelf.status()["hot_spares"]) == ([1, 2, 3, 4], 2)
    assert (shelf.at(T + 20_000).status()["redundancy"], shelf.down_ms()) == ("full", 0)
    assert channels_in(shelf.plant.delivering) == [3, 4, 5, 6]


def test_it_is_not_full_until_the_second_hot_spare_runs():
    shelf = LoadedShelf(2, 2, (T, "fail", 1), hot_spares=2).at(T + 1000)
    assert shelf.seen("redundancy", "level") == ["full", "no_cold_spare", "full"]


@pytest.mark.parametrize("told", [{"feeds": True}, {"hot_spares": 2}], ids=str)
def test_the_patent_plans_for_the_number_that_run(told):
    """Both run four of six channels."""
    shelf = LoadedShelf(2, 3 - ("hot_spares" in told), policy="patent", **told).at(5000)
    plan = plan_mission(shelf.converter)
    assert plan.upper_bound < plan_mission(LoadedShelf(2, 3, policy="patent").converter).upper_bound
    assert shelf.status()["next_rotation"]["t_ms"] == plan.rotation_ms(1)
    assert shelf.supervisor.controller.mission.plan.epoch.running == 4


@pytest.mark.parametrize(
    ("shelf", "price"),
    [
        (lambda: LoadedShelf(3, 2, feeds=True), "the load needs feed B"),
        (lambda: LoadedShelf(3, 0, hot_spares=2), "fewer than 5 run"),
    ],
)
def test_a_removal_that_costs_the_cover_needs_force_and_is_then_carried_out(shelf, price):
    shelf = shelf().at(T)
    assert shelf.ask("remove", channel=1)["message"] == f"without channel 1 {price}; add force to accept that"
    assert shelf.ask("remove", channel=1, force=True)["ok"]
    assert shelf.wait(1000).details()[0] == "out"


def test_a_removed_channel_stays_on_if_its_feed_turns_out_to_need_it():
    shelf = LoadedShelf(2, 3, (30_000, "fail", 5), feeds=True)
    assert shelf.at(T).ask("remove", channel=1)["ok"]
    assert (shelf.at(HOUR_MS).details()[0], shelf.edges(1)) == ("leaving", [])


def test_the_queue_and_the_plan_survive_a_reset_and_new_feeds_make_a_new_plan():
    shelf = LoadedShelf(2, 3, feeds="AAABBB", remember=True, **HOURLY).at(3 * HOUR_MS + T)
    before = shelf.status()
    after = shelf.restart().wait(5000).status()
    assert (after["queue"], after["next_rotation"]) == (before["queue"], before["next_rotation"])
    other = LoadedShelf(2, 3, feeds="AAAABB", files=shelf.files, remember=True, **HOURLY).at(5000)
    assert other.seen("plan", "healthy") == [6] and {5, 6} <= set(other.on()) and len(other.on()) == 4


def test_at_power_up_each_feed_s_rested_channel_takes_over():
    shelf = LoadedShelf(2, 3, feeds=True, at_power_up=True, remember=True).at(T)
    shelf.power_off()
    shelf.power_on()
    assert shelf.wait(5000).on() == [3, 4, 5, 6]


@pytest.mark.parametrize(("main", "names"), [(2, "ABBCCC"), (1, "BABBB"), (2, "AAABBBB")])
def test_power_ups_alone_share_the_wear_out_within_each_feed(main, names):
    shelf = LoadedShelf(main, len(names) - main - 1, feeds=names, at_power_up=True, remember=True)
    runs = Counter()
    for _ in range(12):
        runs.update(shelf.wait(6 * T).on())
        shelf.power_off()
        shelf.power_on()
    for feed in shelf.settings.feeds:
        assert len({runs[channel] for channel in channels_in(feed)}) == 1


@pytest.mark.parametrize(("names", "out"), [("CCBA", []), ("CBCB", [4])])
def test_a_spare_that_does_not_start_is_tried_again_only_if_its_whole_feed_may_be_away(names, out):
    shelf = LoadedShelf(1, 2, (T, "unfed", 4, 2 * T), feeds=names)
    for t_ms in (T + 1000, T + 10_000):
        shelf.at(t_ms).ask("rotate")
    assert shelf.wait(T).seen("failure", "cause") == ["no_start"]
    assert shelf.wait(10 * T).status()["out_of_service"] == out
