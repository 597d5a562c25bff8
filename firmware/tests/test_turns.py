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


def fall_after_a_release(bus, now, late_ms):
    bus.note_release(now, 0b11)
    return bus.see(now + late_ms, 0, bus_ok=False).see(now + 5000, 0b1100, bus_ok=True).needs_spares


@pytest.mark.parametrize(("late_ms", "blamed"), [(SETTINGS.stop_timeout_ms, True), (3001, False)])
def test_a_late_fall_is_blamed_when_it_recurs_within_the_stop_timeout(late_ms, blamed):
    bus = Witnesses()
    assert [fall_after_a_release(bus, now, late_ms) for now in (0, 10_000)] == [False, blamed]


@pytest.mark.parametrize(("replaced", "blamed"), [(0b01, True), (0b11, False)])
def test_a_new_module_is_not_blamed_for_the_old_one_s_late_fall(replaced, blamed):
    bus = Witnesses()
    bus.note_put_back(0b100)
    assert not fall_after_a_release(bus, 0, 1000)
    bus.note_put_back(replaced)
    assert fall_after_a_release(bus, 10_000, 1000) == blamed


@pytest.mark.parametrize(("up_ms", "counted_ms"), [(START_MS - 1, 1000), (START_MS, 0)])
def test_the_time_down_adds_up_until_a_recovery_has_held(up_ms, counted_ms):
    bus = Witnesses().see(0, 0, bus_ok=False).see(1000, 0b111, bus_ok=True)
    assert bus.down_since_ms is None
    assert bus.see(1000 + up_ms, 0, bus_ok=False).down_since_ms == 1000 + up_ms - counted_ms


def test_lines_that_come_up_are_no_news_after_four_quick_relapses_in_a_row():
    shortage, now, news = Shortage(SETTINGS, 0), 0, []
    for gap_ms in [START_MS, *[START_MS - 1] * 4, START_MS, *[0] * 3]:
        now += gap_ms
        shortage.begin(now, up=0, carrying=0b1111, waits_are_long=False, settled=True)
        news.append(shortage.observe(0b1, turn_is_on=False))
        shortage.end(now)
    assert news == [1, 1, 1, 1, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(("in_its_turn", "left_dark", "false_alarms"), [(True, 0b0100, 0), (False, 0, 1)])
def test_only_a_turn_that_ends_a_shortage_earns_the_dark_carriers_a_try(in_its_turn, left_dark, false_alarms):
    shortage = Shortage(SETTINGS, 0)
    shortage.begin(0, up=0, carrying=0b10111, waits_are_long=False, settled=True)
    shortage.note_turn(0b01111)
    shortage.observe(0b00011, in_its_turn)
    assert (shortage.end(5000), shortage.false_alarms) == (left_dark, false_alarms)
