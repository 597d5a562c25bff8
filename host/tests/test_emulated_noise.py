"""Input lines that oscillate, on the emulator."""

from dataclasses import replace

import pytest

from rota_host.config.converter_file import load_converter
from rota_host.support.resources import resource
from tools.testkit.probed_converter import ProbedConverter

EXAMPLE = load_converter(resource("boards/examples/server-3+1+2.toml"))
FAILOVER_MS = EXAMPLE.timing.debounce_ms + 25

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("stock_image")]


def events(board, name):
    return [message for message in board.messages() if message.get("event") == name]


def alarms(board):
    return board.request("status")["result"]["alarms"]


def test_a_cold_spare_that_oscillates_from_boot_onwards_is_reported_and_stops_nothing():
    board = ProbedConverter(EXAMPLE)
    board.oscillate(6, 60_000)
    board.wait(lambda: board.pico.driven and board.enables == 0b001111, step_ms=50)
    assert "noisy" in alarms(board) and board.alarm

    fault_ms = board.fail(2)
    board.run(FAILOVER_MS)
    assert board.enables & 0b010000
    board.wait(lambda: board.writes and board.writes[-1][0] > fault_ms, step_ms=50)
    assert "noisy" in alarms(board) and not events(board, "noisy"), "it was never taken for quiet"

    board.calm(6)
    board.run(400)
    assert "noisy" not in alarms(board) and not board.pico.watchdog_resets


def test_several_lines_at_once_and_pulses_that_no_look_would_catch():
    board = ProbedConverter(replace(EXAMPLE, cold_spares=3, wiring=with_seven_channels()))
    board.await_take_over()
    board.run(1500)
    assert alarms(board) == []
    board.oscillate(6, 60_000, duty=0.001)
    board.oscillate(7, 1000)  # in step with the firmware's clock
    board.run(10)
    board.fail(2)  # before either is known to be noisy
    board.run(FAILOVER_MS)
    assert board.enables == 0b0011101
    board.run(500)

    board.oscillate(1, 60_000, duty=0.999)  # a running channel
    board.run(600)
    status = board.request("status")["result"]
    assert [channel["channel"] for channel in status["channels"] if channel["good"]] == [3, 4, 5]
    assert len(events(board, "noisy")) == 3 and not board.pico.watchdog_resets
    assert min(change.good.bit_count() for change in board.changes if change.t_ms > 1500) >= 3


def with_seven_channels():
    wiring = EXAMPLE.wiring
    return replace(wiring, enable_pins=(*wiring.enable_pins, 16), good_pins=(*wiring.good_pins, 22))
