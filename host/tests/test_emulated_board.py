"""The traps of a real board, on the emulator. A start-up takes 10 s, so each test is a longer story."""

import itertools
import json
from dataclasses import replace

import pytest

from rota_host.config.converter_file import load_converter
from rota_host.image.build import build_image
from rota_host.image.stock import find_stock_image
from rota_host.support.resources import resource
from tools.testkit.probed_converter import ProbedConverter, probed_files

EXAMPLE = load_converter(resource("boards/examples/server-3+1+2.toml"))
ALL_ON, FIRST_FOUR, WITHOUT_2 = 0b111111, 0b001111, 0b011101
WATCHDOG_CONTROL, WATCHDOG_LOAD = 0x40058000, 0x40058004

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("stock_image")]


def running_board(converter=EXAMPLE):
    board = ProbedConverter(converter)
    board.await_take_over()
    return board


def failover_ms(board, channel):
    fault_ms = board.fail(channel)
    board.run(3000)
    return board.switched_on(fault_ms) - fault_ms - EXAMPLE.timing.debounce_ms


def led_changes(board, ms):
    levels = []
    for _ in range(ms // 50):
        board.run(50)
        levels.append(board.pico.levels >> board.wiring.led_pin & 1)
    return sum(old != new for old, new in itertools.pairwise(levels))


def boot_cause(board):
    """Of the start-up that is under way."""
    board.read_through(b" boot ")
    return board.read_through(b")").decode()


def least_good(board, since_ms):
    return min(change.good.bit_count() for change in board.changes if change.t_ms > since_ms)


def test_a_board_left_alone_allocates_nothing_and_fails_over_with_its_port_unread():
    board = running_board()
    assert boot_cause(board) == "1 (power on)"
    board.run_until(18_000)  # between two checkpoints
    heap = board.probe("heap")
    assert led_changes(board, 6000) in (5, 6) and not board.alarm
    assert board.probe("heap") == heap

    board.port_unread = True
    board.send(b"help\r" * 8)
    board.run(100)
    assert failover_ms(board, 2) < 25
    assert board.enables == WITHOUT_2 and board.alarm
    assert led_changes(board, 6000) in (29, 30)
    assert not board.read() and not board.pico.watchdog_resets


def test_no_state_of_the_usb_link_delays_a_failover_and_the_console_comes_back():
    board = running_board()
    board.run(2000)
    started_ms, usb = board.now_ms, board.pico.usb

    board.port_unread = True  # so that the buffer is full when the host falls asleep
    board.send(b"help\r")
    board.run(100)
    usb.sleep()
    board.port_unread = False
    board.run(20)
    assert failover_ms(board, 2) < 25
    usb.wake()
    assert b"start the next mission now" in board.read_through(b"FAILURE of channel 2")

    board.send(b"help\r")
    board.read_through(b"the plan in force")
    board.pull_cable()  # in mid-reply
    board.run(100)
    assert failover_ms(board, 3) < 25
    board.run_until(19_000)  # between two checkpoints
    heap = board.probe("heap")
    board.run(5000)
    assert board.probe("heap") == heap
    board.plug_in()
    board.read_through(b"FAILURE of channel 3")
    assert board.request("status")["result"]["boots"] == 1
    assert not board.pico.watchdog_resets and least_good(board, started_ms) == 3


def test_the_first_boot_after_copying_the_image_is_no_hang():
    board = ProbedConverter(EXAMPLE)
    board.pico.write_word(WATCHDOG_LOAD, 2000)  # as the boot ROM restarts: by a timeout, with SCRATCH4 clear
    board.pico.write_word(WATCHDOG_CONTROL, 1 << 30)
    assert boot_cause(board) == "1 (reset)" and board.pico.watchdog_resets == 1


def test_every_way_of_stopping_keeps_the_load_up_and_is_named_at_the_next_start():
    board = running_board()
    started_ms = board.now_ms
    board.fail(2)
    board.run(3000)

    board.send(b"\x03")
    board.read_through(b">>> ")
    board.run(10_000)  # longer than any watchdog
    assert board.enables == 0b111101 and board.alarm and not board.pico.watchdog_resets

    board.send(b"\x04")
    assert boot_cause(board) == "2 (soft reset)"
    board.run(3000)
    assert board.enables == WITHOUT_2
    assert failover_ms(board, 1) < 5, "a soft reset drops the pin interrupts"

    board.start_probe("hang")
    board.wait(lambda: board.pico.watchdog_resets, limit_ms=8400)
    assert board.enables == ALL_ON and board.alarm and not board.pico.driven
    assert boot_cause(board) == "3 (watchdog)"
    board.run(3000)
    assert board.enables == 0b111100

    board.probe("sabotage")
    board.send(b"plan\r")
    assert b"the controller crashed: TypeError" in board.read_through(b"alarm is raised")
    board.run(10_000)
    assert board.enables == 0b111100 and board.pico.watchdog_resets == 1
    assert b'"rota.adapter.loop", line' in board.files()["crash.txt"]
    board.send(b"\x03")
    board.read_through(b">>> ")
    board.send(b"import machine; machine.reset()\r")
    board.read_through(b"reset()")
    assert boot_cause(board) == "4 (crash)"
    assert least_good(board, started_ms) == 3


def test_the_other_polarity_is_taken_over_without_a_glitch_and_a_crash_switches_everything_on():
    wiring = replace(EXAMPLE.wiring, enable_active="high", good_active="low")
    board = ProbedConverter(replace(EXAMPLE, wiring=wiring))
    board.reset()  # the RUN pin, before anything has run
    assert boot_cause(board) == "1 (reset)"
    board.run(2000)
    assert board.enables == board.plant.good == FIRST_FOUR and not board.alarm
    assert [enables for enables, _ in itertools.groupby(change.enables for change in board.changes)] == [
        ALL_ON,
        0b101111,
        FIRST_FOUR,
    ]
    assert board.pico.levels >> wiring.enable_pins[0] & 1

    board.probe("sabotage")
    board.send(b"plan\r")
    board.read_through(b"crashed")
    assert board.enables == ALL_ON and board.alarm


def test_bad_settings_leave_everything_on_and_the_console_says_why(stock_image):
    files = probed_files(EXAMPLE)
    files["slot_a/settings.json"] = json.dumps(
        {**json.loads(files["slot_a/settings.json"]), "policy": 7}
    ).encode()
    board = ProbedConverter(EXAMPLE, image=build_image(EXAMPLE, stock_image, files))
    board.read_through(b"alarm is raised")
    board.run(10_000)
    reply = board.request("status")
    assert reply["error"] == "fail_safe" and "policy is 7" in reply["message"]
    assert {change.enables for change in board.changes} == {ALL_ON}
    assert board.alarm and not board.pico.watchdog_resets


def test_a_file_system_that_micropython_reformats_leaves_everything_on():
    board = ProbedConverter(EXAMPLE)
    board.pico.flash.memory[0xA0000:0xA2000] = bytes(0x2000)
    board.run(10_000)
    assert board.files() == {}
    assert {change.enables for change in board.changes} == {ALL_ON} and board.alarm


@pytest.mark.parametrize("guided", [True, False])
def test_a_collection_goes_through_the_heap_once_because_it_is_guided(guided):
    files = probed_files(EXAMPLE)
    if not guided:
        files["boot.py"] += b"\nimport sys\nsys.modules['rota.adapter.heap'] = type('', (), {"
        files["boot.py"] += b"'run_with_quick_collections': lambda run: run()})"
    board = ProbedConverter(EXAMPLE, image=build_image(EXAMPLE, find_stock_image(), files))
    board.await_take_over()
    board.request("status")
    assert board.collection_marks_twice() != guided


def test_the_loop_collects_in_turns_of_its_own_before_the_heap_can_run_out():
    board = running_board()
    board.probe("forbid_collections")
    board.fail(2)
    board.run(2000)
    for cmd in ["status"] * 14 + ["new_mission", "log", "pause", "resume"] * 3:
        assert board.request(cmd)["ok"]
    board.oscillate(6)
    board.run(3000)
    assert board.request("status")["result"]["boots"] == 1
