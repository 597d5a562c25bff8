"""Who has failed and who is in doubt: the table "Failure" of docs/internals/controller.md, and its times."""

import pytest
from twin_bench import MINUTE, Shelf

from rota_host.converter import HOUR_MS, Timing

ALWAYS, NEVER = {"retry": "always"}, {"retry": "never"}


def test_the_log_of_a_failure():
    shelf = Shelf(3, 2, (5000, "fail", 2)).at(MINUTE)
    assert shelf.story(1000, leaving_out=()) == [
        (5005, "failure", 2, "lost_good"),
        (5005, "spare", 5),
        (5005, "redundancy", "no_spare"),
        (5310, "redundancy", "full"),
        (5505, "plan", 5, 0),
    ]


def test_the_log_of_an_outage_with_input_ok():
    shelf = Shelf(1, 1, (5000, "outage", 0, 5000), input_pin=True).at(MINUTE)
    assert shelf.story(1000) == [(5005, "outage", "input_pin"), (5005, "spare", 3), (10_305, "input_back")]
    assert shelf.status()["recovery_switches"] == 0


def test_the_log_of_an_outage_without_input_ok():
    shelf = Shelf(1, 1, (5000, "outage", 0, 2000)).at(MINUTE)
    assert shelf.story(1000) == [
        (5025, "failure", 1, "lost_good"),
        (5025, "spare", 3),
        (5045, "outage", "no_power_good"),
        (5045, "pardon", 1),
        (5045, "spare", 1),
        (7305, "input_back"),
    ]


def test_darkness_at_a_boot_is_an_outage_after_one_start_timeout():
    shelf = Shelf(3, 2, (0, "outage", 0, MINUTE)).at(3400)
    assert shelf.story(1) == [(3000, "outage", "no_power_good")]
    assert shelf.status()["load_losses"] == 0


def test_a_loss_during_the_take_over_is_a_failure_at_once():
    shelf = Shelf(3, 2, (0, "fail", 6), (2000, "fail", 2)).at(5000)
    assert shelf.seen("failure", "t_ms", "channel") == [(2005, 2), (3000, 6)]


@pytest.mark.parametrize(("second_ms", "on"), [(5500, [1, 2, 3, 4, 5]), (5501, [3, 4, 5])])
def test_a_loss_within_the_outage_window_of_another_keeps_both_on(second_ms, on):
    assert Shelf(2, 3, (5000, "fail", 1), (second_ms, "fail", 2)).at(8000).on() == on


@pytest.mark.parametrize(("latch_ms", "out_of_service"), [(5520, []), (5521, [2])])
def test_a_loss_within_the_outage_window_of_a_disturbance_is_in_doubt(latch_ms, out_of_service):
    shelf = Shelf(3, 2, (5000, "input_dip", 0, 20), (latch_ms, "latch", 2), input_pin=True)
    assert shelf.at(MINUTE).status()["out_of_service"] == out_of_service


def test_a_loss_while_settling_is_in_doubt():
    dips = (5000, "input_dip", 0, 20), (7000, "input_dip", 0, 20)
    shelf = Shelf(3, 2, *dips, (10_000, "latch", 2), input_pin=True)
    assert shelf.at(2 * MINUTE).status()["out_of_service"] == []


@pytest.mark.parametrize("others", [[1], [1, 2]])
def test_a_channel_stays_in_doubt_whatever_fails_later(others):
    shelf = Shelf(2, 3, (0, "unfed", 6, 30_000), *[(20_000, "fail", channel) for channel in others])
    assert shelf.at(2 * MINUTE).status()["out_of_service"] == others


def test_a_pardon_is_for_one_channel_and_ends_the_doubt_about_it():
    shelf = Shelf(2, 3, (5000, "fail", 1), (5000, "unfed", 2, 200), (3 * HOUR_MS, "latch", 2))
    assert shelf.at(19_000).states()[:2] == ["failed", "running"]
    assert (shelf.at(4 * HOUR_MS).edges(2), shelf.seen("plan", "healthy")) == ([3 * HOUR_MS + 5], [6, 5, 4])


def test_a_channel_that_has_rejoined_is_no_longer_in_doubt():
    shelf = Shelf(1, 1, (0, "unfed", 1, 5000)).at(3 * HOUR_MS)
    shelf.ask("rotate")
    assert shelf.wait(2000).befall("latch", 1).wait(MINUTE).status()["out_of_service"] == [1]


def test_a_suspect_that_is_cycled_takes_no_other_with_it():
    shelf = Shelf(3, 0, (5000, "latch", 1), (5000, "unfed", 2, 5000)).at(11_000)
    assert (shelf.seen("pardon", "channel"), shelf.status()["queue"]) == ([2], [2, 3, 4])


def test_no_start_times_out_while_input_ok_is_down():
    shelf = Shelf(2, 1, (1000, "fail", 4), (5000, "input_dip", 0, 10_000), input_pin=True).at(MINUTE)
    assert shelf.seen("failure", "t_ms", "cause") == [(18_005, "no_start")]


def test_a_spare_has_a_whole_start_timeout_from_the_end_of_a_shortage():
    faults = (1000, "fail", 4), (5000, "unfed", 1, 2000), (5000, "unfed", 2, 2000)
    shelf = Shelf(2, 1, *faults).at(MINUTE)
    assert shelf.seen("failure", "t_ms", "channel")[2:] == [(10_305, 4)]


@pytest.mark.parametrize("channel", [1, 6])
def test_a_channel_that_does_not_start_after_an_outage_is_in_doubt(channel):
    shelf = Shelf(3, 2, (5000, "outage", 0, 5000), (7000, "unfed", channel, 10_000), input_pin=True)
    assert shelf.at(2 * MINUTE).seen("rejoined", "channel") == [channel]


def test_a_relapse_on_probation_goes_off_at_once_if_there_is_a_hot_spare():
    shelf = Shelf(3, 2, (5000, "latch", 2), (15_000, "latch", 2), recovery=ALWAYS)
    assert shelf.at(MINUTE).edges(2)[:4] == [5005, 8505, 15_005, 22_505]


def test_the_wait_after_a_relapse_runs_from_the_loss():
    shelf = Shelf(3, 0, (5000, "latch", 2), (20_000, "latch", 2))
    assert shelf.at(MINUTE).edges(2) == [8505, 10_505, 27_505, 29_505]


def test_a_probation_goes_on_when_a_hot_spare_turns_up():
    shelf = Shelf(1, 1, (10_000, "latch", 1)).at(5000)
    shelf.ask("remove", channel=3, force=True)
    shelf.at(20_000).ask("restore", channel=3)
    assert shelf.at(MINUTE).status()["queue"] == [2, 3, 1]


def test_a_suspect_is_still_one_after_a_restart_and_the_plan_dates_from_its_failure():
    shelf = Shelf(3, 2, (10_000, "fail", 2)).at(10_100).restart().wait(5000)
    assert shelf.seen("failure", "channel") == [2]
    assert shelf.ask("plan")["result"]["start_ms"] == 10_005


def test_a_failed_channel_that_is_dark_goes_off_straight_after_a_reset():
    shelf = Shelf(3, 2, (10_000, "fail", 2)).at(20_000).restart()
    assert 2 not in shelf.on()


def test_a_probation_does_not_draw_out_the_take_over():
    shelf = Shelf(3, 0, (5000, "latch", 2)).at(12_000).restart().wait(200)
    assert (shelf.status()["mode"], shelf.details()[1]) == ("steady", "probation")


def test_a_line_that_has_not_fallen_since_its_run_counts_only_after_a_start_timeout():
    shelf = Shelf(1, 1, (0, "slow_decay", 3, 2000), (1000, "fail", 1)).at(5000)
    assert shelf.seen("redundancy", "t_ms", "level")[1:] == [(1005, "no_spare"), (4005, "no_cold_spare")]
    assert shelf.seen("spare", "channel") == [3]


def after_the_run_of_a_slow_channel():
    """Channel 3 is known to decay slowly. It has just gone off, and died."""
    shelf = Shelf(1, 1, (0, "slow_decay", 3, 10_000)).at(20_000)
    for _ in range(3):
        assert shelf.wait(1000).ask("rotate")["ok"]
    return shelf.wait(500).befall("fail", 3)


def test_a_line_that_is_known_to_decay_slowly_does_not_count_after_a_start_timeout():
    shelf = after_the_run_of_a_slow_channel().befall("fail", 1)
    assert shelf.wait(4000).status()["redundancy"] == "no_spare"


def test_nor_does_it_count_after_a_restart():
    assert after_the_run_of_a_slow_channel().restart().wait(1000).status()["redundancy"] == "no_cold_spare"


def test_restore_forgets_the_slow_decay_of_that_channel_alone():
    shelf = Shelf(1, 2, (0, "slow_decay", 3, 5000), (0, "slow_decay", 4, 5000)).at(10_000)
    shelf.ask("remove", channel=3)
    shelf.wait(1000).ask("restore", channel=3)
    assert shelf.wait(10_000).seen("stuck_on", "channel") == [3, 4, 3]
    assert shelf.restart().wait(10_000).seen("stuck_on", "channel") == [3, 4, 3]


def test_noise_does_not_free_a_stuck_line():
    shelf = Shelf(2, 1, (1000, "line_high", 4), (10_000, "noise", 4, 100)).at(MINUTE)
    assert (shelf.seen("rejoined", "channel"), shelf.edges(4)) == ([], [])


def test_under_never_a_line_that_comes_unstuck_stays_out():
    assert Shelf(2, 1, (1000, "line_high", 4, 10_000), recovery=NEVER).at(MINUTE).states()[3] == "stuck_on"


def test_a_stuck_channel_whose_line_falls_while_it_is_on_is_being_tried():
    shelf = Shelf(2, 1, (1000, "line_high", 4, 11_000), (5000, "fail", 4), (10_000, "fail", 1))
    assert [shelf.at(t_ms).details()[3] for t_ms in (12_004, 12_005)] == ["stuck_in_use", "retrying"]


def test_each_line_that_rises_while_off_has_its_own_stop_timeout():
    shelf = Shelf(1, 2, (5000, "line_high", 3), (6000, "line_high", 4)).at(10_000)
    assert shelf.seen("stuck_on", "t_ms", "channel") == [(8005, 3), (9005, 4)]


def test_one_stuck_line_does_not_clear_another():
    lies = [(5000, kind, channel) for channel in (3, 4) for kind in ("fail", "line_high")]
    shelf = Shelf(1, 2, *lies, (5100, "fail", 1)).at(20_000)
    assert shelf.seen("redundancy", "t_ms", "level")[-1] == (5105, "no_spare")


def test_a_line_that_was_stuck_gets_no_longer_to_fall_than_any_other():
    shelf = Shelf(2, 1, (5000, "line_high", 4, 10_000), (15_100, "stuck_on", 4)).at(20_000)
    assert shelf.seen("stuck_on", "t_ms") == [8005, 18_410]


def test_a_line_that_came_free_while_its_channel_waited_is_tried_when_it_is_needed():
    highs = (1000, "line_high", 4, 4000), (6000, "line_high", 4, 4000)
    shelf = Shelf(2, 1, *highs, (11_000, "fail", 1)).at(11_005)
    assert shelf.supervisor.alarms() == ["no_spare", "failed"]  # before `status` makes another step
    assert shelf.details()[3] == "retrying"


def test_a_channel_whose_line_comes_free_while_it_is_on_waits_from_then_and_is_in_doubt():
    shelf = Shelf(2, 1, (1000, "line_high", 4, 16_000), (5000, "fail", 4), (10_000, "latch", 1))
    assert shelf.at(2 * MINUTE).edges(4)[:2] == [10_005, 17_005 + 7500]
    assert shelf.status()["channels"][3]["next_try_ms"]


def test_a_suspect_with_a_distrusted_line_is_stuck_as_soon_as_it_is_condemned():
    shelf = Shelf(2, 1, (5000, "fail", 1), (5100, "line_high", 1), (5200, "glitch", 2, 20)).at(MINUTE)
    assert shelf.seen("stuck_on", "t_ms") == shelf.seen("plan", "t_ms")[1:]


def test_with_no_outage_window_and_no_spare_the_new_plan_is_immediate():
    shelf = Shelf(1, 0, (5000, "fail", 2), timing=Timing(outage_window_ms=0))
    assert shelf.at(6000).seen("plan", "t_ms") == [0, 5005]


def test_input_ok_counts_although_every_line_is_high():
    assert Shelf(1, 0, (5000, "input_dip", 0, 100), input_pin=True).at(5050).status()["mode"] == "outage"


def test_supplies_may_bounce_after_an_outage_too():
    bounces = [(0, "bounce", channel, 20) for channel in (1, 2)]
    shelf = Shelf(1, 0, *bounces, (5000, "outage", 0, 2000), input_pin=True).at(10_000)
    assert (shelf.seen("failure", "channel"), shelf.seen("unstable", "t_ms")) == ([], [])


def test_a_suspect_is_not_in_the_queue_that_status_shows():
    assert Shelf(1, 1, (5000, "fail", 1)).at(5100).status()["queue"] == [2, 3]


def test_retry_leaves_suspects_in_doubt():
    shelf = Shelf(2, 2, (5000, "unfed", 1, 20_000), (5000, "unfed", 2, 20_000)).at(6000)
    shelf.ask("retry")
    assert shelf.at(2 * MINUTE).status()["out_of_service"] == []


@pytest.mark.parametrize(("t_ms", "relapse"), [(6450, []), (10_000, [(10_100, "latch", 4)])])
def test_a_rotation_takes_no_notice_of_a_channel_on_probation(t_ms, relapse):
    shelf = Shelf(1, 2, (0, "unfed", 4, 5000), *relapse).at(t_ms)
    shelf.ask("rotate")
    assert shelf.wait(1000).edges(1) == [t_ms + 405]


@pytest.mark.parametrize("faults", [[(5000, "fail", 2)], [(1000, "line_high", 3), (5000, "fail", 2)]])
def test_a_dark_channel_that_was_on_for_want_of_a_spare_stays_on_through_a_restart(faults):
    shelf = Shelf(1, len(faults) - 1, *faults, (11_000, "line_low", len(faults) + 1)).at(11_000)
    on = shelf.on()
    assert len(faults) + 1 in on and shelf.restart().on() == on


def test_spares_that_stay_dark_while_input_ok_is_down_do_not_count():
    shelf = Shelf(2, 1, (9000, "unfed", 4), (10_000, "input_dip", 0, 60_000), input_pin=True)
    assert [shelf.at(t_ms).status()["redundancy"] for t_ms in (13_004, 13_005)] == ["full", "no_cold_spare"]


def test_a_spare_that_is_being_cycled_as_a_shortage_ends_does_not_count():
    shelf = Shelf(1, 1, (1000, "fail", 3), (5000, "outage", 0, 4000)).at(9500)
    assert shelf.details() == ["running", "running", "restarting"]
    assert shelf.status()["redundancy"] == "no_cold_spare"


def test_a_spare_that_was_still_starting_as_an_outage_ended_is_not_in_doubt_for_that():
    shelf = Shelf(1, 2, (5000, "input_dip", 0, 20), (20_000, "latch", 3), input_pin=True).at(10_000)
    shelf.ask("rotate")
    assert shelf.at(2 * MINUTE).edges(3, 10_000) == [10_000, 20_005]


@pytest.mark.parametrize("deaths_ms", [[4900], [6000], [6000, 6100]], ids=["pardoned", "excused", "two"])
def test_a_channel_that_goes_dark_as_input_ok_is_down_is_no_spare(deaths_ms):
    deaths = [(t_ms, "fail", channel) for channel, t_ms in enumerate(deaths_ms, 1)]
    shelf = Shelf(1, len(deaths), *deaths, (5000, "input_dip", 0, 10_000), input_pin=True)
    assert shelf.at(6500).status()["redundancy"] == "no_cold_spare"


def test_the_grace_of_a_boot_ends_on_time_although_every_line_is_in_a_bounce():
    faults = [(0, kind, channel, ms) for channel in (1, 2) for kind, ms in (("slow", 2800), ("bounce", 400))]
    assert Shelf(1, 0, *faults).at(5000).seen("outage", "t_ms") == [3000]


def test_a_take_over_lasts_an_overlap_although_only_channels_on_probation_are_left():
    shelf = Shelf(1, 0, (5000, "latch", 1), (6000, "latch", 2)).at(20_000).restart()
    assert shelf.details() == ["probation", "probation"]
    assert [shelf.wait(ms).status()["mode"] for ms in (99, 1)] == ["take_over", "steady"]


def test_a_channel_stays_in_doubt_through_a_restart():
    shelf = Shelf(2, 3, (0, "unfed", 6, 30_000)).at(10_000).restart()
    assert shelf.at(2 * MINUTE).seen("rejoined", "channel") == [6]
