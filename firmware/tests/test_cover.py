"""Who runs, who is missed and who rotates, worked by hand, and the redundancy that follows."""

from types import SimpleNamespace

import pytest
from loaded_bench import LoadedShelf
from twin_bench import MINUTE

from rota.core import cover
from rota.core.evidence import Evidence
from rota.core.masks import channels_in, mask_of
from rota.core.roster import Roster

T = MINUTE


def on_feeds(main, names):
    return LoadedShelf(main, len(names) - main - 1, feeds=names).settings


@pytest.mark.parametrize(
    ("main", "names", "usable", "missed"),
    [
        (2, "AABB", [1, 3], [2, 4]),
        (2, "AABB", [1, 2, 3], [4]),
        (2, "AAABBB", [1, 2, 4], [5, 6]),
        (2, "AAABBB", [1, 2, 4, 5], []),
        (3, "AAABBB", [1, 2, 4, 5], [3, 6]),
    ],
)
def test_the_missed_are_those_on_the_other_side_of_each_vital_feed(main, names, usable, missed):
    assert channels_in(cover.lacking(on_feeds(main, names), mask_of(usable), main)) == missed


@pytest.mark.parametrize(
    ("main", "names", "running", "rotation"),
    [
        (1, "ABBB", [1, 2], (3, 2)),
        (2, "ABBBB", [1, 2, 3], (4, 2)),
        (1, "ABC", [1, 2], (3, 1)),
        (2, "AAABBC", [1, 4, 6], (2, 1)),
    ],
)
def test_the_first_channel_that_has_a_stand_in_goes_out_for_the_first_that_fits(
    main, names, running, rotation
):
    settings, queue = on_feeds(main, names), list(range(1, len(names) + 1))
    assert channels_in(cover.pick(settings, queue, mask_of(queue), main)) == running
    assert cover.exchange(settings, queue) == rotation


def test_a_cold_channel_never_goes_out_wherever_it_stands_in_the_queue():
    assert cover.exchange(on_feeds(1, "ABB"), [2, 3, 1]) == (3, 2)
    assert cover.exchange(on_feeds(2, "AAABBB"), [1, 2, 3, 4, 5]) == (3, 1)


def test_who_is_missed_follows_the_evidence_at_once():
    evidence, usable = Evidence(2), mask_of([1, 2, 3])
    roster = Roster(LoadedShelf(2, 1).settings, SimpleNamespace(), evidence)
    assert roster.missed(usable) == 0
    evidence.unfit = mask_of([1])
    assert channels_in(roster.missed(usable)) == [4]


def test_a_power_up_reports_how_many_it_has_brought_in():
    shelf = LoadedShelf(3, 1, at_power_up=True, remember=True).at(T)
    shelf.power_off()
    shelf.power_on()
    (event,) = [event for event in shelf.wait(5000).story(0) if event[1] == "power_up_rotation"]
    assert (event[2], shelf.on()) == (1, [2, 3, 4, 5])


def test_a_cold_spare_whose_line_is_high_is_no_spare():
    shelf = LoadedShelf(2, 1, (T, "line_high", 4, 50)).at(T + 20)
    assert shelf.status()["redundancy"] == "no_cold_spare"


def test_a_feed_is_not_dark_while_it_has_a_proven_spare_or_has_lost_nothing():
    shelf = LoadedShelf(1, 2, (T, "fail", 1), feeds="ABCA").at(2 * T)
    assert (shelf.on(), shelf.status()["alarms"]) == ([2, 3], ["failed"])
    assert shelf.ask("remove", channel=3, force=True)["ok"]
    assert shelf.wait(T).status()["alarms"] == ["failed"]


def test_a_feed_whose_supplies_are_all_unfit_is_dark():
    shelf = LoadedShelf(1, 1, feeds="ABC").at(T)
    shelf.supervisor.controller.evidence.unfit = mask_of([3])
    shelf.supervisor.deadline = shelf.supervisor.now
    assert shelf.wait(0).status()["alarms"] == ["feed_dark:C"]


def test_the_redundancy_is_down_with_bus_ok_whatever_the_lines_say():
    shelf = LoadedShelf(2, 1, (T, "bus_line_low"), bus_pin=True).at(T + 5)
    assert shelf.status()["redundancy"] == "down"


def test_a_small_feed_gives_no_more_cover_than_it_has_channels():
    assert cover.how_many(on_feeds(4, "AAAAABBBBBC"), (1 << 11) - 1, 4) == 7


def test_who_is_wanted_is_worked_out_afresh_for_a_new_queue():
    roster = Roster(LoadedShelf(1, 1).settings, SimpleNamespace(), Evidence(1))
    assert channels_in(roster.wanted(0b111)) == [1, 2]
    roster.reorder([1])
    assert channels_in(roster.wanted(0b1)) == [1]


def test_a_power_up_with_nothing_at_rest_is_no_rotation():
    shelf = LoadedShelf(2, 0, at_power_up=True, remember=True).at(T)
    shelf.power_off()
    shelf.power_on()
    assert shelf.wait(5000).seen("power_up_rotation", "t_ms") == []


def test_two_suspects_on_a_dark_feed_start_spares_on_both_feeds():
    shelf = LoadedShelf(2, 3, (T, "fail", 1), (T, "fail", 2), feeds="AAABBB")
    assert shelf.at(T + 5).switches(T) == [(T + 5, 3), (T + 5, 6)]


def test_the_loss_of_a_feed_s_only_running_channel_starts_a_spare_on_another_feed_too():
    shelf = LoadedShelf(1, 4, (T, "lost_feed", 2), (T + 1000, "fail", 1), feeds=True)
    assert shelf.at(T + 100).on() == [1, 2, 3, 4]
    assert shelf.harm_ms() == 0


def test_that_spare_goes_off_again_if_the_feed_is_there():
    assert LoadedShelf(1, 4, (T, "fail", 2), feeds=True).at(T + 1000).on() == [1, 2, 4]


def test_a_loss_on_a_feed_that_still_delivers_starts_only_its_stand_in():
    shelf = LoadedShelf(2, 3, (T, "fail", 1), feeds=True).at(T + 1000)
    assert shelf.switches(T) == [(T + 5, 5), (T + 5, -1)]


def test_a_feed_that_only_rests_does_not_excuse_a_failure_on_another():
    shelf = LoadedShelf(2, 2, (T, "fail", 1), feeds="AABBCD", hot_spares=2)
    assert shelf.at(T + 5).switches(T) == [(T + 5, 5), (T + 5, -1)]
