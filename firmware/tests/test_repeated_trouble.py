"""Flapping, boot loops and cancelled rotations: nothing runs away, and nothing is forgotten."""

import pytest
from twin_bench import DAY, MINUTE, Bench, Shelf

from rota_host.converter import HOUR_MS


def dips(period_ms, end_ms, kind="input_dip", channel=0, length_ms=20):
    return [(t_ms, kind, channel, length_ms) for t_ms in range(5000, end_ms, period_ms)]


def test_the_settling_time_grows_only_when_it_was_too_short():
    shelf = Shelf(3, 2, *dips(10 * MINUTE, DAY), input_pin=True, remember=False).at(DAY)
    assert shelf.seen("unstable", "settle_ms") == [10_000, 40_000, 160_000, 640_000]
    assert len(shelf.edges(6)) == 9


def test_disturbances_far_apart_have_no_settling_time():
    shelf = Shelf(3, 2, *dips(3 * HOUR_MS, DAY), input_pin=True, remember=False).at(DAY)
    assert shelf.seen("unstable", "t_ms") == []
    assert len(shelf.edges(6)) == 16


def test_a_flapping_feed_without_input_ok_does_not_spend_the_switches():
    feed = [fault for channel in (1, 3, 5) for fault in dips(5000, HOUR_MS, "unfed", channel, 200)]
    shelf = Shelf(2, 3, *feed).at(HOUR_MS)
    assert max(len(shelf.edges(channel)) for channel in range(1, 7)) < 10
    assert "unstable" in shelf.status()["alarms"]
    assert shelf.at(2 * HOUR_MS).status()["alarms"] == []


def test_an_operator_can_remove_a_channel_while_the_input_flaps():
    shelf = Shelf(3, 2, *dips(1000, MINUTE), input_pin=True).at(30_500)
    assert shelf.ask("rotate")["error"] == "refused"
    assert shelf.ask("remove", channel=2)["ok"]
    assert shelf.wait(200).states()[1] == "out"


def test_repeats_are_summed_up_and_the_log_ends_on_the_true_level():
    shelf = Shelf(1, 0, (2000, "fail", 1), (5000, "hiccup", 2, 40_000)).at(HOUR_MS)
    assert shelf.seen("failure", "channel") == [1, 2, 2, 2, 2]
    assert sum(shelf.seen("repeats", "count")) == shelf.status()["repeats"] > 100
    assert set(shelf.seen("repeats", "channel")) == {0, 2}
    assert shelf.seen("redundancy", "level")[-1] == "no_spare"


def test_a_real_failure_is_logged_in_full_amid_repeats():
    shelf = Shelf(3, 2, *dips(1000, 2 * MINUTE), (MINUTE + 500, "fail", 2), input_pin=True).at(3 * MINUTE)
    assert (shelf.seen("failure", "channel"), shelf.seen("plan", "healthy")) == ([2, 2], [6, 5])


def test_a_cancelled_rotation_is_not_counted_and_is_made_afterwards():
    bench = Shelf(3, 2, (MINUTE + 100, "outage", 0, 5000), input_pin=True, policy="fixed")
    assert bench.at(MINUTE + 50).ask("plan")["result"]["rotations_done"] == 0
    assert bench.at(MINUTE + 4000).ask("plan")["result"]["rotations_done"] == 0
    assert bench.seen("rotation_cancelled", "in", "out") == [(5, 1)]
    assert bench.at(MINUTE + 10_000).ask("plan")["result"]["rotations_done"] == 1
    assert bench.on() == [2, 3, 4, 5]


def test_a_rotation_that_ctrl_c_cuts_short_is_made_after_the_restart():
    bench = Bench().at(MINUTE + 100)
    bench.type(b"\x03")
    bench.reset()
    assert bench.wait(5000).on() == [2, 3, 4, 5]


def boot(bench, times, up_ms=5000):
    for _ in range(times):
        bench.wait(up_ms).reset()
    return bench.wait(2000)


def test_a_boot_loop_raises_an_alarm_and_stops_writing():
    bench = boot(Bench((0, "fail", 6)), 7)
    assert "boot_loop" not in bench.status()["alarms"]
    assert "boot_loop" in boot(bench, 1).status()["alarms"]
    writes = bench.files.writes
    assert boot(bench, 50, 50_000).files.writes == writes
    assert "boot_loop" in bench.wait(5 * MINUTE - 2001).status()["alarms"]
    assert "boot_loop" not in bench.wait(1).status()["alarms"]
    assert "boot_loop" not in boot(bench, 1).status()["alarms"]


def test_commands_are_saved_in_a_boot_loop_and_clear_ends_it():
    bench = boot(Bench(), 8)
    bench.ask("pause")
    assert boot(bench, 1).status()["paused"]
    bench.ask("clear")
    assert boot(bench, 1).status()["alarms"] == []


def test_long_boots_and_deliberate_stops_are_no_loop():
    bench = boot(Bench(), 10, 10 * MINUTE)
    for _ in range(10):
        bench.wait(2000).type(b"\x03")
        bench.reset()
    assert bench.wait(1000).seen("boot_loop", "t_ms") == []


def test_a_loss_of_the_load_is_saved_within_seconds():
    shelf = Shelf(3, 2, (HOUR_MS, "input_dip", 0, 20), (HOUR_MS + MINUTE, "outage", 0, DAY), input_pin=True)
    shelf.at(HOUR_MS + MINUTE + 2000).reset()
    assert "redundancy: down" in shelf.type("log 0")


def test_losses_of_the_load_are_saved_even_when_the_log_only_counts_them():
    shelf = Shelf(2, 1, *dips(100_000, 800_000, "outage", 0, 20_000), input_pin=True).at(707_000)
    shelf.reset()
    status = shelf.wait(0).status()
    assert (status["load_losses"], status["last_load_loss_ms"]) == (8, 705_065)


def test_an_acknowledged_removal_is_saved_before_its_stand_in_starts():
    shelf = Shelf(1, 2).at(100_000)
    shelf.ask("remove", channel=1)
    shelf.reset()
    assert shelf.wait(1000).states()[0] == "out"


def test_a_channel_restored_before_its_line_has_fallen_is_not_taken_for_stuck():
    shelf = Shelf(1, 0, (0, "slow_decay", 1, 2000)).at(10_000)
    shelf.ask("remove", channel=1, force=True)
    assert shelf.wait(500).ask("restore", channel=1)["ok"]
    assert (shelf.at(20_000).states(), shelf.seen("stuck_on", "channel")) == (["running"] * 2, [])


def test_a_script_that_keeps_removing_a_channel_does_not_wear_the_flash():
    shelf = Shelf(
        3,
        2,
    ).at(10_000)
    writes = shelf.files.writes
    for _ in range(300):
        assert shelf.ask("remove", channel=6)["ok"] and shelf.ask("restore", channel=6)["ok"]
        shelf.wait(10)
    assert shelf.files.writes - writes < 50


def test_an_acknowledged_replacement_survives_a_reset_in_its_test_start():
    shelf = Shelf(2, 0).at(10_000)
    shelf.ask("remove", channel=2, force=True)
    shelf.at(20_000).ask("replace", channel=2)
    shelf.wait(100).reset()
    assert shelf.wait(5000).states() == ["running"] * 3


def test_force_leaves_the_load_enough_channels_to_come_back():
    shelf = Shelf(2, 0, (10_000, "unfed", 2, MINUTE), (10_000, "unfed", 3, MINUTE)).at(MINUTE + 5000)
    assert [shelf.ask("remove", channel=c, force=True).get("error") for c in (2, 3)] == [None, "refused"]


def test_a_boot_loop_is_noticed_although_a_dead_channel_draws_out_each_take_over():
    assert "boot_loop" in boot(Bench((0, "fail", 1)), 8, 2000).status()["alarms"]


@pytest.mark.parametrize("off_ms", [0, 2000])
def test_a_pending_removal_stays_a_polite_one_through_a_reset(off_ms):
    shelf = Shelf(3, 1, (1000, "fail", 5)).at(10_000)
    shelf.ask("remove", channel=2, force=True)
    shelf.at(20_000).power_off()
    shelf.at(20_000 + off_ms).power_on()
    assert (shelf.at(MINUTE).states()[1], shelf.fewest_good(1000)) == ("leaving", 4)


def test_a_pending_removal_outlasts_an_outage():
    shelf = Shelf(3, 1, (1000, "fail", 5), (20_000, "outage", 0, 5000)).at(10_000)
    shelf.ask("remove", channel=1, force=True)
    assert (shelf.at(MINUTE).states()[0], shelf.delivering()) == ("leaving", 4)


def test_a_removed_channel_that_carries_the_load_after_a_reset_stays_on_until_it_can_go():
    shelf = Shelf(1, 0, (20_000, "unfed", 2, 20_000)).at(10_000)
    shelf.ask("remove", channel=1, force=True)
    shelf.at(15_000).power_off()
    shelf.at(21_000).power_on()
    assert shelf.at(39_000).details()[0] == "evicting"
    assert (shelf.at(75_000).on(), shelf.fewest_good(16_000)) == ([2], 1)


@pytest.mark.parametrize("after_ms", [10, 3400, 3600, 5600])
def test_force_never_takes_a_channel_that_is_restarting_for_the_load(after_ms):
    shelf = Shelf(1, 0, (2000, "fail", 1), (MINUTE, "latch", 2)).at(MINUTE + after_ms)
    assert shelf.ask("remove", channel=2, force=True)["error"] == "refused"
    assert shelf.at(MINUTE + 15_000).delivering() == 1


def test_force_takes_a_dead_channel_off_with_the_load_down():
    shelf = Shelf(1, 0, (2000, "fail", 1), (5000, "fail", 2)).at(4 * MINUTE)
    assert shelf.ask("remove", channel=1)["error"] == "needs_force"
    assert shelf.ask("remove", channel=1, force=True)["ok"]
    assert shelf.wait(HOUR_MS).edges(1, 4 * MINUTE) == [4 * MINUTE]


def test_several_modules_go_back_in_at_once():
    faults = (5000, "latch", 1), (10_000, "latch", 2)
    shelf = Shelf(3, 2, *faults).at(20_000)
    assert [shelf.ask("restore", channel=channel)["ok"] for channel in (1, 2)] == [True, True]
    assert shelf.wait(1000).status()["queue"] == [3, 4, 5, 6, 1, 2]


@pytest.mark.parametrize(
    ("main", "cold", "runs"),
    [(3, 2, [[3, 4, 5, 6], [1, 2, 5, 6]]), (1, 4, [[3, 4], [5, 6]]), (3, 0, [[1, 2, 3, 4]] * 2)],
)
def test_at_power_up_the_channels_that_rested_take_over(main, cold, runs):
    shelf = Shelf(main, cold, at_power_up=True)
    assert shelf.wait(2000).on() == list(range(1, main + 2))
    for running in runs:
        shelf.power_off()
        shelf.wait(1000).power_on()
        assert shelf.wait(2000).on() == running
        shelf.reset()
        assert shelf.wait(2000).on() == running, "other resets leave the queue alone"
    assert shelf.fewest_good(300) == main + 1


def test_a_pause_holds_the_power_up_rotation():
    shelf = Shelf(3, 2, at_power_up=True).at(2000)
    shelf.ask("pause")
    shelf.wait(2000).power_off()
    shelf.power_on()
    assert shelf.wait(2000).on() == [1, 2, 3, 4]


def test_the_power_up_rotation_is_logged():
    shelf = Shelf(3, 2, at_power_up=True).at(2000)
    shelf.power_off()
    shelf.power_on()
    assert shelf.wait(2000).seen("power_up_rotation", "moved") == [2]


def test_every_cancelled_rotation_is_counted():
    shelf = Shelf(3, 2, *dips(1000, 5001), (30_100, "fail", 2), input_pin=True).at(4900)
    shelf.ask("rotate")
    shelf.at(30_000).ask("rotate")
    assert shelf.at(MINUTE).supervisor.controller.cancelled_rotations == 2


def test_the_settling_time_runs_from_the_end_of_the_trouble():
    shelf = Shelf(1, 1, (5000, "outage", 0, 5000), (20_000, "outage", 0, 5000), input_pin=True).at(MINUTE)
    assert shelf.edges(3, 21_000) == [25_305 + 10_000]


def test_a_boot_without_input_is_a_disturbance_too():
    shelf = Shelf(1, 1, (0, "outage", 0, 5000), (20_000, "input_dip", 0, 20), input_pin=True).at(MINUTE)
    assert shelf.seen("unstable", "t_ms") == [20_005]


def test_so_is_a_single_loss_that_leaves_the_load_short():
    shelf = Shelf(1, 0, (1000, "fail", 1), (10_000, "unfed", 2, 1000), (20_000, "unfed", 2, 1000))
    assert shelf.at(MINUTE).seen("unstable", "t_ms") == [20_025]


def test_a_cancelled_rotation_that_a_pause_skips_is_past_like_the_others():
    shelf = Shelf(3, 2, (MINUTE + 100, "outage", 0, 5000), input_pin=True, policy="fixed")
    shelf.at(MINUTE + 1000).ask("pause")
    shelf.at(5 * MINUTE + 1000).ask("resume")
    assert shelf.wait(1000).ask("plan")["result"]["rotations_done"] == 5


def test_a_shortage_is_a_disturbance_although_its_last_loss_could_be_a_bounce():
    """Channel 3 has only just come good."""
    faults = (5000, "outage", 0, 1000), (20_000, "fail", 1), (20_600, "fail", 2), (20_700, "line_low", 3, 100)
    assert Shelf(1, 2, *faults).at(30_000).seen("unstable", "t_ms") == [20_705]
