"""What operators of redundant supplies have met, judged by what the supplies deliver."""

import pytest
from twin_bench import DAY, MINUTE, Shelf

from rota_host.converter import HOUR_MS


@pytest.mark.parametrize(("main", "cold"), [(3, 2), (1, 0), (3, 0), (11, 0), (31, 0), (9, 2)])
@pytest.mark.parametrize("input_pin", [False, True])
def test_supplies_latched_off_by_a_short_come_back(main, cold, input_pin):
    shelf = Shelf(main, cold, (5000, "short"), input_pin=input_pin)
    assert shelf.at(5100).delivering() == 0
    assert shelf.at(35_000).delivering() >= main
    assert shelf.at(65_000).delivering() > main
    status = shelf.at(HOUR_MS).status()
    assert (status["out_of_service"], status["alarms"]) == ([], [])


def test_each_feed_is_switched_off_in_turn():
    first = [(5000, "unfed", channel, 15_000) for channel in (1, 3, 5)]
    shelf = Shelf(2, 3, *first, *[(30_000, "unfed", channel) for channel in (2, 4, 6)])
    assert shelf.at(30_400).delivering() == 3


def test_a_channel_condemned_by_a_glitch_is_the_last_resort():
    shelf = Shelf(1, 0, (10_000, "glitch", 1, 8), (11_000, "fail", 2), input_pin=True)
    assert shelf.at(11_305).delivering() == 1


def test_power_good_bounces_as_it_rises():
    shelf = Shelf(3, 2, *[(0, "bounce", channel, 20) for channel in range(1, 7)], (6000, "fail", 2))
    status = shelf.at(20_000).status()
    assert (shelf.seen("failure", "channel"), status["redundancy"]) == ([2], "full")
    assert shelf.switches(1000) == [(6005, 5), (6005, -2)]


def test_cords_go_in_one_by_one():
    shelf = Shelf(3, 2, *[(0, "unfed", channel, (channel - 1) * 5000) for channel in range(2, 7)])
    status = shelf.at(2 * MINUTE).status()
    assert (status["redundancy"], status["out_of_service"]) == ("full", [])


def test_power_good_pulses_faster_than_the_debounce():
    shelf = Shelf(3, 2, *[(t_ms, "glitch", 2, 4) for t_ms in range(5000, 7000, 5)]).at(6000)
    assert shelf.switches(1000) == [(5039, 5), (5039, -2)]
    assert shelf.seen("failure", "channel", "cause") == [(2, "noisy")]
    assert shelf.alarm


def test_empty_slots_are_not_spares():
    shelf = Shelf(3, 2, (0, "fail", 5), (0, "fail", 6))
    assert shelf.at(2000).status()["redundancy"] == "no_cold_spare"
    status = shelf.at(15_000).status()
    assert (status["redundancy"], status["alarms"]) == ("no_cold_spare", ["failed"])
    assert shelf.seen("redundancy", "level") == ["no_cold_spare"]


def test_a_dead_replacement_is_found_at_once():
    shelf = Shelf(2, 1, (5000, "fail", 2))
    shelf.at(15_000).ask("remove", channel=2)
    shelf.at(20_000).ask("replace", channel=2)
    assert shelf.at(22_000).status()["redundancy"] == "no_cold_spare"
    assert shelf.at(24_000).status()["alarms"] == ["failed"]


def test_a_stuck_line_does_not_count_after_a_reset():
    faults = (10_000, "fail", 4), (10_000, "line_high", 4), (20_000, "fail", 1)
    shelf = Shelf(2, 1, *faults, input_pin=True).at(30_000)
    shelf.power_off()
    shelf.at(30_500).power_on()
    assert {shelf.wait(1000).status()["redundancy"] for _ in range(100)} == {"no_spare"}


def test_a_hiccuping_channel_does_not_wipe_the_log():
    deaths = [(1000 + 2000 * channel, "fail", channel) for channel in (1, 2, 3)]
    shelf = Shelf(3, 2, *deaths, (10_000, "hiccup", 4, 10 * MINUTE), input_pin=True).at(11 * MINUTE)
    assert shelf.seen("failure", "channel")[:3] == [1, 2, 3]
    assert len(shelf.events) < 70
    assert shelf.status()["repeats"] > 1000


def test_a_flapping_input_does_not_spend_the_switches():
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in range(5000, 605_000, 5000)]
    shelf = Shelf(3, 2, *dips, input_pin=True).at(605_000)
    assert [change for _, change in shelf.switches(5000)] == [5, 6, -5, -6, 5, 6]
    assert shelf.status()["alarms"] == ["unstable"]
    assert (shelf.at(611_000).on(), shelf.alarm) == ([1, 2, 3, 4], False)


def test_trying_a_dead_channel_is_cheap():
    shelf = Shelf(3, 0, (5000, "fail", 2)).at(DAY)
    assert 50 < len(shelf.switches(5000)) <= 100
    assert len(shelf.at(2 * DAY).switches(DAY)) <= 24
    assert shelf.fewest_good(1000) == 3


def test_a_plain_failure_costs_the_patents_two_switches():
    assert len(Shelf(3, 2, (10_000, "fail", 2), remember=False).at(30 * DAY).switches(10_000)) == 2
