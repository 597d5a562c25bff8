"""What the readings make the controller do, on the twin. The plant says what really delivers."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pmbus_bench import MUXED, PLAIN, say, shelf, supply, telemetry, told
from twin_bench import DAY, WITH_INPUT_PIN, Bench

from rota.core.masks import channels_in
from rota.core.pmbus.witness import Caution
from rota_host.converter import Feeds
from rota_host.sim.plant import Fault
from rota_host.sim.supplies import Load

STATUS, VIN, VOUT, IOUT, POUT, PIN, RATING = 0x79, 0x88, 0x8B, 0x8C, 0x96, 0x97, 0xA7
NOTHING = {VOUT: 0, IOUT: 0, POUT: 0, PIN: 0}
IDLE = NOTHING | {VOUT: 0x1800}
FORTY_AMPERES = {STATUS: 0, VOUT: 0x1800, IOUT: 40, POUT: 480, PIN: 510}
DEAD_BEHIND_ITS_LINE = (1000, "line_high", 1), (5000, "fail", 1)
CABLE_OFF = [(5000, "line_low", channel) for channel in range(1, 7)]
WITH_BUS_OK = replace(WITH_INPUT_PIN, input_ok_pin=None, bus_ok_pin=15)


def unfit(twin):
    return channels_in(twin.supervisor.controller.evidence.unfit)


def go_silent(twin):
    for model in twin.pmbus.supplies:
        model.present = False


def go_corrupt(twin):
    for model in twin.pmbus.supplies:
        model.replies[0x8D] = [b"\0\0\0"] * 100  # one value of each reading


def go_blank(twin):
    for model in twin.pmbus.supplies:
        model.babble = b"\xff"


def get_stuck(twin):
    twin.pmbus.stuck = True


bad_buses = pytest.mark.parametrize("spoil", [go_silent, go_corrupt, go_blank, get_stuck])


def test_a_supply_that_is_dead_behind_a_stuck_line_stays_on_and_gets_a_spare():
    twin = shelf(*DEAD_BEHIND_ITS_LINE)
    assert twin.at(15_900).on() == [1, 2, 3, 4]
    assert (twin.at(17_000).on(), twin.delivering()) == ([1, 2, 3, 4, 5], 4)
    assert told(twin.at(40_000)) == [("warning", 1, "unfit"), ("supply_fault", 1, "over_voltage")]
    assert (twin.status()["alarms"], len(twin.switches(1000))) == (["supply_warning"], 1)
    found = supply(twin, 1)
    assert (found["unfit"], found["delivering"], found["fault_registers"]["status_word"]) == (
        True,
        False,
        0x8860,
    )
    assert (supply(twin, 2)["unfit"], supply(twin, 2)["delivering"]) == (False, True)
    assert ", unfit, " in twin.type("telemetry")


@pytest.mark.parametrize(
    ("words", "lacks", "dead"),
    [
        (NOTHING | {STATUS: 0}, (), True),
        (NOTHING, (STATUS, 0x78), True),
        (IDLE | {STATUS: 0x8860}, (), True),  # it senses the bus, beyond its diode
        ({STATUS: 0x8860}, (VOUT, IOUT, POUT), True),
        ({STATUS: 0x0840, VOUT: 0}, (IOUT, POUT), True),
        ({STATUS: 0x0800, VOUT: 0}, (IOUT, POUT), False),
        ({STATUS: 0, VOUT: 0, IOUT: 1}, (POUT, PIN), False),
        (IDLE | {STATUS: 0}, (), False),
        (IDLE | {STATUS: 0x0840}, (), True),
        (IDLE | {STATUS: 0x9840}, (), True),  # an under-voltage, or a reason of the maker's own
        (IDLE | {STATUS: 0x0803}, (), False),
        ({STATUS: 0x0840}, (IOUT, POUT), False),
        (IDLE | {STATUS: 0x8820}, (), False),  # an old flag
        ({STATUS: 0x0C40}, (0x81, IOUT, POUT), False),  # a fan stops no output
        ({STATUS: 0x8860}, (), False),  # beside 30 A
        ({VOUT: 0}, (), False),
    ],
)
def test_what_proves_a_running_supply_dead(words, lacks, dead):
    twin = shelf()
    say(twin, 1, words).lacks = set(lacks)
    assert (unfit(twin.at(10_000)), 5 in twin.on()) == ([1] * dead, dead)


@pytest.mark.parametrize(
    ("words", "lacks", "alive"),
    [
        (FORTY_AMPERES, (), True),
        (IDLE | {STATUS: 0}, (), True),
        (IDLE, (STATUS, 0x78), True),
        ({STATUS: 0}, (VOUT, IOUT, POUT), True),
        (FORTY_AMPERES | {STATUS: 0x8860}, (), False),
        ({STATUS: 0}, (IOUT, POUT), False),  # still 0 V
    ],
)
def test_what_proves_it_alive_again(words, lacks, alive):
    twin = shelf()
    say(twin, 1, NOTHING)
    say(twin.at(10_000), 1, words).lacks = set(lacks)
    assert unfit(twin.at(19_000)) == [1]
    assert (unfit(twin.at(22_000)), twin.on()) == (([], [1, 2, 3, 4]) if alive else ([1], [1, 2, 3, 4, 5]))


@pytest.mark.parametrize("trouble", ["over_voltage", "over_current", "heat"])
def test_cold_spares_that_report_a_shutdown_are_no_spares(trouble):
    twin = shelf().at(2000)
    twin.pmbus.supplies[4].conditions.add(trouble)
    assert (unfit(twin.at(14_000)), twin.status()["redundancy"]) == ([5], "full")
    twin.pmbus.supplies[5].conditions.add(trouble)
    status = twin.at(26_000).status()
    assert (status["redundancy"], status["alarms"]) == ("no_cold_spare", ["supply_warning"])
    assert (twin.on(), supply(twin, 6)["fault"]) == ([1, 2, 3, 4], trouble)


def test_a_cold_spare_with_a_mere_warning_is_still_a_spare():
    twin = shelf()
    twin.pmbus.supplies[4].conditions.add("temperature")
    say(twin, 6, {STATUS: 0x0C40}).lacks = {0x81}
    assert unfit(twin.at(14_000)) == []


def test_unfed_cold_spares_are_no_spares_until_their_input_is_back():
    twin = shelf((2000, "unfed", 5, 12_000), (2000, "unfed", 6, 12_000))
    assert (unfit(twin.at(14_000)), twin.status()["redundancy"]) == ([5, 6], "no_cold_spare")
    assert (unfit(twin.at(26_000)), twin.status()["redundancy"]) == ([], "full")
    assert {cause for _, _, cause in told(twin)} == {"input_lost"}


@pytest.mark.parametrize("flag", ["over_current", "input_lost"])
def test_a_flag_that_a_supply_has_worked_with_is_no_shutdown_until_it_comes_anew(flag):
    twin = shelf().at(1000)
    first = twin.pmbus.supplies[0]
    vars(first).update(latched={flag}, lacks={VIN})
    twin.at(6000).ask("rotate")
    assert (unfit(twin.at(22_000)), twin.on()) == ([], [2, 3, 4, 5])
    first.latched.clear()
    twin.at(26_000)
    first.latched.add(flag)
    assert unfit(twin.at(38_000)) == [1]


def test_flags_from_a_short_do_not_count_against_a_spare_that_has_started_since():
    twin = shelf((5000, "short", 0, 0)).at(5001)
    for model in twin.pmbus.supplies:
        model.conditions.add("over_current")  # these do not forget when they start
    assert (unfit(twin.at(50_000)), len(twin.on())) == ([], 4)


def test_an_unfit_spare_is_started_when_it_is_needed_and_its_line_outranks_old_readings():
    twin = shelf((15_000, "fail", 1)).at(1000)
    for channel in 5, 6:
        say(twin, channel, {STATUS: 0x8860})
    assert unfit(twin.at(14_000)) == [5, 6]
    go_silent(twin)
    assert (twin.at(16_000).delivering(), unfit(twin)) == (4, [6])
    assert supply(twin, 5)["warnings"] == []


@pytest.mark.parametrize("cmd", ["replace", "restore"])
def test_a_channel_that_is_put_back_is_not_unfit_on_old_readings(cmd):
    twin = shelf((2000, "fail", 6))
    assert unfit(twin.at(14_000)) == [6]
    go_silent(twin)
    twin.ask("remove", channel=6, force=True)
    assert (unfit(twin.wait(0)), twin.alarm) == ([], False)
    twin.befall("repair", 6).ask(cmd, channel=6)
    assert (unfit(twin.wait(1000)), twin.status()["redundancy"]) == ([], "full")


def test_a_channel_that_is_restored_before_it_has_left_starts_afresh_too():
    twin = shelf()
    for words in NOTHING, FORTY_AMPERES, NOTHING:
        say(twin, 1, words)
        twin.wait(12_000)
    twin.supervisor.telemetry.put_back(1, False)
    assert (unfit(twin), supply(twin, 1)["warnings"], twin.alarm) == ([], [], False)
    say(twin.wait(12_000), 1, FORTY_AMPERES)
    assert (unfit(twin), unfit(twin.wait(12_000))) == ([1], [])


def test_once_its_line_falls_it_is_an_ordinary_failure():
    twin = shelf((1000, "line_high", 1, 20_000), (5000, "fail", 1))
    assert unfit(twin.at(20_000)) == [1]
    assert (unfit(twin.at(40_000)), twin.on(), twin.status()["alarms"]) == ([], [2, 3, 4, 5], ["failed"])


def test_clear_wipes_the_flags_of_an_unfit_spare_and_not_of_an_unfit_supply_that_is_on():
    twin = shelf(*DEAD_BEHIND_ITS_LINE).at(1000)
    twin.pmbus.supplies[5].latched.add("over_voltage")
    assert unfit(twin.at(18_000)) == [1, 6]
    twin.ask("clear")
    assert (unfit(twin.wait(12_000)), twin.pmbus.supplies[0].writes) == ([1], [])


@bad_buses
def test_a_bad_bus_neither_sets_nor_clears_anything(spoil):
    spoilt, convinced = shelf(*DEAD_BEHIND_ITS_LINE, (2000, "fail", 6)), shelf((2000, "fail", 6))
    spoil(spoilt.at(1000))
    spoilt.pmbus.load_w = convinced.pmbus.load_w = 2500
    assert (unfit(spoilt.at(22_000)), spoilt.on()) == ([], [1, 2, 3, 4])
    spoil(convinced.at(14_000))
    convinced.pmbus.load_w = 100
    say(convinced, 6, {STATUS: 0x0840})
    assert (unfit(convinced.at(40_000)), convinced.on()) == ([6], [1, 2, 3, 4, 5])


def test_readings_that_a_long_switchover_has_made_stale_prove_nothing():
    twin = shelf(timing=replace(shelf().converter.timing, start_timeout_ms=20_000))
    say(twin, 2, NOTHING)
    twin.plant.schedule(Fault(3000, "slow", 5, 15_000))
    while not (twin.now_ms > 8000 and twin.pmbus.supplies[1]._now_ms > 8000):  # its third visit has begun
        twin.wait(1)
    twin.ask("rotate")
    assert unfit(twin.wait(15_250)) == []


@pytest.mark.parametrize(
    ("load_w", "needed"), [(2400, 3), (2410, 4), (3200, 4), (3210, 5), (4100, 6), (6000, 6)]
)
def test_an_overload_starts_spares_until_one_is_truly_spare(load_w, needed):
    twin = shelf()
    twin.pmbus.load_w = load_w
    assert twin.at(7900).on() == [1, 2, 3, 4]
    assert (telemetry(twin.at(10_000))["needed"], twin.delivering()) == (needed, min(needed + 1, 6))
    status = twin.status()
    assert status["redundancy"] == {3: "full", 4: "full", 5: "no_cold_spare", 6: "no_spare"}[needed]
    assert ("overload" in status["alarms"]) == (needed > 3)


def test_the_weakest_modules_count_first_and_unknown_ones_as_the_weakest():
    twin = shelf()
    twin.pmbus.load_w = 2700
    twin.pmbus.supplies[0].rating_w = 500
    for model in twin.pmbus.supplies[3:]:
        model.lacks = {RATING}
    assert telemetry(twin.at(10_000))["needed"] == 5  # 500 + 800 + 800 + 500 is too little


def test_an_unfit_module_does_not_set_the_capacity():
    twin = shelf((2000, "fail", 6))
    twin.pmbus.supplies[5].rating_w = 500
    assert [telemetry(twin.at(t_ms))["capacity_mw"] for t_ms in (3000, 14_000)] == [2_100_000, 2_400_000]


def test_a_surge_of_the_plant_s_load_is_an_overload_that_ends():
    twin = shelf((2000, "surge", 0, 12_000))
    twin.plant.load = Load(3, "latch")
    assert [twin.at(t_ms).delivering() for t_ms in (14_000, 26_000)] == [5, 4]


def test_an_overload_is_seen_while_the_channels_that_carry_it_are_on_probation():
    latches = [(10_000 * channel, "latch", channel) for channel in (1, 2, 3, 4)]
    twin = shelf(*latches, bus=PLAIN, recovery={"retry": "always", "probation_ms": 120_000}).at(50_000)
    twin.pmbus.load_w = 2500
    status = twin.wait(20_000).status()
    assert [channel["detail"] for channel in status["channels"]].count("probation") == 4
    assert "overload" in status["alarms"]


def test_a_load_that_comes_and_goes_keeps_its_spare():
    twin = shelf(bus=PLAIN)
    for load_w in [2500, 1000] * 4:
        twin.pmbus.load_w = load_w
        twin.wait(16_000)
    assert [change for _, change in twin.switches(1000)] == [5, -5, 5]
    assert twin.status()["alarms"] == ["overload"]
    twin.ask("clear")
    assert (twin.wait(4000).on(), twin.alarm) == ([1, 2, 3, 4], False)


@pytest.mark.parametrize("cmd", ["clear", "status"])
def test_a_supply_that_changes_its_story_keeps_its_spare_until_clear(cmd):
    twin = shelf(bus=PLAIN)
    for words in [NOTHING, FORTY_AMPERES] * 2:
        say(twin, 1, words)
        twin.wait(16_000)
    assert [change for _, change in twin.switches(1000)] == [5, -5, 5]
    twin.ask(cmd)
    assert unfit(twin.wait(4000)) == [1] * (cmd != "clear")


def readings_to_fall(caution, now):
    for _ in range(3):
        caution.observe(now, 1, 1)
    readings = 0
    while caution.level:
        caution.observe(now, 0, 0)
        readings += 1
    return readings


def test_each_relapse_within_a_day_takes_longer_to_end():
    caution = Caution(0)
    times = [n * (DAY - 1) for n in range(6)] + [6 * (DAY - 1) + 1]
    assert [readings_to_fall(caution, now) for now in times] == [3, 24, 192, 1536, 12_288, 12_288, 3]


@pytest.mark.parametrize(
    ("readings", "level"),
    [
        ([(6, 6), (6, 6), (0, None), (6, 6), (6, 6)], 5),
        ([(6, None)] * 3, 6),
        ([(6, 6), (6, 6), (6, 6), (7, 7), (7, 7)], 6),
        ([(3, 3), (0, None), (3, 4), (4, None), (3, 3)], 4),
        ([(3, 3), (3, 3), (4, 5), (3, 3), (3, 3)], 5),
        ([(3, 3), (3, 3), (5, None), (3, 3), (3, 3)], 5),
        ([(4, 4), (5, 5), (3, 3), (3, 3), (3, 3)], 3),
        ([(4, 4), (4, 4), (4, 4), (3, 3), (3, 3)], 4),
    ],
)
def test_a_level_rises_on_three_readings_in_a_row_and_falls_to_the_highest_of_three(readings, level):
    caution = Caution(5)
    for reading in readings:
        caution.observe(0, *reading)
    assert caution.level == level


def cycled(twin):
    return [(t_ms, -change) for t_ms, change in twin.switches(5000) if change < 0]


def test_supplies_that_deliver_behind_a_pulled_cable_are_not_cycled_and_their_load_is_weighed():
    twin, unread = shelf(*CABLE_OFF).at(40_000), shelf(*CABLE_OFF, bus=None).at(40_000)
    assert cycled(unread) and cycled(twin) == []
    assert telemetry(twin)["load_mw"] == 1_440_000


def test_at_no_load_nothing_is_known_and_all_is_as_without_a_bus():
    twin, unread = shelf(*CABLE_OFF), shelf(*CABLE_OFF, bus=None)
    twin.pmbus.load_w = 0
    assert twin.at(30_000).pins == unread.at(30_000).pins


@bad_buses
def test_the_veto_lapses_10_s_after_the_reading(spoil):
    twin = shelf(*CABLE_OFF).at(14_000)
    read_ms = 14_000 - max(one["age_ms"] for one in telemetry(twin)["channels"])
    spoil(twin)
    assert cycled(twin.at(23_000))[0][0] == read_ms + 10_000


def test_the_veto_lapses_although_no_round_can_run():
    twin = shelf(*CABLE_OFF).at(14_000)
    twin.supervisor.controller.busy = lambda: True
    twin.supervisor.deadline = 14_000
    assert 21_000 < cycled(twin.at(23_000))[0][0] < 23_000


def switched_until_up(twin):
    """The spares go off later with a bus than without."""
    up_ms = next(t_ms for t_ms, _, good in twin.at(30_000).pins if t_ms > 5100 and good.bit_count() >= 4)
    return [pins for pins in twin.pins if pins[0] <= up_ms]


@bad_buses
def test_a_bus_that_goes_bad_with_a_short_does_not_delay_the_recovery(spoil):
    twin, unread = (shelf((5000, "short", 0, 0), bus=bus).at(4999) for bus in (MUXED, None))
    spoil(twin)
    assert switched_until_up(twin) == switched_until_up(unread) and twin.delivering() >= 4


@pytest.mark.parametrize("status", [0x4850, 0x0840])
def test_a_latched_supply_whose_sensors_have_frozen_is_cycled(status):
    twin, unread = (shelf((5000, "short", 0, 0), bus=bus) for bus in (MUXED, None))
    for channel in range(1, 7):
        say(twin.at(5000), channel, FORTY_AMPERES | {STATUS: status})
    assert switched_until_up(twin) == switched_until_up(unread) and twin.delivering() >= 4


STORIES = [
    {},
    NOTHING,
    NOTHING | {STATUS: 0x8860},
    {STATUS: 0x2848, VIN: 0},
    FORTY_AMPERES,
    IDLE,
    {RATING: 200},
]
story = st.sampled_from(STORIES) | st.dictionaries(
    st.sampled_from([STATUS, VIN, VOUT, IOUT, POUT, PIN, RATING, 0x00, 0x19, 0x9E]), st.integers(0, 0xFFFF)
)
# What each supply says, the state of the bus, and for how long.
acts = st.lists(
    st.tuples(
        st.lists(story, min_size=6, max_size=6) | story.map(lambda one: [one] * 6),
        st.sampled_from([None] * 4 + [go_silent, go_corrupt, go_blank, get_stuck]),
        st.sampled_from([1500, 13_000, 13_000]),
    ),
    min_size=3,
    max_size=3,
)
seeded = settings(derandomize=True, deadline=None, max_examples=12, database=None)


def loaded(*faults, bus=PLAIN, **changes):
    """Its supplies latch off if fewer than three share the load."""
    twin = Bench(*faults, pmbus=bus, **changes)
    twin.plant.load = Load(3, "latch", connects_ms=1000)
    return twin


def play(twin, script):
    for stories, spoil, length_ms in script:
        twin.pmbus.stuck = False
        for channel, words in enumerate(stories, 1):
            vars(twin.pmbus.supplies[channel - 1]).update(says={}, replies={}, present=True, babble=b"")
            say(twin, channel, words)
        if spoil:
            spoil(twin)
        twin.wait(length_ms)
    return twin


def test_after_a_boot_the_spares_stay_on_for_three_rounds_and_raise_no_alarm():
    twin = loaded(policy="none").at(8000)
    status = twin.status()
    assert (len(twin.on()), status["mode"], status["redundancy"]) == (6, "take_over", "full")
    assert (status["alarms"], telemetry(twin)["needed"]) == ([], 3)
    assert (twin.at(9000).on(), twin.status()["plan_switches"], told(twin)) == ([1, 2, 3, 4], 0, [])


@pytest.mark.parametrize("dead", [0, 2])
@pytest.mark.parametrize("outage_ms", [0, 40_000])
def test_a_reset_takes_away_no_spare_that_the_readings_had_started(dead, outage_ms):
    hidden = [(1000, kind, channel) for channel in range(1, dead + 1) for kind in ("line_high", "fail")]
    twin = loaded(*hidden, policy="none", wiring=WITH_INPUT_PIN)
    twin.plant.load.needed, twin.pmbus.load_w = (3, 2000) if dead else (5, 3500)
    twin.at(20_000).befall("outage", 0, outage_ms).wait(500).reset()
    down_ms = twin.plant.down_ms(twin.wait(outage_ms + 1000).now_ms)
    assert twin.wait(20_000).status()["mode"] == "steady"
    assert (twin.switches(1000), twin.plant.down_ms(twin.now_ms)) == ([], down_ms)


@pytest.mark.parametrize(("load_w", "needed"), [(2390, 3), (3500, 5)])
def test_after_a_boot_silent_supplies_are_taken_to_share_the_load(load_w, needed):
    twin = loaded(policy="none")
    twin.plant.load.needed, twin.pmbus.load_w = needed, load_w
    twin.pmbus.supplies[0].present = twin.pmbus.supplies[1].present = False
    assert (twin.at(20_000).delivering(), telemetry(twin)["load_mw"]) == (needed + 1, None)


def test_spares_that_have_brought_a_grown_load_back_stay_on():
    twin = loaded(policy="none").at(20_000)
    twin.plant.load, twin.pmbus.load_w = Load(5, "limit"), 3500
    twin.befall("surge", 0, 1).wait(20_000)
    assert (twin.switches(20_000), twin.plant.load_is_up) == ([(20_006, 5), (20_006, 6)], True)


@pytest.mark.parametrize("outage_ms", [0, 500])
def test_lines_that_fall_and_lie_again_cost_their_dead_supplies_no_spare(outage_ms):
    twin = loaded(policy="none", wiring=WITH_INPUT_PIN)
    for channel in 1, 2:
        twin.befall("line_high", channel).befall("fail", channel)
    twin.at(20_000).befall("outage", 0, outage_ms).befall("glitch", 1, 600).befall("glitch", 2, 600)
    down_ms = twin.plant.down_ms(twin.at(21_000).now_ms)
    assert (twin.at(50_000).delivering(), twin.plant.down_ms(50_000)) == (4, down_ms)
    assert not {-5, -6} & {change for _, change in twin.switches(1000)}


def test_only_force_lets_the_spares_of_a_load_that_is_no_longer_known_go_off():
    twin = loaded(policy="none")
    twin.plant.load.needed, twin.pmbus.load_w = 5, 3500
    twin.at(20_000).pmbus.supplies[0].present = False
    twin.at(25_000).ask("clear")
    assert (len(twin.wait(1000).on()), twin.plant.down_ms(twin.now_ms)) == (6, 0)
    twin.plant.load.needed, twin.pmbus.load_w = 3, 1000
    twin.ask("clear", force=True)
    assert twin.wait(4000).on() == [1, 2, 3, 4]


@bad_buses
def test_a_bad_bus_does_not_keep_the_spares_on(spoil):
    twin = loaded(policy="none")
    spoil(twin)
    assert twin.at(9500).on() == [1, 2, 3, 4]


def test_readings_that_never_make_up_their_mind_keep_the_spares_on_for_30_s():
    twin = loaded(policy="none")
    for t_ms, load_w in zip(range(2000, 30_001, 4000), [2500, 1000] * 4, strict=True):
        twin.at(t_ms - 1).pmbus.load_w = load_w
    assert (len(twin.on()), twin.at(30_000).on()) == (6, [1, 2, 3, 4])


@seeded
@given(acts, st.booleans(), st.integers(2000, 30_000), st.integers(1, 6), st.sampled_from([7000, 20_000]))
def test_no_replies_drop_the_load_or_cost_it_its_hot_spare(script, feeds, t_ms, channel, period_ms):
    fault = (t_ms, "lost_feed", channel, 5000) if feeds else (t_ms, "fail", channel)
    twin = loaded(period_ms=period_ms, feeds=Feeds(tuple("ABCABC")) if feeds else None)
    twin.plant.feeds, twin.plant._feed_lost_until = [0b001001, 0b010010, 0b100100], [0] * 3
    twin.plant.schedule(Fault(*fault))
    play(twin, script).at(max(twin.now_ms, t_ms + 8000))
    assert twin.plant.down_ms(twin.now_ms) == 0 and twin.delivering() >= 4
    assert twin.supervisor.telemetry.readings()["error"] is None


@seeded
@given(acts, st.integers(2000, 20_000))
def test_no_replies_keep_a_latched_shelf_down_against_its_bus_ok_line(script, t_ms):
    short = (t_ms, "short", 0, 100)
    twin, unread = (loaded(short, bus=bus, wiring=WITH_BUS_OK, policy="none") for bus in (PLAIN, None))
    end_ms = max(play(twin, script).now_ms, t_ms + 15_000)
    assert twin.at(end_ms).plant.load_is_up
    assert 0 < twin.plant.down_ms(end_ms) <= unread.at(end_ms).plant.down_ms(end_ms)
