"""The second witness: what is cycled when it agrees with the lines, and that nothing is when it does not."""

import itertools

import pytest
from loaded_bench import LoadedShelf, cable_off, outgrown
from twin_bench import DAY, MINUTE, Shelf

from rota_host import InputError, Twin
from rota_host.converter import HOUR_MS

T = MINUTE


def wired(main, cold, *faults, **changes):
    return LoadedShelf(main, cold, *faults, bus_pin=True, **changes)


def test_all_restart_together_with_growing_waits_and_later_stay_off_longer():
    shelf = wired(2, 1, (T, "short", 0, HOUR_MS)).at(5 * T)
    edges = shelf.edges(1)
    assert shelf.edges(2) == shelf.edges(3) == edges and edges[0] == T + 3505
    gaps = [later - earlier for earlier, later in itertools.pairwise(edges)]
    assert gaps[:11] == [2000, 7500, 2000, 11_500, 2000, 19_500, 2000, 35_500, 20_000, 67_500, 20_000]


def test_status_says_when_they_restart():
    status = wired(2, 1, (T, "short", 0, HOUR_MS)).at(T + 9000).status()
    assert [channel["next_try_ms"] for channel in status["channels"]] == [T + 13_005] * 4
    assert (status["bus_ok"], status["alarms"]) == (False, ["down", "outage"])


def test_the_next_short_is_brief_again():
    shelf = wired(1, 0, (T, "short", 0, 2 * T), (DAY, "short")).at(DAY + T)
    assert shelf.edges(1, DAY) == [DAY + 3505, DAY + 5505]


def test_a_dead_module_s_long_waits_do_not_hold_up_the_restart():
    shelf = wired(2, 0, (T, "fail", 3), (DAY, "short")).at(DAY + T)
    assert shelf.down_ms() < 6000


def test_supplies_that_hiccup_out_of_step_are_brought_into_step():
    """The load draws only after a second, so each group lifts the bus and its lines before it trips."""
    supplies = [{"rest_ms": 1400 + 1300 * (index % 2)} for index in range(4)]
    shelf = wired(3, 0, (T, "short", 0, 100), overload="hiccup", supplies=supplies, load_delay_ms=1000)
    assert shelf.at(T + 30_000).plant.load_is_up and shelf.edges(1)[:1] == shelf.edges(2)[:1] != []


@pytest.mark.parametrize(
    ("faults", "bus_ok"), [(cable_off(6, T, HOUR_MS), True), ([(T, "bus_line_low", 0, HOUR_MS)], False)]
)
def test_when_the_two_disagree_everything_goes_on_and_the_alarm_follows(faults, bus_ok):
    shelf = wired(3, 2, *faults, policy="fixed", period_ms=T - 10_000)
    assert "bus_disagrees" not in shelf.at(T + 3004).status()["alarms"]
    assert "bus_disagrees" in shelf.at(T + 3005).supervisor.alarms()
    status = shelf.at(HOUR_MS).status()
    assert (status["redundancy"], status["bus_ok"]) == ("down", bus_ok)
    assert shelf.switches(T) == [(T + 5, 1), (T + 5, 6)]
    assert ("bus-ok: up" if bus_ok else "bus-ok: DOWN") in shelf.type("status")
    status = shelf.at(HOUR_MS + 2 * T).status()
    assert (status["redundancy"], status["alarms"], shelf.down_ms()) == ("full", [], 0)


def test_the_lines_may_lag_the_bus_at_a_start_without_an_alarm():
    shelf, alarms = wired(3, 2, (T, "outage", 0, 1000)), set()
    shelf.on_step = lambda: alarms.update(shelf.supervisor.alarms())
    assert shelf.at(2 * T).status()["redundancy"] == "full" and "bus_disagrees" not in alarms


def test_glitches_of_bus_ok_do_not_restart_a_shelf_whose_cable_is_off():
    glitches = [(t_ms, "bus_line_low", 0, 20) for t_ms in range(2 * T, HOUR_MS, T)]
    assert wired(2, 1, *cable_off(4, T), *glitches).at(HOUR_MS).down_ms() == 0


def test_a_noisy_bus_ok_line_proves_nothing():
    noise = [(t_ms, "bus_line_low", 0, 48) for t_ms in range(2 * T, 3 * T, 50)]
    shelf = wired(2, 1, *cable_off(4, T), *noise).at(4 * T)
    assert (shelf.down_ms(), shelf.seen("noisy", "channel")) == (0, [0])


def test_a_bus_ok_line_that_was_caught_low_counts_again_once_it_has_been_up():
    faults = (T, "bus_line_low", 0, 9 * T), *cable_off(4, 2 * T), (11 * T, "short")
    shelf = wired(2, 1, *faults).at(11 * T - 1)
    assert shelf.down_ms() == 0 and "bus_disagrees" in shelf.status()["alarms"]
    assert shelf.at(20 * T).plant.load_is_up


def test_a_bus_ok_line_that_has_been_low_since_the_boot_does_not_drop_a_shelf_whose_cable_is_off():
    shelf = wired(2, 1, (0, "bus_line_low"), *cable_off(4, T)).at(HOUR_MS)
    assert shelf.down_ms() == 0 and shelf.edges(1)[1] - shelf.edges(1)[0] == 2000


@pytest.mark.parametrize("cause", [(T, "bus_line_low", 0, 15_000), (T, "surge", 0, 15_000)])
def test_while_bus_ok_is_distrusted_latches_are_cleared_in_turns(cause):
    shelf = wired(2, 0, (1000, "fail", 3), cause, (T + 10_000, "short"), overload="harmless")
    assert shelf.at(T + 40_000).plant.load_is_up


def test_a_flapping_bus_ok_line_costs_the_spares_few_switches():
    flaps = [(t_ms, "bus_line_low", 0, 500) for t_ms in range(T, DAY, 5 * T)]
    assert 2 < len(wired(3, 2, *flaps).at(DAY).edges(6)) <= 16


@pytest.mark.parametrize("overload", ["harmless", "limit"])
def test_once_the_bus_has_fallen_at_a_switch_off_the_spares_stay_on_until_a_forced_clear(overload):
    """Two supplies are dead behind stuck lines."""
    faults = (T, "line_high", 1), (T, "fail", 1), (2 * T, "line_high", 2), (2 * T, "fail", 2)
    shelf = wired(2, 2, *faults, overload=overload, policy="fixed", period_ms=HOUR_MS).at(DAY)
    assert len(shelf.plant.down(DAY)) == 2 and "needs_spares" in shelf.status()["alarms"]
    assert "the bus may fall again" in shelf.ask("remove", channel=5)["message"]
    shelf.befall("repair", 1).befall("repair", 2).wait(T).ask("clear")
    assert "needs_spares" in shelf.wait(T).status()["alarms"], "that may have been meant for another alarm"
    assert shelf.type("clear force").count("ok") == 1
    assert (shelf.wait(T).status()["alarms"], len(shelf.on()), len(shelf.plant.down(2 * DAY))) == ([], 3, 2)


@pytest.mark.parametrize("overload", ["latch", "hiccup"])
def test_the_restart_after_an_overload_finds_the_stuck_line_that_caused_it(overload):
    shelf = wired(2, 2, *outgrown(T), overload=overload).at(DAY)
    assert len(shelf.plant.down(DAY)) == 1 and shelf.seen("stuck_on", "channel") == [1]


def test_supplies_that_lift_the_bus_now_and_then_do_not_draw_the_waits_out():
    faults = (T, "slow_unlatch", 1, 15_000), (T, "latch", 1), (T, "fail", 2)
    shelf = wired(2, 0, *faults, overload="hiccup", load_delay_ms=1000).at(T + 120_000)
    assert shelf.delivering() == 2


@pytest.mark.parametrize(
    ("fault", "held"),
    [
        ((T + 1005, "bus_line_low", 0, 20), True),
        ((T + 1006, "bus_line_low", 0, 20), False),
        ((T + 600, "outage", 0, 1000), False),
    ],
)
def test_the_switch_off_is_blamed_only_within_the_outage_window_and_with_the_input_up(fault, held):
    shelf = wired(2, 2, fault, input_pin=True, policy="fixed", period_ms=T).at(2 * T - 1)
    assert (shelf.edges(1)[0], "needs_spares" in shelf.status()["alarms"]) == (T + 505, held)


def test_a_latched_hot_spare_is_still_restarted_while_n_others_carry_the_load():
    shelf = wired(3, 0, (T, "latch", 2)).at(2 * T)
    assert (shelf.status()["alarms"], shelf.down_ms()) == ([], 0)


def test_force_cannot_take_off_a_dark_channel_that_the_bus_may_rest_on():
    shelf = wired(1, 0, (T, "line_low", 1), (2 * T, "fail", 2)).at(10 * T)
    assert (shelf.ask("remove", channel=1, force=True)["error"], shelf.down_ms()) == ("refused", 0)


def test_without_the_pin_status_has_no_word_on_the_bus():
    shelf = Shelf(1, 0).at(5000)
    assert shelf.status()["bus_ok"] is None and "bus-ok" not in shelf.type("status")


def test_a_plant_needs_bus_ok_only_if_the_converter_has_the_pin():
    shelf = wired(1, 0)
    del shelf.plant.bus_ok
    with pytest.raises(InputError, match="one with `bus_ok`, since the converter has a bus_ok_pin"):
        Twin(shelf.converter, shelf.plant)


def test_no_deadline_lies_in_the_past_after_a_dispute_of_days():
    """A board's ticks could not span it."""
    faults = (T, "bus_line_low", 0, 8 * DAY), (2 * T, "fail", 4)
    shelf, ahead = wired(3, 2, *faults, policy="fixed", period_ms=HOUR_MS), []
    shelf.on_step = lambda: ahead.append((shelf.supervisor.deadline or 9 * DAY) - shelf.supervisor.now)
    shelf.at(8 * DAY + HOUR_MS)
    assert min(ahead) == 0


@pytest.mark.parametrize("hidden", [[(T, "line_high", 2), (T, "fail", 2)], [(T, "surge")]])
def test_a_cycle_that_has_dropped_the_bus_is_not_repeated(hidden):
    shelf = wired(2, 0, *hidden, (2 * T, "line_low", 1), overload="harmless").at(2 * DAY)
    assert len(shelf.plant.down(2 * DAY)) == 1 and "needs_spares" in shelf.status()["alarms"]


def test_the_first_channel_to_drop_in_an_outage_is_not_blamed_for_the_bus():
    supplies = [{"hold_up_ms": 15 + 10 * index} for index in range(6)]
    shelf = wired(3, 2, (T, "outage", 0, 1000), supplies=supplies).at(2 * T)
    assert (shelf.edges(1)[0], shelf.status()["alarms"]) == (T + 20, [])


def test_two_dips_can_pass_for_our_doing_but_the_input_is_then_no_longer_called_unstable():
    shelf = wired(3, 2, (T, "outage", 0, 200), (T + 2000, "outage", 0, 200), overload="harmless")
    assert shelf.at(2 * T).status()["alarms"] == ["no_spare", "needs_spares"]


@pytest.mark.parametrize("caught", [False, True], ids=["unnoticed", "found stuck"])
def test_a_supply_that_has_latched_behind_a_stuck_line_is_restarted_with_the_rest(caught):
    faults = [(T, "line_high", 2), (T, "fail", 1), (10 * T, "short", 0, 20_000 if caught else 100)]
    shelf = wired(3, 0, *faults).at(10 * T + 40_000)
    assert shelf.plant.load_is_up and len(shelf.edges(2, 10 * T)) == (6 if caught else 2)
    assert shelf.at(DAY).down_ms() < 40_000


def test_so_it_is_when_the_others_lift_the_bus_until_the_load_starts():
    faults = (T, "line_high", 2), (T, "fail", 1), (10 * T, "short", 0, 100)
    shelf = wired(3, 0, *faults, load_delay_ms=1000).at(DAY)
    assert shelf.plant.load_is_up and shelf.down_ms() < 6000


def test_under_retry_never_a_reset_leaves_on_a_failed_supply_that_turns_out_to_carry_the_load():
    faults = (T, "line_low", 2), (2 * T, "latch", 1)
    shelf = wired(1, 0, *faults, recovery={"retry": "never"}, remember=True).at(3 * T)
    shelf.power_off()
    shelf.at(3 * T + 1000).power_on()
    assert shelf.at(HOUR_MS).plant.load_is_up and shelf.edges(2, 3 * T + 1) == []


def test_a_stubborn_latch_just_after_a_long_short_gets_the_long_off_time_no_later():
    faults = (T, "short", 0, 9000), (T + 20_000, "short")
    shelf = wired(1, 0, (T + 19_000, "slow_unlatch", 1, 14_000), (T, "fail", 2), *faults)
    assert shelf.at(T + 2 * T).plant.load_is_up


def test_a_false_needs_spares_does_not_keep_other_latched_supplies_off():
    faults = (T, "latch", 1), (T + 3700, "outage", 0, 200), (HOUR_MS, "latch", 2), (2 * HOUR_MS, "latch", 1)
    shelf = wired(3, 0, *faults, overload="harmless").at(DAY)
    assert (shelf.status()["alarms"], shelf.delivering()) == (["no_spare", "needs_spares"], 4)


def test_a_module_that_is_put_in_while_the_bus_is_down_gets_time_to_start():
    shelf = wired(1, 0, (2 * T, "fail", 1)).at(T)
    shelf.ask("remove", channel=2, force=True)
    shelf.at(HOUR_MS).ask("restore", channel=2)
    assert shelf.wait(T).plant.down(2 * HOUR_MS) == [(2 * T, HOUR_MS + 200)]


def test_a_reset_leaves_on_a_removed_supply_that_turns_out_to_carry_the_load():
    shelf = wired(1, 0, (2 * T, "line_low", 2), (2 * T, "fail", 1), remember=True)
    shelf.at(T).ask("remove", channel=2, force=True)
    shelf.at(3 * T).power_off()
    shelf.wait(1000).power_on()
    assert shelf.at(HOUR_MS).plant.load_is_up and shelf.details()[1] == "evicting"


def test_a_restart_waits_for_lines_that_are_rising():
    shelf = wired(1, 0, (T, "outage", 0, 2122), (T + 20, "bus_line_low")).at(2 * T)
    assert [t_ms for t_ms, _, good in shelf.pins if t_ms > T + 100 and good] == [T + 3522]
    assert shelf.switches(T) == []


def test_a_channel_that_is_restored_is_no_longer_blamed_for_the_bus():
    shelf = wired(2, 0, (T, "line_low", 1), (T + 3600, "bus_line_low", 0, 20)).at(HOUR_MS)
    assert len(shelf.edges(1)) == 2 and shelf.ask("restore", channel=1)["ok"]
    assert len(shelf.wait(8000).edges(1)) == 4


def test_a_good_channel_that_went_off_just_before_a_short_is_still_restarted():
    shelf = wired(1, 1, (T + 507, "short"), policy="fixed", period_ms=T).at(T + 50_000)
    assert (shelf.status()["alarms"], shelf.delivering()) == (["no_spare", "needs_spares"], 3)


def test_pulses_of_a_loose_wire_do_not_make_us_drop_the_bus_again():
    pulses = [(t_ms, "line_low", 2, 200_000 - 1) for t_ms in range(2 * T, HOUR_MS, 200_000)]
    shelf = wired(2, 0, (T, "line_high", 1), (T, "fail", 1), *pulses).at(HOUR_MS)
    assert len(shelf.plant.down(HOUR_MS)) == 1


def test_supplies_behind_lines_in_doubt_are_not_restarted_on_the_word_of_bus_ok_alone():
    faults = (T, "line_high", 4), (T, "lost_feed", 1), (T, "bus_line_low")
    assert wired(2, 1, *faults, overload="harmless").at(HOUR_MS).down_ms() < 300


def test_a_line_that_stays_high_through_a_restart_is_distrusted():
    shelf = wired(3, 0, (T, "line_high", 2), (T, "fail", 1), (2 * T, "short")).at(3 * T)
    assert shelf.seen("stuck_on", "channel") == [2]


def test_a_removed_supply_that_a_reset_has_put_back_under_the_load_is_believed():
    """Its removal is saved before its line has had time to fall."""
    shelf = wired(1, 1, (T, "slow_decay", 1, 900), (T + 5000, "short", 0, 100), remember=True).at(T)
    assert shelf.ask("remove", channel=1, force=True)["ok"]
    shelf.at(T + 5000).power_off()
    shelf.wait(1500).power_on()
    assert shelf.wait(T).on() == [2, 3]
    assert (shelf.status()["redundancy"], shelf.status()["alarms"]) == ("no_cold_spare", [])


def test_the_switch_off_of_a_supply_that_is_slow_to_stop_is_blamed_too():
    shelf = wired(2, 2, *outgrown(T), overload="limit", input_pin=True, stop_ms=600)
    assert "needs_spares" in shelf.at(24 * HOUR_MS).status()["alarms"]
    assert len(shelf.plant.down(24 * HOUR_MS)) == 2


def test_no_spare_is_claimed_while_the_load_needs_the_spares():
    shelf = wired(2, 1, *outgrown(T), overload="limit").at(HOUR_MS)
    assert shelf.delivering() == shelf.plant.needed
    assert (shelf.status()["redundancy"], shelf.status()["alarms"]) == (
        "no_spare",
        ["no_spare", "needs_spares"],
    )


def test_a_supply_that_trips_in_the_restart_after_a_long_short_is_soon_tried_again():
    """Channel 1 starts alone, and has tripped when the others come up."""
    supplies = [{"start_ms": 10, "trip_ms": 20}, {}, {}]
    shelf = wired(2, 0, (T, "short", 0, 5 * HOUR_MS), supplies=supplies).at(DAY)
    [(_, back_ms)] = shelf.plant.down(DAY)
    assert shelf.delivering() == 3 and 0 < shelf.edges(1)[-1] - back_ms < 10_000


def test_nothing_is_cycled_while_a_bus_ok_line_that_was_caught_low_is_rising():
    faults = (T, "line_low", 3), (2 * T, "bus_line_low", 0, 10 * T), *cable_off(2, 12 * T - 3)
    assert wired(1, 1, *faults).at(13 * T).edges(3, 3 * T) == []


def test_a_supply_behind_a_broken_line_that_is_slow_to_stop_drops_the_load_only_twice():
    shelf = wired(2, 0, (T, "line_low", 3), (2 * T, "surge"), overload="limit", input_pin=True, stop_ms=600)
    assert "needs_spares" in shelf.at(DAY).status()["alarms"] and len(shelf.plant.down(DAY)) == 2


def test_no_feed_is_called_covered_while_the_load_needs_the_spares():
    faults = *outgrown(T), (T, "line_high", 2), (T, "fail", 2)
    shelf = wired(2, 3, *faults, overload="limit", feeds=True).at(HOUR_MS)
    assert shelf.status()["alarms"] == ["no_spare", "needs_spares", "needs_feed:A", "needs_feed:B"]
    assert not shelf.befall("lost_feed", 1).wait(1000).plant.load_is_up


@pytest.mark.parametrize(
    ("delay_ms", "times"),
    [(1000, [(300, 5000), (500, 2000), (1000, 5000)]), (300, [(10, 5000), (200, 5000), (1000, 5000)])],
)
def test_hiccups_that_meet_for_a_moment_under_a_standing_overload_do_not_renew_the_tries(delay_ms, times):
    supplies = [{"start_ms": start_ms, "rest_ms": rest_ms} for start_ms, rest_ms in times]
    faults = (T, "fail", 1), (2 * T, "surge")
    shelf = wired(2, 0, *faults, overload="hiccup", load_delay_ms=delay_ms, supplies=supplies).at(HOUR_MS)
    assert shelf.plant.down(HOUR_MS) == [(2 * T, HOUR_MS)]
    assert max(len(shelf.edges(channel)) for channel in (1, 2, 3)) <= 100


def test_hiccups_that_lift_n_lines_now_and_then_are_brought_into_step_too():
    """Channel 3's line is stuck, so two supplies end the shortage, but do not carry the load."""
    faults = (T, "line_high", 3), (T, "hiccup", 3, 2500), (T, "hiccup", 4, 2500)
    shelf = wired(3, 0, *faults, overload="hiccup", load_delay_ms=1000).at(2 * T)
    assert shelf.plant.load_is_up and shelf.down_ms() < 20_000 < shelf.down_ms_with_no_controller()


@pytest.mark.parametrize(("up_ms", "wait_ms"), [(2000, 1500), (4000, 3500)])
def test_the_time_down_counts_afresh_only_after_a_recovery_that_has_held(up_ms, wait_ms):
    faults = (T, "outage", 0, 620), (T + 2000 + up_ms, "short", 0, 100)
    off_ms, _ = wired(1, 0, *faults).at(2 * T).edges(1, T)
    assert off_ms - (T + 2000 + up_ms) == pytest.approx(wait_ms, abs=250)
