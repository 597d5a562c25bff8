"""Under a real load, the controller does no worse than leaving every supply on."""

import pytest
from loaded_bench import HOURLY, A, B, LoadedShelf, cable_off, outgrown
from twin_bench import DAY, MINUTE

from rota_host.converter import HOUR_MS

T = MINUTE


@pytest.mark.parametrize(("main", "cold"), [(1, 2), (2, 1), (2, 3), (3, 2)])
def test_either_feed_may_dip_at_any_point_of_the_rotation(main, cold):
    dips = [(7 * n * HOUR_MS + 10 * MINUTE, "lost_feed", (A, B)[n % 2], 100) for n in range(1, 13)]
    assert LoadedShelf(main, cold, *dips, feeds=True, **HOURLY).at(90 * HOUR_MS).down_ms() == 0


def test_a_dip_drops_the_load_if_the_feeds_are_not_declared():
    assert LoadedShelf(3, 2, (T, "lost_feed", A, 100)).harm_ms() > 0


@pytest.mark.parametrize("feed", [A, B])
@pytest.mark.parametrize("after_ms", [-30, 0, 100, 390, 490, 520])
def test_a_feed_may_go_in_the_middle_of_a_switchover(feed, after_ms):
    shelf = LoadedShelf(2, 3, (HOUR_MS + after_ms, "lost_feed", feed, MINUTE), feeds=True, **HOURLY)
    assert shelf.at(3 * HOUR_MS).down_ms() == 0


@pytest.mark.parametrize("told", [{"feeds": True}, {"policy": "all_on"}], ids=str)
@pytest.mark.parametrize("gap_ms", [2000, MINUTE, 10 * MINUTE])
def test_the_feeds_are_serviced_one_after_the_other(told, gap_ms):
    cuts = (T, "lost_feed", A, 4 * HOUR_MS), (T + 4 * HOUR_MS + gap_ms, "lost_feed", B, HOUR_MS)
    assert LoadedShelf(2, 3, *cuts, **told).at(6 * HOUR_MS).down_ms() == 0


def test_a_supply_dies_just_after_a_feed_has_gone():
    assert LoadedShelf(2, 4, (T, "lost_feed", B), (T + 1000, "fail", 1), feeds=True).at(2 * T).down_ms() == 0


@pytest.mark.parametrize("overload", ["latch", "hiccup"])
def test_a_short_heals_with_the_load_connected(overload):
    supplies = [{"rest_ms": ms} for ms in (1000, 1700, 2300, 2900, 3700, 4300)]
    shelf = LoadedShelf(3, 2, (T, "short", 0, 100), overload=overload, supplies=supplies, bus_pin=True)
    assert shelf.at(2 * T).plant.load_is_up and 0 < shelf.down_ms() <= 10_000


def test_a_latch_that_needs_15_s_off_is_cleared():
    shelf = LoadedShelf(1, 0, (T, "short", 0, 100), supplies=[{"unlatch_ms": 15_000}] * 2, bus_pin=True)
    assert shelf.at(3 * T).plant.load_is_up


def test_a_line_is_knocked_during_a_swap():
    shelf = LoadedShelf(2, 0, (50_000, "unfed", 2, 70_000), (T, "line_low", 1, 10_000), bus_pin=True)
    assert shelf.at(30_000).ask("remove", channel=2, force=True)["ok"]
    assert shelf.at(125_000).ask("replace", channel=2)["ok"]
    assert shelf.at(HOUR_MS).down_ms() == 0


def test_a_leaving_supply_with_a_broken_line_carries_the_load():
    faults = (T + 350, "line_low", 2), (T + 360, "lost_feed", A)
    shelf = LoadedShelf(2, 2, *faults, overload="harmless", bus_pin=True)
    assert shelf.at(T).ask("remove", channel=2)["ok"]
    assert shelf.harm_ms() <= 500


@pytest.mark.parametrize("outage_s", range(20, 70, 7))
def test_the_mains_return_while_the_enables_are_being_cycled(outage_s):
    shelf = LoadedShelf(3, 0, (30_000, "fail", 4), (T, "outage", 0, outage_s * 1000), bus_pin=True)
    assert shelf.harm_ms() <= 5000


def test_the_power_good_cable_is_off_for_a_day():
    assert LoadedShelf(3, 2, *cable_off(6, T, DAY), bus_pin=True).at(DAY + HOUR_MS).down_ms() == 0


@pytest.mark.parametrize("lie", ["bus_line_low", "bus_line_high"])
def test_the_bus_ok_line_itself_lies(lie):
    assert LoadedShelf(3, 2, (T, lie), (10 * T, "fail", 2), bus_pin=True).at(HOUR_MS).down_ms() == 0


@pytest.mark.parametrize("order", [(2, 1, 3, 4), (1, 2, 3, 4), (4, 3, 2, 1)])
@pytest.mark.parametrize("apart_ms", [20, 300, 1000])
@pytest.mark.parametrize("off_ms", [6000, 8000, 12_500])
def test_the_power_good_cable_is_plugged_back_in(order, apart_ms, off_ms):
    breaks = [(T, "line_low", channel, off_ms + apart_ms * place) for place, channel in enumerate(order)]
    assert LoadedShelf(3, 0, *breaks, overload="harmless").at(HOUR_MS).down_ms() == 0


@pytest.mark.parametrize("outage_ms", [1000, MINUTE])
def test_a_supply_needs_3500_ms_after_the_mains_return(outage_ms):
    slow = [{"input_ms": 2600, "start_ms": 400, "good_ms": 500}] * 4
    faults = (30_000, "fail", 4), (T, "outage", 0, outage_ms)
    shelf = LoadedShelf(3, 0, *faults, supplies=slow, input_pin=True)
    assert shelf.harm_ms() == 0 < shelf.down_ms()


@pytest.mark.parametrize("cause", ["dead at the boot", "two die together", "retry"])
@pytest.mark.parametrize("policy", ["none", "all_on"])
def test_a_dead_module_is_left_alone_while_the_redundancy_is_whole(cause, policy):
    deaths = [(T * (cause != "dead at the boot"), "fail", 1)] + [(T, "fail", 2)] * (
        cause == "two die together"
    )
    shelf = LoadedShelf(3, 3, *deaths, overload="harmless", policy=policy).at(10 * T)
    if cause == "retry":
        shelf.ask("retry")
    assert DAY < shelf.at(10 * DAY).switches(0)[-1][0] < 2 * DAY
    assert shelf.status()["plan_switches"] <= 2


def test_a_module_that_was_left_alone_is_tried_when_it_is_needed_or_asked_for():
    shelf = LoadedShelf(2, 1, (0, "unfed", 1, 3 * DAY), (4 * DAY, "fail", 2)).at(4 * DAY - 1)
    assert shelf.details()[0] == "failed"
    assert shelf.wait(T).status()["queue"] == [3, 4, 1]
    shelf.wait(3 * DAY).ask("retry")
    assert DAY < shelf.wait(5 * DAY).edges(2)[-1] - 7 * DAY < 2 * DAY


@pytest.mark.parametrize(("cold", "retry"), [(0, "when_needed"), (2, "always")])
def test_tries_go_on_while_a_module_is_needed_or_the_file_asks_for_them(cold, retry):
    shelf = LoadedShelf(3, cold, (0, "fail", 1), recovery={"retry": retry})
    assert 20 <= len(shelf.at(10 * DAY).edges(1, 9 * DAY)) <= 26


def test_a_module_that_has_worked_in_between_gets_its_two_days_again():
    shelf = LoadedShelf(1, 3, (0, "unfed", 1, HOUR_MS), (3 * DAY, "lost_feed", A, HOUR_MS), hot_spares=4)
    assert shelf.at(4 * DAY).status()["out_of_service"] == []


def test_an_overload_that_trips_every_five_minutes_is_healed_each_time():
    shorts = [(t_ms, "short", 0, 100) for t_ms in range(T, 6 * HOUR_MS, 5 * MINUTE)]
    assert LoadedShelf(3, 0, *shorts, overload="harmless").at(6 * HOUR_MS).down_ms() <= 0.08 * 6 * HOUR_MS


@pytest.mark.parametrize("bus_pin", [False, True])
def test_a_short_just_after_a_long_outage_heals(bus_pin):
    faults = (T, "outage", 0, 5 * HOUR_MS), (T + 5 * HOUR_MS + 30_000, "short", 0, 100)
    shelf = LoadedShelf(3, 0, *faults, overload="harmless", bus_pin=bus_pin)
    assert shelf.at(T + 5 * HOUR_MS + MINUTE).plant.load_is_up


@pytest.mark.parametrize("bus_pin", [False, True])
def test_flapping_mains_cost_few_switches(bus_pin):
    outages = [(t_ms, "outage", 0, 20_000) for t_ms in range(T, DAY, 2 * MINUTE)]
    shelf = LoadedShelf(3, 2, *outages, overload="harmless", bus_pin=bus_pin).at(DAY)
    assert max(len(shelf.edges(channel)) for channel in range(1, 7)) <= 100


@pytest.mark.parametrize(("main", "cold"), [(1, 2), (2, 3)])
@pytest.mark.parametrize("length_ms", [100, 10_000])
def test_a_flapping_feed_costs_few_switches_and_never_the_load(main, cold, length_ms):
    dips = [(t_ms, "lost_feed", A, length_ms) for t_ms in range(T, DAY, 5 * MINUTE)]
    shelf = LoadedShelf(main, cold, *dips, feeds=True).at(DAY)
    assert max(len(shelf.edges(channel)) for channel in range(1, main + cold + 2)) <= 100
    assert shelf.down_ms() == 0


def test_daily_resets_do_not_keep_the_tries_of_a_dead_module_going():
    shelf = LoadedShelf(3, 3, (0, "fail", 1), overload="harmless", remember=True)
    for day in (1, 2, 3):
        shelf.at(day * DAY).reset()
    shelf.wait(DAY)
    assert 2 < len(shelf.edges(1, DAY)) - 4 <= 12 and len(shelf.edges(1, 2 * DAY)) == 4


def test_under_all_on_a_module_that_is_good_again_at_a_boot_rejoins():
    shelf = LoadedShelf(2, 2, (T, "fail", 1), (10 * T, "repair", 1), policy="all_on", remember=True)
    shelf.at(9 * T).power_off()
    shelf.at(11 * T).power_on()
    assert shelf.at(12 * T).status()["alarms"] == []


def test_a_failed_channel_that_is_missed_just_after_a_reset_does_not_pass_for_stuck():
    shelf = LoadedShelf(1, 1, (T, "latch", 1), (T, "slow_decay", 1, 1000), remember=True).at(2 * T)
    shelf.power_off()
    shelf.wait(1000).power_on()
    assert shelf.wait(200).ask("remove", channel=2, force=True)["ok"]
    assert (shelf.wait(T).status()["queue"], shelf.seen("stuck_on", "channel")) == ([3, 1], [])


def test_a_failed_channel_with_a_stuck_line_goes_on_as_soon_as_it_is_missed():
    faults = (T, "latch", 1), (2 * T, "line_high", 1), (HOUR_MS, "fail", 2)
    assert LoadedShelf(1, 1, *faults).at(HOUR_MS + 5).on() == [1, 2, 3]


def test_the_settling_time_stays_at_its_longest_while_each_release_of_the_spares_drops_the_load():
    shelf = LoadedShelf(2, 2, *outgrown(T), overload="limit").at(2 * DAY)
    assert len([start_ms for start_ms, _ in shelf.plant.down(2 * DAY) if start_ms > DAY]) == 12


def test_a_standing_overload_costs_36_switches_on_its_second_day():
    faults = (T, "fail", 1), (2 * T, "surge")
    shelf = LoadedShelf(2, 0, *faults, overload="limit", bus_pin=True, load_delay_ms=1000)
    assert len(shelf.at(2 * DAY + T).edges(2, DAY + T)) == 36
