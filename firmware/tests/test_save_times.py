"""When the state is saved: the table at the top of docs/internals/saved-state.md."""

import pytest
from twin_bench import MINUTE, Shelf

from rota.core.save_schedule import SaveSchedule
from rota_host.converter import HOUR_MS, Timing

CALM_MS = 600_000  # no checkpoint is due for 400 s from here


def saves(shelf):
    """A list that gains the time of each save from now on."""
    times, write = [], shelf.files.write

    def noting(name, data):
        if name != "state.log" and len(data) < 1000:
            times.append(shelf.now_ms)
        write(name, data)

    shelf.files.write = noting
    return times


def test_checkpoints_come_at_doubling_times_and_then_within_their_interval():
    shelf = Shelf(3, 2).at(5000).restart()
    times = saves(shelf)
    shelf.wait(2_200_000)
    assert [t_ms - 5000 for t_ms in times] == [1000 << n for n in range(11)] + [1_604_000, 2_184_000]


def test_a_short_checkpoint_interval_leaves_half_of_itself_in_hand():
    shelf = Shelf(3, 2, timing=Timing(checkpoint_ms=10_000)).at(MINUTE)
    times = saves(shelf)
    shelf.wait(10_000)
    assert times[1] - times[0] == 5000


def test_a_long_take_over_is_saved_after_its_first_second():
    shelf = Shelf(3, 2, (0, "fail", 6))
    times = saves(shelf)
    shelf.at(1500)
    assert times == [1000]


@pytest.mark.parametrize(
    ("faults", "after_ms"),
    [
        ([(0, "fail", 2), (20_000, "fail", 3)], [505, 20_505]),
        ([(0, "line_high", 6)], [5, 3005]),
        ([(0, "input_dip", 0, 20), (20_000, "input_dip", 0, 20)], [5]),
        ([(0, "input_dip", 0, 20), (20_000, "outage", 0, 2000)], [5, 20_045]),
        ([(0, "glitch", 2, 2)], []),
    ],
    ids=["failures", "a stuck line", "one outage in an interval", "a loss of the load", "nothing"],
)
def test_what_is_saved_at_once(faults, after_ms):
    shelf = Shelf(3, 2, *[(CALM_MS + t_ms, *rest) for t_ms, *rest in faults], input_pin=True).at(CALM_MS - 1)
    times = saves(shelf)
    shelf.wait(MINUTE)
    assert [t_ms - CALM_MS for t_ms in times] == after_ms


def test_a_stuck_line_that_is_known_costs_no_more_saves():
    shelf = Shelf(3, 2, (1000, "line_high", 6)).at(CALM_MS)
    times = saves(shelf)
    for _ in range(3):
        shelf.wait(5000).status()
        shelf.befall("glitch", 2, 2)
    assert times == []


def test_one_rotation_is_saved_in_each_checkpoint_interval():
    shelf = Shelf(3, 2, policy="fixed", period_ms=200_000).at(700_000)
    times = saves(shelf)
    shelf.at(1_500_000)
    assert [t_ms for t_ms in times if t_ms % 200_000 == 420] == [800_420, 1_400_420]


def test_commands_are_saved_a_second_apart():
    shelf = Shelf(3, 2).at(CALM_MS)
    times = saves(shelf)
    for cmd in "pause", "resume", "pause":
        shelf.ask(cmd)
    shelf.wait(5000)
    assert times == [CALM_MS, CALM_MS + 1000]


def test_32_removals_in_a_row_are_saved_before_they_are_acknowledged_and_then_one_in_ten_seconds():
    schedule = SaveSchedule(600_000, 0, False)
    assert sum(schedule.out_of_turn.take(0) for _ in range(40)) == 32
    assert [schedule.out_of_turn.take(t_ms) for t_ms in (9999, 10_000, 10_000)] == [False, True, False]


def test_eight_grave_changes_in_a_row_are_saved_and_then_one_in_five_minutes():
    schedule, urgent = SaveSchedule(HOUR_MS, 0, True), []
    for t_ms in *range(0, 20_000, 2000), 299_999, 300_000:
        schedule.saved(t_ms - 1000)
        schedule.grave_change(t_ms)
        urgent += [t_ms] * (schedule.next_save(t_ms, True, None) == t_ms)
    assert urgent == [*range(0, 16_000, 2000), 300_000]


@pytest.mark.parametrize(
    ("quiet_ms", "rotation_ms", "saved"),
    [
        (0, 6000, True),
        (0, 5999, False),
        (4500, 5500, True),
        (4500, 5498, False),
        (5000, 5200, True),
        (5000, 5199, False),
    ],
)
def test_no_save_in_the_second_before_a_rotation_or_the_second_half_of_a_gap(quiet_ms, rotation_ms, saved):
    schedule = SaveSchedule(600_000, 4000, False)
    schedule.next_save(-1000, True, None)
    schedule.next_save(-500, False, None)
    schedule.next_save(quiet_ms, True, rotation_ms)
    assert schedule.next_save(5000, True, rotation_ms) == (5000 if saved else None)


def test_a_rotation_waits_for_a_save_that_is_ten_seconds_late():
    schedule = SaveSchedule(600_000, 0, False)
    assert [schedule.next_save(t_ms, True, t_ms + 1) for t_ms in (10_999, 11_000)] == [None, 11_000]


@pytest.mark.parametrize("held_by", ["pause", "settling"])
def test_a_rotation_that_is_held_does_not_keep_a_command_from_being_saved(held_by):
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in (54_000, 56_000) if held_by == "settling"]
    shelf = Shelf(3, 2, *dips, input_pin=True, policy="fixed").at(59_500)
    times = saves(shelf)
    shelf.ask("pause" if held_by == "pause" else "retry")
    assert times == [59_500]


def in_a_boot_loop():
    shelf = Shelf(1, 0)
    for _ in range(8):
        shelf.wait(1500).reset()
    return shelf


def test_a_boot_loop_saves_nothing_until_a_boot_has_lasted():
    shelf = in_a_boot_loop()
    times, boot_ms = saves(shelf), shelf.now_ms
    assert shelf.wait(5 * MINUTE).seen("boot_loop", "event") == ["boot_loop"]
    assert times == [boot_ms + 5 * MINUTE]


def test_a_boot_loop_saves_its_first_loss_of_the_load_and_no_more():
    shelf = in_a_boot_loop()
    times = saves(shelf)
    for _ in range(5):
        shelf.wait(2000).befall("outage", 0, 100).wait(3000).reset()
    assert len(times) == 1 and shelf.wait(0).status()["load_losses"] == 1


@pytest.mark.parametrize(("lasting_ms", "heads"), [(5000, [1, 3, 1, 3]), (4999, [1, 1, 1, 1])])
def test_short_power_ups_go_on_rotating_unless_they_are_too_short_to_be_meant(lasting_ms, heads):
    shelf, seen = Shelf(1, 2, at_power_up=True), []
    for _ in range(12):
        seen.append(shelf.wait(lasting_ms).status()["queue"][0])
        shelf.power_off()
        shelf.wait(1000).power_on()
    assert seen[8:] == heads


def test_a_brown_out_loop_stops_writing_even_with_rotation_at_power_up():
    shelf = Shelf(1, 2, at_power_up=True)
    for _ in range(40):
        shelf.wait(6000).power_off()
        shelf.wait(1000).power_on()
    assert shelf.wait(6000).status()["boots"] == 33


def test_a_boot_loop_saves_a_line_that_is_high_while_off():
    shelf = in_a_boot_loop().wait(1500)
    shelf.ask("remove", channel=2, force=True)
    shelf.wait(5000).befall("line_high", 2).wait(2000).reset()
    assert shelf.wait(500).status()["redundancy"] == "no_spare"


def test_a_loss_of_the_load_counts_while_a_take_over_waits_for_a_dead_spare():
    shelf = Shelf(2, 2, (10_000, "fail", 5), (102_000, "outage", 0, 5000)).at(100_000).restart()
    assert shelf.at(2 * MINUTE).status()["load_losses"] == 1


@pytest.mark.parametrize("calm", ["restart", "a long boot"])
def test_seven_short_boots_after_a_calm_are_no_loop(calm):
    shelf = Shelf(1, 0).wait(1500).restart() if calm == "restart" else Shelf(1, 0).wait(10 * MINUTE)
    for _ in range(7 if calm == "restart" else 8):
        shelf.wait(1500).reset()
    assert shelf.wait(1500).status()["alarms"] == []
    shelf.reset()
    assert shelf.wait(1500).status()["alarms"] == ["boot_loop"]


def test_an_event_that_is_only_counted_is_saved_once_in_a_checkpoint_interval():
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in range(5000, 610_000, 10_000)]
    shelf = Shelf(1, 0, *dips, input_pin=True).at(CALM_MS)
    times = saves(shelf)
    shelf.wait(20_000)
    assert times == [605_005]


def test_in_a_boot_loop_a_command_is_saved_at_once_and_the_alarm_line_drops_on_time():
    shelf = in_a_boot_loop()
    times, boot_ms = saves(shelf), shelf.now_ms
    shelf.wait(1500).ask("pause")
    assert times == [boot_ms + 1500]
    assert [shelf.at(boot_ms + 5 * MINUTE + ms).alarm for ms in (-1, 0)] == [True, False]


def test_the_end_of_a_boot_loop_is_saved_at_once():
    shelf = in_a_boot_loop()
    shelf.wait(100_000).ask("pause")
    shelf.wait(200_000).reset()
    assert shelf.wait(1500).status()["alarms"] == []


@pytest.mark.parametrize(("since_ms", "losses"), [(5 * MINUTE - 1, 1), (5 * MINUTE, 2)])
def test_a_loss_of_the_load_five_minutes_before_is_not_the_boot_loops_own(since_ms, losses):
    shelf = Shelf(1, 0, (10_000, "outage", 0, 100)).at(280_000).restart()
    for _ in range(8):
        shelf.wait(1500).reset()
    status = shelf.wait(1500).status()
    assert status["alarms"] == ["boot_loop"]
    shelf.wait(10_000 + since_ms - status["t_ms"] - 1).befall("outage", 0, 100).wait(3000).reset()
    assert shelf.wait(0).status()["load_losses"] == losses


@pytest.mark.parametrize(("boots", "saved"), [(32, 1), (33, 0)])
def test_a_line_that_is_high_while_off_is_saved_up_to_the_32nd_short_boot(boots, saved):
    shelf = Shelf(1, 1)
    for _ in range(boots - 1):
        shelf.wait(1500).ask("retry")  # a command puts this boot on record
        shelf.wait(1000).reset()
    times = saves(shelf.wait(1500))
    shelf.befall("line_high", 3).wait(2000)
    assert len(times) == saved


def test_a_boot_loop_does_not_save_a_stuck_line_that_it_knows_of():
    shelf = Shelf(1, 1, (1000, "line_high", 3)).at(5000)
    for _ in range(8):
        shelf.wait(1500).reset()
    times = saves(shelf)
    assert ("boot_loop" in shelf.wait(5000).status()["alarms"], times) == (True, [])
