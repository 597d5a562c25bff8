"""When the count of tries goes on, and when it starts afresh."""

import pytest
from twin_bench import DAY, MINUTE, Shelf

from rota.core.shortage import Shortage
from rota_host.converter import HOUR_MS, Timing

FIRST_WAIT, SECOND_WAIT, THIRD_WAIT = 3500, 7500, 11_500


def outage(start_s):
    return start_s * 1000, "outage", 0, 50_000


def short(start_s):
    return round(start_s * 1000), "short"


@pytest.mark.parametrize(
    ("troubles", "afresh"),
    [
        ([short(5), short(40.804)], False),
        ([short(5), short(40.805)], True),
        ([short(100), short(125)], False),
        ([outage(100), short(160)], True),
        ([outage(100), outage(200), short(400)], False),
        ([outage(100), outage(200), short(7400)], False),
        ([outage(100), outage(200), short(7500)], True),
        ([outage(100), outage(200), short(7500), short(7525)], False),
        ([outage(100), outage(200), short(400), short(800)], True),
        ([outage(100), short(200), short(225)], False),
        ([outage(0), short(60)], True),
        ([(50_000, "latch", 1), (100_000, "latch", 2), short(200)], True),
        ([short(5), (100_000, "outage", 0, 1000), (200_000, "outage", 0, 1000), short(400)], True),
    ],
)
def test_a_short_is_a_new_trouble_unless_the_last_one_is_fresh_or_the_input_flaps(troubles, afresh):
    last_ms = troubles[-1][0]
    shelf = Shelf(1, 0, *troubles, remember=False).at(last_ms + 100_000)
    _, first_cycled = shelf.switches(last_ms + 10)[0]
    assert (shelf.supervisor.controller.retries.tries[-first_cycled - 1] == 1) == afresh


def alone(*troubles):
    shelf = Shelf(1, 0, *troubles, remember=False).at(1000)
    assert shelf.ask("remove", channel=2, force=True)["ok"]
    return shelf


def down_for_ms(shelf, short_ms):
    pins = shelf.at(short_ms + 3 * HOUR_MS).pins
    needed = shelf.converter.main_channels
    return next(t_ms for t_ms, _, good in pins if t_ms > short_ms and good.bit_count() >= needed) - short_ms


@pytest.mark.parametrize("calm_ms", [2000, MINUTE, 100 * MINUTE])
@pytest.mark.parametrize("outages", [2, 3, 5])
def test_a_short_is_healed_at_once_although_outages_have_used_the_tries_up(outages, calm_ms):
    troubles = [(MINUTE + 90 * MINUTE * n, "outage", 0, HOUR_MS) for n in range(outages)]
    short_ms = troubles[-1][0] + HOUR_MS + 2000 + calm_ms
    assert down_for_ms(Shelf(3, 2, *troubles, (short_ms, "short"), remember=False), short_ms) < 15_000


def test_a_short_is_healed_at_once_when_a_flapping_input_has_settled():
    troubles = [(MINUTE * n, "outage", 0, 45_000) for n in range(1, 60)]
    assert down_for_ms(Shelf(1, 0, *troubles, short(3900), remember=False), 3_900_000) < 6000


def test_eight_shorts_in_a_row_are_each_healed_within_30_s_and_the_ninth_is_a_standing_fault():
    shelf, waits = alone().at(MINUTE), []
    for _ in range(9):
        short_ms = shelf.befall("short").now_ms
        while not shelf.wait(500).delivering():
            pass
        waits.append((shelf.now_ms - short_ms) // 1000)
        shelf.wait(5000)
    assert max(waits[:8]) < 30 < waits[8]


def test_a_supply_that_trips_as_the_input_returns_is_cycled_at_once():
    troubles = (MINUTE, "outage", 0, HOUR_MS), (1000, "slow", 2, 2000), (1000, "fail", 3)
    short_ms = MINUTE + HOUR_MS + 1000
    assert down_for_ms(Shelf(2, 0, *troubles, (short_ms, "latch", 1), remember=False), short_ms) < 10_000


def test_after_a_reset_the_channels_that_ran_are_cycled_before_those_known_to_be_dead():
    shelf = Shelf(1, 4, *[(5000 * channel, "fail", channel) for channel in (1, 2, 3, 4)]).at(MINUTE)
    shelf.befall("short").restart()
    assert [change for _, change in shelf.wait(5000).switches(MINUTE + 1000)] == [-5]


@pytest.mark.parametrize(
    ("pulses_ms", "cycled_ms"), [((), 13_505), ((12_000,), 15_503), ((12_000, 14_000), 15_503)]
)
def test_the_first_pulse_on_a_dark_line_starts_its_wait_again(pulses_ms, cycled_ms):
    pulses = [(t_ms, "line_high", 1, 3) for t_ms in pulses_ms]
    shelf = alone((10_000, "latch", 1), *pulses).at(20_000)
    assert shelf.edges(1, 10_010)[0] == cycled_ms


def test_the_waits_grow_within_one_shortage():
    shelf = Shelf(1, 0, (MINUTE, "short", 0, HOUR_MS), recovery={"restart_together": True})
    edges = shelf.at(2 * MINUTE).edges(2)
    assert [edges[2] - edges[1], edges[4] - edges[3]] == [SECOND_WAIT, THIRD_WAIT]


def test_the_turns_speed_up_after_a_boot_into_a_short_too():
    assert Shelf(11, 0, (0, "short", 0, 1000)).at(20_000).delivering() >= 11


@pytest.mark.parametrize(("since_ms", "wait_ms"), [(DAY - 1, SECOND_WAIT), (DAY, FIRST_WAIT)])
def test_a_try_is_forgotten_after_twelve_longest_waits(since_ms, wait_ms):
    shelf = Shelf(3, 0, (5000, "latch", 2), (8500 + since_ms, "latch", 2), remember=False)
    assert shelf.at(DAY + MINUTE).edges(2)[2] == 8505 + since_ms + wait_ms


@pytest.mark.parametrize(("calm_ms", "tried"), [(2 * HOUR_MS - 1, False), (2 * HOUR_MS, True)])
def test_the_first_loss_ends_an_old_wait_and_so_does_one_after_a_longest_wait(calm_ms, tried):
    faults = (0, "fail", 6), (45_000, "fail", 1), (45_000 + calm_ms, "fail", 2)
    edges = Shelf(2, 3, *faults, remember=False).at(50_000 + calm_ms).edges(6)
    assert (45_005 in edges, 45_005 + calm_ms in edges) == (True, tried)


def test_retry_starts_the_count_afresh():
    shelf = Shelf(3, 2, (0, "fail", 6)).at(10 * MINUTE)
    shelf.ask("retry")
    edges = shelf.wait(MINUTE).edges(6, 10 * MINUTE)
    assert edges[2] - edges[1] == SECOND_WAIT


@pytest.mark.parametrize(("away_ms", "cycled_ms"), [(1999, 6025 + 4000), (2000, 9005 + 4000)])
def test_each_return_of_the_input_gives_time_to_start_but_of_mere_dips_only_the_first(away_ms, cycled_ms):
    dips = (6000, "input_dip", 0, 20), (7000, "input_dip", 0, away_ms)
    assert Shelf(3, 0, (5000, "short"), *dips, input_pin=True).at(14_000).switches(1000)[0] == (cycled_ms, -1)


@pytest.mark.parametrize(("apart_ms", "settle_ms"), [(500, []), (501, [10_000])])
def test_dips_within_the_outage_window_are_one_disturbance(apart_ms, settle_ms):
    dips = (5000, "input_dip", 0, 20), (5000 + apart_ms, "input_dip", 0, 20)
    assert Shelf(1, 1, *dips, input_pin=True).at(MINUTE).seen("unstable", "settle_ms") == settle_ms


@pytest.mark.parametrize(("calm_ms", "alarms"), [(2 * HOUR_MS - 1, ["unstable"]), (2 * HOUR_MS, [])])
def test_a_disturbance_a_longest_wait_after_the_settling_comes_alone_again(calm_ms, alarms):
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in (5000, 7000, 17_020 + calm_ms)]
    assert Shelf(1, 1, *dips, input_pin=True).at(17_045 + calm_ms).status()["alarms"] == alarms


def test_a_try_in_a_shortage_still_counts_afterwards():
    edges = Shelf(1, 0, short(5), (100_000, "latch", 1)).at(2 * MINUTE).edges(1, MINUTE)
    assert edges[0] == 100_005 + SECOND_WAIT


def test_after_an_outage_all_have_time_to_start_although_some_are_up():
    faults = (5000, "latch", 2), (5000, "latch", 3), (6000, "input_dip", 0, 2000)
    assert Shelf(3, 0, *faults, input_pin=True).at(13_000).switches(1000)[0] == (8005 + 4000, -2)


def test_a_channel_that_came_up_and_dropped_again_waits_its_time_and_takes_nobodys_turn():
    shelf = Shelf(3, 0, short(5), *[(5000, "fail", channel) for channel in (2, 3, 4)], (12_000, "latch", 1))
    cycled = [(t_ms, -change) for t_ms, change in shelf.at(22_000).switches(1000) if change < 0]
    assert cycled == [(8505, 1), (11_310, 2), (16_310, 3), (21_310, 1), (21_310, 4)]


def test_a_new_trouble_starts_the_count_afresh_for_those_whose_turn_comes_later_too():
    shelf = Shelf(2, 0, short(5), (200_000, "short", 0, MINUTE)).at(211_000)
    on_again_ms = shelf.edges(2, 200_000)[1]
    assert shelf.status()["channels"][1]["next_try_ms"] == on_again_ms + SECOND_WAIT


def test_retry_does_not_wait_even_the_shortest_wait_for_a_channel_that_is_off():
    shelf = Shelf(3, 2, (5000, "latch", 2)).at(7000)
    shelf.ask("retry")
    assert shelf.at(MINUTE).edges(2)[:2] == [5005, 7000]


def test_every_switch_of_channels_that_are_tried_in_turn_counts_as_recovery():
    shelf = Shelf(1, 2, (5000, "fail", 2), (9000, "fail", 3)).at(2000)
    shelf.ask("remove", channel=4)
    shelf.at(50_000).ask("restore", channel=4)
    dead = shelf.at(MINUTE).status()["channels"][1:3]
    assert [channel["switches"] - channel["recovery_switches"] for channel in dead] == [1, 1]


def test_an_outage_at_the_boot_comes_alone_with_no_outage_window_too():
    shelf = Shelf(1, 1, (0, "outage", 0, 5000), input_pin=True, timing=Timing(outage_window_ms=0))
    assert (shelf.at(6000).seen("outage", "t_ms"), shelf.seen("unstable", "t_ms")) == ([0], [])


def test_a_disturbance_as_the_longest_settling_ends_keeps_the_spares_on():
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in (5000, 7000, 17_020)]
    shelf = Shelf(1, 1, *dips, input_pin=True, recovery={"longest_wait_ms": 10_000}).at(MINUTE)
    assert shelf.edges(3, 7000) == [7005, 17_045 + 10_000]


def test_a_pulse_counts_again_after_the_next_switch():
    pulses = [(t_ms, "line_high", 1, 3) for t_ms in (12_000, 20_000)]
    shelf = alone((10_000, "fail", 1), *pulses).at(28_000)
    assert shelf.edges(1, 10_010) == [15_503, 17_503, 20_003 + SECOND_WAIT]


def test_a_pulse_on_another_line_does_not_make_a_second_pulse_count():
    pulses = [(t_ms, "line_high", channel, 3) for t_ms, channel in ((12_000, 1), (13_000, 2), (14_000, 1))]
    assert Shelf(1, 0, short(10), *pulses).at(20_000).switches(10_010)[0] == (12_003 + FIRST_WAIT, -1)


def test_a_new_shortage_shortens_the_wait_of_a_channel_that_dropped_just_before_it():
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in (98_000, 100_000)]
    shelf = Shelf(1, 0, short(5), *dips, (102_000, "latch", 1), (102_100, "fail", 2), input_pin=True)
    assert shelf.at(110_000).switches(102_000)[0] == (102_105 + FIRST_WAIT, -1)


def test_an_early_try_is_only_one():
    outages = [(MINUTE + 90 * MINUTE * n, "outage", 0, HOUR_MS) for n in range(2)]
    deaths = [(3 * HOUR_MS, "fail", channel) for channel in (1, 2)]
    shelf = Shelf(1, 0, *outages, *deaths, remember=False).at(3 * HOUR_MS + MINUTE)
    assert [len(shelf.edges(channel, 3 * HOUR_MS)) for channel in (1, 2)] == [2, 2]


def test_while_settling_four_shortages_get_an_early_try_and_then_one_in_two_longest_waits():
    shortage, early = Shortage(Shelf(1, 0).settings, 0), []
    shortage.false_alarms = 2
    for t_ms in 0, 0, 0, 0, 0, 4 * HOUR_MS - 1, 4 * HOUR_MS:
        shortage.begin(t_ms, up=0, carrying=1, waits_are_long=True, settled=False)
        early.append(shortage.early)
        shortage.end(t_ms)
    assert early == [1, 1, 1, 1, 0, 0, 1]
