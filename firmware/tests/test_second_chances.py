"""Last resort, retries, probation and the three retry policies."""

import itertools
from dataclasses import asdict

import pytest
from twin_bench import DAY, MINUTE, Shelf

from rota.core.settings import DEFAULTS
from rota_host.converter import HOUR_MS, Converter, Recovery, Timing
from rota_host.sim.plant import Fault

NEVER, ALWAYS = {"retry": "never"}, {"retry": "always"}


def test_a_settings_file_without_the_recovery_keys_gets_the_hosts_defaults():
    assert {
        "hot_spares": Converter.hot_spares,
        "at_power_up": Converter.at_power_up,
        **asdict(Recovery()),
    } == DEFAULTS


def test_waits_grow_and_each_cycle_is_long_enough_to_clear_a_latch():
    edges = Shelf(3, 0, (5000, "fail", 2)).at(DAY).edges(2)
    gaps = [later - earlier for earlier, later in itertools.pairwise(edges)]
    assert edges[0] == 8505 and set(gaps[::2]) == {2000}
    assert gaps[1::2][:21] == [7500, 11_500, 19_500, 35_500, *[67_500] * 15, 131_500, 259_500]
    assert gaps[1::2][-1] == 2 * HOUR_MS + 3500


def test_a_latched_hot_spare_rejoins_after_its_probation_with_a_new_plan():
    shelf = Shelf(3, 0, (5000, "latch", 2)).at(40_809)
    status = shelf.status()
    assert (status["redundancy"], status["alarms"], status["out_of_service"]) == (
        "no_cold_spare",
        ["failed"],
        [2],
    )
    assert (status["channels"][1]["state"], status["channels"][1]["detail"]) == ("failed", "probation")
    status = shelf.at(40_810).status()
    assert (status["queue"], status["alarms"]) == ([1, 3, 4, 2], [])
    story = [(e["t_ms"], e["event"]) for e in shelf.events if e["t_ms"] > 6000 and e["event"] != "redundancy"]
    assert story == [(8505, "retry"), (10_810, "probation"), (40_810, "rejoined"), (40_810, "plan")]
    assert (status["channels"][1]["switches"], status["recovery_switches"]) == (2, 2)


def test_status_says_when_the_next_try_is():
    channels = Shelf(3, 0, (5000, "fail", 2)).at(14_000).status()["channels"]
    assert [channel["next_try_ms"] for channel in channels] == [None, 18_005, None, None]


def test_a_channel_that_keeps_relapsing_waits_longer():
    latches = [(t_ms, "latch", 2) for t_ms in range(5000, DAY, 50_000)]
    shelf = Shelf(3, 0, *latches, remember=False).at(DAY)
    assert len(shelf.edges(2)) <= 100
    assert len(shelf.events) < 100


def test_supplies_that_trip_as_soon_as_they_start_are_not_cycled_without_end():
    latches = [(t_ms, "latch", c) for t_ms in range(5000, 2 * HOUR_MS, 1700) for c in (1, 2, 3, 4)]
    shelf = Shelf(3, 0, *latches, remember=False).at(2 * HOUR_MS)
    assert all(20 < len(shelf.edges(channel)) < 70 for channel in (1, 2, 3, 4))


def trip_under_overload(shelf):
    """Supplies that deliver for 50 ms without enough others latch off."""

    def watch(t_ms, enables, good):
        if 0 < good.bit_count() < shelf.converter.main_channels:
            checks.append(t_ms + 50)

    checks, shelf.on_pins = [], watch
    while shelf.now_ms < 35_000:
        shelf.wait(10)
        if checks and checks[0] <= shelf.now_ms:
            del checks[0]
            if shelf.delivering() < shelf.converter.main_channels:
                shelf.plant.schedule(Fault(shelf.now_ms + 1, "short"))


@pytest.mark.parametrize(("main", "cold"), [(2, 0), (3, 0), (3, 2), (11, 0)])
def test_supplies_that_trip_when_they_start_alone_are_restarted_together(main, cold):
    shelf = Shelf(main, cold, (5000, "short")).at(5100)
    trip_under_overload(shelf)
    assert shelf.delivering() > main


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length_ms", "period_ms"), [(5000, 5 * MINUTE), (10_000, MINUTE), (MINUTE, 11 * MINUTE)]
)
@pytest.mark.parametrize(
    ("main", "cold", "feed"), [(2, 1, (1, 2, 3, 4)), (2, 0, (1, 2)), (2, 1, (1, 3)), (1, 0, (1,))]
)
def test_a_feed_that_keeps_going_away_costs_few_switches(main, cold, feed, length_ms, period_ms):
    cuts = [(t_ms, "unfed", c, length_ms) for t_ms in range(50_000, DAY, period_ms) for c in feed]
    shelf = Shelf(main, cold, *cuts, remember=False).at(DAY)
    assert max(len(shelf.edges(channel)) for channel in range(1, main + cold + 2)) <= 100


def test_a_short_soon_after_a_long_outage_is_healed_as_fast():
    shelf = Shelf(3, 0, (5000, "outage", 0, 5 * HOUR_MS), (5 * HOUR_MS + 15_000, "short"), remember=False)
    assert shelf.at(5 * HOUR_MS + 27_000).delivering() >= 3


def test_tries_are_forgotten_after_a_day():
    faults = (5000, "unfed", 2, HOUR_MS), (DAY, "latch", 2), (3 * DAY, "latch", 2)
    edges = Shelf(3, 0, *faults, remember=False).at(4 * DAY).edges(2, DAY)
    assert edges[0] > DAY + 10 * MINUTE and edges[2] == 3 * DAY + 3505


def test_every_short_is_healed_as_fast_as_the_first():
    shelf = Shelf(3, 0, *[(n * 2 * MINUTE, "short") for n in range(1, 40)])
    assert min(shelf.at(n * 2 * MINUTE + 12_000).delivering() for n in range(1, 40)) >= 3


def test_a_new_failure_after_a_long_calm_ends_an_old_wait():
    shelf = Shelf(2, 1, (0, "unfed", 4, DAY), (DAY + 1000, "fail", 1), remember=False)
    assert shelf.at(DAY + 999).states()[3] == "failed"
    assert shelf.at(DAY + 1305).delivering() == 3


@pytest.mark.parametrize("main", [1, 3, 11])
@pytest.mark.parametrize("cold", [0, 2])
def test_the_load_stays_up_when_the_power_good_cable_comes_off(main, cold):
    shelf = Shelf(main, cold, *[(5000, "line_low", c) for c in range(1, main + cold + 2)]).at(1000)
    fewest = []
    shelf.on_step = lambda: fewest.append(shelf.delivering())
    assert len(shelf.at(HOUR_MS).switches(6000)) > 40
    assert min(fewest) >= main


def test_a_bounce_on_the_one_line_that_is_left_does_not_drop_the_load():
    shelf = Shelf(2, 1, *[(10_000, "line_low", c) for c in (1, 2, 3)], (10_360, "glitch", 4, 20)).at(1000)
    fewest = []
    shelf.on_step = lambda: fewest.append(shelf.delivering())
    shelf.at(10 * MINUTE)
    assert min(fewest) >= 2


def test_a_loss_does_not_cut_short_a_try_that_is_under_way():
    shelf = Shelf(1, 0, (0, "fail", 2), (8000, "repair", 2), (8100, "fail", 1))
    assert shelf.at(8400).delivering() == 1
    assert shelf.edges(2, 8000) == []


def test_a_channel_that_rejoins_still_has_to_be_good_for_the_overlap():
    changes = {"recovery": {"probation_ms": 1000}, "timing": Timing(overlap_ms=5000)}
    shelf = Shelf(1, 1, (6000, "unfed", 3, 8000), **changes).at(9000)
    assert shelf.ask("remove", channel=1, force=True)["ok"]
    rejoined_ms = shelf.at(MINUTE).seen("rejoined", "t_ms")[0]
    assert shelf.edges(1) == [rejoined_ms + 4000]


def test_restart_together_cycles_all_at_once():
    shelf = Shelf(3, 0, (5000, "latch", 1), (5002, "short"), recovery={"restart_together": True}).at(11_000)
    assert shelf.switches(1000) == [(8507, -c) for c in (1, 2, 3, 4)] + [(10_507, c) for c in (1, 2, 3, 4)]


def test_restart_together_waits_for_a_line_that_has_only_just_fallen():
    faults = (0, "unfed", 1), (0, "unfed", 2), (600, "line_low", 3)
    shelf = Shelf(2, 0, *faults, recovery={"restart_together": True}).at(5000)
    assert shelf.switches(1) == [(4105, -channel) for channel in (1, 2, 3)]


def test_no_enable_is_cycled_while_input_ok_is_down_or_straight_after():
    shelf = Shelf(3, 0, (5000, "short"), (5000, "input_dip", 0, HOUR_MS), input_pin=True).at(2 * HOUR_MS)
    assert shelf.switches(1000)[0] == (HOUR_MS + 5005 + 4000, -1)
    assert shelf.delivering() == 4


def test_a_flapping_input_ok_does_not_put_off_the_cycling():
    dips = [(t_ms, "input_dip", 0, 20) for t_ms in range(5000, MINUTE, 700)]
    assert Shelf(3, 0, (5000, "short"), *dips, input_pin=True).at(30_000).delivering() == 4


def test_a_noisy_line_is_not_cycled():
    shelf = Shelf(1, 0, (5000, "fail", 1), (6000, "noise", 2, 20_000)).at(30_000)
    assert (shelf.edges(2), shelf.status()["redundancy"]) == ([], "no_spare")


def test_the_last_resort_leaves_out_only_what_an_operator_has_removed():
    faults = (1000, "line_high", 5), (5000, "glitch", 1, 20), (20_000, "fail", 2), (20_000, "fail", 3)
    shelf = Shelf(2, 3, *faults).at(10_000)
    assert shelf.ask("remove", channel=6, force=True)["ok"]
    assert shelf.at(20_005).on() == [1, 2, 3, 4, 5]
    assert shelf.details() == ["retrying", "rechecking", "rechecking", "running", "stuck_in_use", "out"]


def test_the_last_resort_holds_after_a_reset():
    faults = (5000, "unfed", 1, 20_000), (10_000, "fail", 2), (30_000, "fail", 3)
    shelf = Shelf(1, 1, *faults).at(20_000)
    shelf.power_off()
    shelf.at(31_000).power_on()
    assert (shelf.at(MINUTE + 2000).delivering(), shelf.states()[0]) == (1, "running")


def test_channels_lost_together_are_tried_again_even_with_a_hot_spare():
    shelf = Shelf(2, 2, (5000, "unfed", 1, MINUTE), (5000, "unfed", 2, MINUTE))
    assert shelf.at(15_000).on() == [3, 4, 5]
    assert shelf.at(3 * MINUTE).status()["queue"] == [3, 4, 5, 1, 2]
    assert shelf.on() == [3, 4, 5]


def test_a_spare_that_fails_to_start_for_a_suspect_puts_both_in_doubt():
    shelf = Shelf(1, 2, (5000, "unfed", 1, MINUTE), (5000, "unfed", 3, MINUTE))
    assert shelf.at(3 * MINUTE).status()["out_of_service"] == []


@pytest.mark.parametrize(("recovery", "queue"), [({}, [1, 3, 4, 5, 6]), (ALWAYS, [1, 3, 4, 5, 6, 2])])
def test_a_plain_failure_is_tried_again_only_if_the_file_says_always(recovery, queue):
    shelf = Shelf(3, 2, (5000, "latch", 2), recovery=recovery).at(MINUTE)
    assert (shelf.status()["queue"], shelf.on()) == (queue, [1, 3, 4, 5])


@pytest.mark.parametrize("off_ms", [0, 100, 2000])
def test_a_plain_failure_stays_off_after_a_reset_although_it_works(off_ms):
    shelf = Shelf(3, 2, (5000, "latch", 2), (10_000, "outage", 0, off_ms // 2000 * 1900)).at(9999)
    shelf.power_off()
    shelf.at(10_000 + off_ms).power_on()
    assert (shelf.at(HOUR_MS).on(), shelf.states()[1]) == ([1, 3, 4, 5], "failed")


def test_retry_tries_every_failed_channel_now():
    shelf = Shelf(3, 2, (5000, "latch", 2)).at(HOUR_MS)
    assert shelf.ask("retry")["ok"]
    assert shelf.edges(2) == [5005, HOUR_MS]
    assert shelf.wait(31_000).status()["out_of_service"] == []


def test_retry_ends_the_long_waits_with_the_load_down():
    shelf = Shelf(3, 0, (5000, "short", 0, DAY), remember=False).at(DAY + MINUTE)
    assert shelf.delivering() == 0
    shelf.ask("retry")
    assert shelf.wait(12_000).delivering() >= 3


def test_retry_does_not_cycle_a_channel_whose_line_has_only_just_fallen():
    shelf = Shelf(1, 0, (10_000, "latch", 2), (15_900, "glitch", 2, 3000)).at(2000)
    shelf.ask("remove", channel=1, force=True)
    shelf.at(17_000).ask("retry")
    assert shelf.wait(MINUTE).edges(2) == [13_505, 15_505]


def test_a_script_that_keeps_sending_retry_does_not_put_the_tries_off():
    shelf = Shelf(1, 0, (5000, "short"))
    for t_ms in range(6000, 12_000, 1000):
        shelf.at(t_ms).ask("retry")
    assert shelf.delivering() >= 1


def test_never_re_energises_nothing():
    faults = (1000, "line_high", 4, 10_000), (5000, "latch", 1), (20_000, "short")
    shelf = Shelf(2, 1, *faults, recovery=NEVER).at(DAY)
    assert shelf.switches(1000) == [(5005, -1)]
    assert shelf.ask("retry")["error"] == "refused"
    shelf.type(b"\x03")
    assert shelf.on() == [2, 3]


def test_never_keeps_on_a_failed_channel_that_a_reset_has_made_the_hot_spare():
    shelf = Shelf(3, 0, (5000, "latch", 1), recovery=NEVER).at(10_000)
    shelf.power_off()
    shelf.at(11_000).power_on()
    assert (shelf.at(HOUR_MS).on(), shelf.status()["queue"]) == ([1, 2, 3, 4], [2, 3, 4])


def test_a_failed_channel_that_was_in_use_is_not_dropped_for_a_glitch_during_a_reset():
    faults = (5000, "latch", 1), (20_000, "fail", 2), (29_990, "glitch", 1, 20)
    shelf = Shelf(1, 0, *faults, recovery=NEVER).at(10_000)
    shelf.power_off()
    shelf.at(11_000).power_on()
    shelf.at(30_000).reset()
    assert (shelf.at(MINUTE).edges(1, 11_000), shelf.delivering()) == ([], 1)


def test_a_try_does_not_hold_up_a_rotation():
    shelf = Shelf(3, 2, (0, "fail", 6), policy="fixed", period_ms=2000).at(5 * MINUTE)
    assert {t_ms % 2000 for t_ms in shelf.seen("rotation", "t_ms")} == {1000}
    assert len(shelf.edges(6)) > 10


def test_cycling_counts_as_recovery_and_a_later_removal_does_not():
    shelf = Shelf(2, 0, (5000, "short")).at(MINUTE)
    assert [channel["recovery_switches"] for channel in shelf.status()["channels"][:2]] == [2, 2]
    shelf.ask("remove", channel=1, force=True)
    channel = shelf.wait(1000).status()["channels"][0]
    assert (channel["switches"], channel["recovery_switches"]) == (3, 2)


def test_the_waits_grow_during_a_long_take_over_too():
    shelf = Shelf(1, 2, (MINUTE, "fail", 1), recovery={"retry": "always"}, timing=Timing(overlap_ms=50_000))
    shelf.at(2 * MINUTE).reset()
    tries = shelf.wait(50_000).edges(1, 2 * MINUTE)[2::2]
    assert [later - t_ms for t_ms, later in itertools.pairwise(tries)] == [10_500, 14_500]
