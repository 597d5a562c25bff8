"""What holds the next turn of a shortage back, and which channels the bus is taken to rest on."""

import pytest
from loaded_bench import LoadedShelf, cable_off
from twin_bench import Shelf

from rota.core.bus import Bus
from rota.core.lines import levels_of
from rota.core.masks import channels_in
from rota.core.shortage import Shortage
from rota.core.turns import Turns

SETTINGS = Shelf(3, 0).settings
WINDOW_MS, START_MS, GRACE_MS, TURN_MS = 500, 3000, 4000, 5000


def after_a_turn_of_channel_1():
    shortage = Shortage(SETTINGS, 0)
    shortage.begin(0, up=0, carrying=0b1111, waits_are_long=False, settled=True)
    turns = Turns(SETTINGS, shortage, 0)
    assert next_turn(turns, 0, 0b1111) == 0b1
    return turns


def next_turn(turns, now, dark=0b1100):
    turn = turns.choose(now, dark, channels_in(dark), 0)
    if turn:
        turns.begin(turn, now + SETTINGS.off_time_ms)
    return turn


@pytest.mark.parametrize(("up", "hold_ms"), [(0b01, WINDOW_MS), (0b10, START_MS)])
def test_a_line_that_comes_up_holds_the_next_turn_and_for_longer_if_it_was_not_cycled(up, hold_ms):
    turns = after_a_turn_of_channel_1()
    turns.observe(4900, up, too_few=True)
    assert [next_turn(turns, 4900 + hold_ms + ms) for ms in (-1, 0)] == [0, 0b100]


@pytest.mark.parametrize(("up_ms", "turn"), [(TURN_MS - 1, 0b1100), (TURN_MS, 0b100)])
def test_only_channels_that_come_up_in_their_turn_make_the_next_one_larger(up_ms, turn):
    turns = after_a_turn_of_channel_1()
    turns.observe(3000, 0b1, too_few=True)
    assert next_turn(turns, 10_000, 0b1110) == 0b10
    turns.observe(10_000 + up_ms, 0b11, too_few=True)
    assert next_turn(turns, 20_000) == turn


def dip(turns, now, length_ms=100):
    """Returns whether it has put the next turn off."""
    turns.note_input(now - length_ms, input_ok=False, too_few=True)
    turns.note_input(now, input_ok=True, too_few=True)
    return turns.grace_end_ms == now + GRACE_MS


def test_only_the_first_dip_of_each_turn_and_of_each_shortage_puts_the_next_turn_off():
    turns = after_a_turn_of_channel_1()
    assert [dip(turns, 1000), dip(turns, 2000)] == [True, False]
    assert next_turn(turns, 10_000)
    assert [dip(turns, 11_000), dip(turns, 12_000)] == [True, False]
    turns.observe(20_000, 0b111, too_few=False)
    assert dip(turns, 30_000)


def test_a_channel_that_comes_up_after_an_outage_is_no_credit_to_its_turn():
    turns = after_a_turn_of_channel_1()
    dip(turns, 2500, length_ms=2000)
    turns.observe(4900, 0b1, too_few=True)
    assert [next_turn(turns, 4900 + START_MS + ms) for ms in (-1, 0)] == [0, 0b100]


class Witnesses(Bus):
    def __init__(self):
        self.channels = Shelf(3, 0).at(0).supervisor.controller.channels
        super().__init__(SETTINGS, self.channels)

    def see(self, now, up, bus_ok, input_ok=True):
        too_few = up.bit_count() < SETTINGS.main_channels
        self.channels.lines.begin(levels_of(SETTINGS.channels, up, input_ok, bus_ok))
        vars(self.channels).update(up=up, too_few=too_few, short=too_few or not bus_ok)
        self.observe(now)
        return self


@pytest.mark.parametrize(("gap_ms", "rests_on"), [(WINDOW_MS, 0b110), (WINDOW_MS + 1, 0b100)])
def test_the_bus_rests_on_all_that_went_off_just_before_it_fell(gap_ms, rests_on):
    bus = Witnesses()
    bus.note_release(0, 0b010)
    bus.note_release(gap_ms, 0b100)
    assert bus.see(gap_ms + WINDOW_MS, 0, bus_ok=False).rests_on == rests_on


def test_it_rests_on_each_until_its_line_is_good_or_the_spares_are_released():
    bus = Witnesses()
    for now, channels in ((0, 0b011), (10_000, 0b100)):
        bus.note_release(now, channels)
        bus.see(now + 10, 0, bus_ok=False)
    assert bus.see(20_000, 0b010, bus_ok=True).rests_on == 0b101
    assert (bus.release_spares(), bus.rests_on) == (True, 0)


def test_a_fall_with_the_input_away_is_not_blamed_on_a_switch_off_when_the_input_returns():
    bus = Witnesses()
    bus.note_release(0, 0b1)
    bus.see(10, 0, bus_ok=False, input_ok=False).see(100, 0, bus_ok=False)
    assert (bus.needs_spares, bus.rests_on) == (False, 0)


def test_a_dispute_ends_when_the_two_agree_and_cycling_is_then_allowed():
    bus = Witnesses().see(0, 0, bus_ok=True).see(START_MS, 0, bus_ok=True)
    assert (bus.disputed, bus.forbids_cycling) == (True, True)
    bus.see(10_000, 0, bus_ok=False)
    assert (bus.disputed, bus.forbids_cycling) == (False, False)


def test_a_module_that_is_put_back_no_longer_counts_as_carrying_the_bus():
    bus = Witnesses()
    bus.note_release(0, 0b111)
    bus.note_put_back(0b001)
    assert bus.see(10, 0, bus_ok=False).rests_on == 0b110
    bus.note_put_back(0b010)
    assert bus.rests_on == 0b100


def wired(*faults):
    return LoadedShelf(2, 2, *faults, bus_pin=True)


def test_a_switch_on_is_never_blamed_for_a_fall_of_the_bus():
    shelf = wired((10_000, "fail", 1), (10_100, "bus_line_low", 0, 20)).at(11_000)
    assert "needs_spares" not in shelf.status()["alarms"]


def test_each_fall_of_bus_ok_is_one_disturbance_however_long_it_lasts():
    shelf = wired((10_000, "bus_line_low", 0, 5000), (20_000, "bus_line_low", 0, 20)).at(21_000)
    assert shelf.seen("unstable", "t_ms") == [20_005]


def test_nothing_is_cycled_while_bus_ok_is_up_against_the_lines():
    assert wired(*cable_off(5, 10_000)).at(30_000).switches(10_000) == [(10_005, 4), (10_005, 5)]
