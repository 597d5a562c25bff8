"""`foresee` lets a board switch a spare on before the step, so it may name only one that the step would."""

import pytest
from twin_bench import MINUTE, Shelf


def foreseen(shelf, t_ms):
    return shelf.supervisor.controller.foresee(t_ms)


@pytest.mark.parametrize("channel", [1, 2, 3, 4])
@pytest.mark.parametrize("t_ms", [1000, 10_000])
def test_the_spare_for_a_plain_failure_is_foreseen_for_the_end_of_the_debounce(channel, t_ms):
    shelf = Shelf(3, 2, (t_ms, "fail", channel)).at(t_ms)
    assert [foreseen(shelf, t_ms + ms) for ms in (4, 5)] == [0, 1 << 4]


def test_the_incoming_channel_of_a_rotation_is_foreseen():
    shelf = Shelf(2, 3, policy="fixed").at(MINUTE + 1000)
    assert [foreseen(shelf, 2 * MINUTE + ms) for ms in (-1, 0)] == [0, 1 << 4]
    shelf.ask("pause")
    assert foreseen(shelf, 2 * MINUTE) == 0


def test_foresight_is_back_as_soon_as_a_removal_is_over():
    shelf = Shelf(2, 2, (11_000, "fail", 2)).at(10_000)
    shelf.ask("remove", channel=1)
    assert foreseen(shelf.at(11_000), 11_005) == 1 << 4


@pytest.mark.parametrize(
    "faults",
    [
        [(59_995, "fail", 1), (59_995, "fail", 2)],
        [(59_995, "fail", 1), (59_995, "input_dip", 0, 100)],
        [(59_995, "fail", 1), (59_997, "line_high", 5)],
        [(59_995, "line_high", 5)],
        [(59_995, "fail", 1), (56_995, "line_high", 5)],
        [(59_995, "fail", 1), (59_600, "fail", 2)],
        [(59_995, "fail", 1), (50_000, "input_dip", 0, MINUTE)],
    ],
    ids=["two", "the input too", "a rise too", "a rise alone", "a stuck spare", "a suspect", "an outage"],
)
def test_nothing_is_foreseen_while_anything_else_is_going_on(faults):
    shelf = Shelf(3, 2, *faults, input_pin=True, policy="fixed").at(59_999)
    assert foreseen(shelf, MINUTE) == 0


def test_no_spare_is_foreseen_for_a_bounce():
    assert foreseen(Shelf(3, 2, (600, "glitch", 2, 20)).at(600), 605) == 0


@pytest.mark.parametrize(("t_ms", "spare"), [(7000, 1 << 4), (9494, 1 << 4), (9495, 0)])
def test_a_try_of_another_channel_ends_foresight_only_if_it_times_out_by_then(t_ms, spare):
    shelf = Shelf(3, 2, (0, "fail", 6), (t_ms, "fail", 1)).at(t_ms)
    assert foreseen(shelf, t_ms + 5) == spare
    assert 5 in shelf.at(t_ms + 5).on()


def test_a_spare_that_the_step_will_find_stuck_is_not_foreseen():
    assert foreseen(Shelf(3, 2, (6997, "line_high", 5), (10_000, "fail", 1)).at(10_003), 10_005) == 0


@pytest.mark.parametrize("trouble", [(0, "slow_decay", 6, 5000), (9000, "line_high", 6, 100)])
def test_foresight_is_back_as_soon_as_a_cold_line_has_fallen(trouble):
    assert foreseen(Shelf(3, 2, trouble, (10_000, "fail", 1)).at(10_000), 10_005) == 1 << 4


def test_nothing_is_foreseen_while_a_channel_waits_to_rejoin():
    highs = (1000, "line_high", 6, 4000), (6000, "line_high", 6, 4000)
    assert foreseen(Shelf(3, 2, *highs, (11_000, "fail", 1)).at(11_000), 11_005) == 0
