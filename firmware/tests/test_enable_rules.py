"""The rules of docs/internals/controller.md that keep a channel on, each where no other rule would."""

import pytest
from twin_bench import MINUTE, Shelf

SETTLING = (5000, "input_dip", 0, 20), (7000, "input_dip", 0, 20)


def test_a_leaving_channel_stays_on_through_a_long_shortage():
    cuts = [(10_000, "unfed", channel, 20_000) for channel in (1, 2)]
    shelf = Shelf(2, 1, (1000, "fail", 4), *cuts, recovery={"retry": "never"}).at(5000)
    shelf.ask("remove", channel=1, force=True)
    assert shelf.at(30_000).edges(1) == []


def test_a_removed_channel_goes_off_only_once_the_input_is_back():
    shelf = Shelf(2, 1, (5000, "input_dip", 0, 10_000), input_pin=True).at(4900)
    shelf.ask("remove", channel=1, force=True)
    assert shelf.at(MINUTE).edges(1) == [15_005]


def test_a_dark_channel_goes_off_only_to_be_cycled_while_the_input_settles():
    shelf = Shelf(2, 2, *SETTLING, (10_000, "fail", 2), input_pin=True).at(16_000)
    assert shelf.edges(2) == [13_505, 15_505]


def test_a_fall_that_is_being_debounced_does_not_hold_up_a_spare():
    shelf = Shelf(3, 2, (5000, "fail", 1), (5003, "glitch", 2, 4)).at(6000)
    assert shelf.switches(1000) == [(5005, 5)]


def test_a_stuck_channel_in_use_stays_on_until_a_hot_spare_is_ready():
    shelf = Shelf(1, 1, (1000, "line_high", 3)).at(5000)
    shelf.ask("remove", channel=1, force=True)
    assert shelf.at(6000).status()["alarms"] == ["no_spare", "stuck_on"]
    shelf.ask("restore", channel=1)
    assert shelf.at(8000).edges(3) == [5000, 6405]


def ripple(channel, end_ms):
    return [(t_ms, "glitch", channel, 1) for t_ms in range(6000, end_ms, 90)]


def test_a_rippling_line_is_not_cycled_with_the_load_short():
    assert Shelf(1, 0, (5000, "fail", 1), *ripple(2, 20_000)).at(20_000).edges(2) == []


def test_two_lines_can_be_noisy_at_once():
    shelf = Shelf(1, 0, *ripple(1, 8000), *ripple(2, 8000)).at(7900)
    assert shelf.seen("noisy", "channel") == [1, 2]
    assert [channel["good"] for channel in shelf.status()["channels"]] == [False, False]


@pytest.mark.parametrize(("unfed_ms", "edges"), [(3224, []), (3226, [13_525])])
def test_a_line_that_is_rising_is_not_cycled(unfed_ms, edges):
    shelf = Shelf(1, 0, (10_000, "unfed", 2, unfed_ms)).at(5000)
    shelf.ask("remove", channel=1, force=True)
    assert shelf.at(14_000).edges(2) == edges


def test_a_rippling_line_is_not_cycled_with_the_load_up():
    assert Shelf(1, 0, *ripple(2, 20_000)).at(20_000).edges(2) == []


def test_a_stuck_channel_that_has_just_been_let_go_is_on_again_as_soon_as_it_is_needed():
    shelf = Shelf(1, 1, (1000, "line_high", 3), (7000, "fail", 2)).at(5000)
    shelf.ask("remove", channel=1, force=True)
    shelf.at(6000).ask("restore", channel=1)
    assert shelf.at(7500).edges(3) == [5000, 6405, 7005]
