import json
import random

import pytest
from twin_bench import MINUTE, Bench

from rota.core import event_words
from rota.core.commands import HELP
from rota.core.line_reader import MAX_LINE


@pytest.fixture
def bench():
    return Bench().at(10_000)


def test_every_command_in_the_help_works_in_words():
    for usage, _ in HELP:
        line = usage.replace("CH", "6").replace("[SINCE]", "1").replace("[force]", "force")
        answer = Bench().at(10_000).type(line.upper())
        assert answer.splitlines()[0].rstrip() == line.upper(), "what is typed is echoed"
        assert "bad request" not in answer


def test_status_in_words(bench):
    lines = bench.type("status").splitlines()
    assert "redundancy: full; alarms: none" in lines
    assert "next rotation in 50.000 s: channel 5 in, channel 1 out" in lines
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("between", [b"", b"\r"])
def test_a_reply_begins_a_line_after_an_erased_one(bench, between):
    answer = bench.type(b"x\x7f" + between + b'{"id":7,"cmd":"plan"}\r')
    assert json.loads(answer.splitlines()[-1])["id"] == 7
    assert bench.type(b"\r") == "", "that line is over"


def test_an_erased_line_is_ended_before_the_next_event(bench):
    assert bench.type(b"x\x7f\r").endswith("\r\n")


def test_backspace(bench):
    assert "policy fixed" in bench.type("plx\x7fan")


def test_events_follow_the_form_of_the_last_line(bench):
    bench.status()
    event = json.loads(bench.at(MINUTE).read())
    assert event == {"v": 1, "seq": 4, "t_ms": MINUTE, "event": "rotation", "in": 5, "out": 1}
    bench.type("plan")
    assert bench.at(2 * MINUTE).read() == b"#5 0:02:00.000 rotation: channel 6 in, channel 2 out\r\n"


def test_a_host_fetches_missed_events_page_by_page(bench):
    bench.at(20 * MINUTE + 1000)
    fetched = []
    while page := bench.ask("log", since=len(fetched))["result"]["events"]:
        fetched += page
    assert fetched == bench.events
    assert bench.type("log 0").count("#") == len(fetched)


def test_rotate_is_extra_and_one_at_a_time(bench):
    assert bench.ask("rotate")["ok"]
    assert bench.ask("rotate")["error"] == "busy"
    assert bench.at(MINUTE).seen("rotation", "t_ms", "in") == [(10_000, 5), (MINUTE, 6)]


@pytest.mark.parametrize("changes", [{"cold_spares": 0}, {"policy": "all_on"}])
def test_rotate_needs_a_cold_spare(changes):
    assert Bench(**changes).at(10_000).ask("rotate")["error"] == "refused"


def test_a_pause_holds_rotation_not_failover_and_nothing_is_made_up_for():
    bench = Bench((30_000, "fail", 1)).at(10_000)
    bench.ask("pause")
    assert bench.at(10 * MINUTE).on() == [2, 3, 4, 5]
    bench.ask("resume")
    assert bench.at(11 * MINUTE).seen("rotation", "t_ms") == [10 * MINUTE + 30_005]


def test_a_removed_channel_goes_off_only_after_its_spare_is_good(bench):
    assert bench.ask("remove", channel=2)["ok"]
    assert bench.states()[1] == "leaving"
    assert bench.wait(1000).states()[1] == "out"
    assert (bench.on(), bench.fewest_good(1000), bench.alarm) == ([1, 3, 4, 5], 4, False)


def test_removal_needs_force_for_redundancy_and_never_gets_the_load(bench):
    outcomes = []
    for channel in (1, 2, 3, 4):
        for force in (False, True):
            reply = bench.wait(1000).ask("remove", channel=channel, force=force)
            outcomes.append(reply.get("error", "ok"))
    assert outcomes == ["ok", "ok", "needs_force", "ok", "needs_force", "ok", "refused", "refused"]
    assert (bench.wait(MINUTE).on(), bench.fewest_good(1000)) == ([4, 5, 6], 3)


def test_a_removed_channel_stays_on_when_its_spare_is_dead():
    bench = Bench((1000, "fail", 5), cold_spares=1).at(10_000)
    assert bench.ask("remove", channel=2, force=True)["ok"]
    assert bench.wait(10_000).states()[1] == "leaving"
    assert bench.fewest_good(1000) == 4
    assert bench.ask("remove", channel=2)["error"] == "needs_force"
    assert bench.ask("remove", channel=2, force=True)["ok"]
    assert 2 not in bench.wait(1000).on()


def test_no_channel_is_given_up_while_a_leaving_one_is_in_doubt():
    bench = Bench((10_100, "glitch", 3, 20), (10_102, "fail", 2)).at(10_000)
    bench.ask("remove", channel=2)
    assert -3 not in [change for _, change in bench.at(20_000).switches(1000)]


def test_removal_is_refused_while_a_power_good_is_being_debounced():
    bench = Bench((10_000, "fail", 1), cold_spares=0).at(10_001)
    bench.send(b"remove 2 force\r")
    assert 2 in bench.wait(10_000).on()


@pytest.mark.parametrize(("cmd", "switches"), [("replace", 2), ("restore", 3)])
def test_a_channel_comes_back_at_the_tail_of_the_cold_queue(cmd, switches):
    bench = Bench((10_000, "fail", 2), (15_000, "repair", 2)).at(20_000)
    assert bench.ask(cmd, channel=2)["ok"]
    status = bench.wait(1000).status()
    assert status["channels"][1]["recovery_switches"] == 2, "it has been test-started"
    assert (status["queue"], status["alarms"]) == ([1, 3, 4, 5, 6, 2], [])
    assert status["channels"][1]["switches"] == switches
    assert bench.seen("plan", "healthy") == [6, 5, 6]
    assert bench.ask(cmd, channel=2)["error"] == "refused"


def test_replace_brings_a_converter_that_is_down_back():
    bench = Bench((10_000, "fail", 1), (20_000, "fail", 2), (25_000, "repair", 1), cold_spares=0).at(30_000)
    assert bench.ask("replace", channel=1)["ok"]
    assert bench.wait(10_000).states() == ["running", "failed", "running", "running"]


def test_new_mission(bench):
    bench.ask("new_mission")
    status = bench.wait(1000).status()
    assert (status["mission"], status["mission_ms"], status["next_rotation"]["t_ms"]) == (2, 1000, 70_000)


def test_a_read_only_console_answers_questions_only():
    bench = Bench(read_only_console=True).at(10_000)
    for cmd in ("rotate", "pause", "resume", "remove", "replace", "restore", "new_mission", "clear"):
        assert bench.ask(cmd, channel=6)["error"] == "read_only"
    assert bench.status()["read_only"]


@pytest.mark.parametrize(
    "line",
    [
        "{",
        "{" * MAX_LINE,
        '{"cmd": []}',
        '{"cmd": "status", "id": {}}',
        '{"cmd": "status", "id": NaN}',
        '{"cmd": "remove", "channel": true}',
        '{"cmd": "remove", "channel": 7}',
        '{"cmd": "remove", "channel": 6, "force": "no"}',
        '{"cmd": "log", "since": "x"}',
        '{"cmd": "remove", "channel": 6}' + " " * MAX_LINE,
    ],
)
def test_bad_json_requests_change_nothing(bench, line):
    assert json.loads(bench.type(line))["error"] == "bad_request"
    assert len(bench.status()["queue"]) == 6


@pytest.mark.parametrize(
    "line", ["remove", "remove -1", "remove 6 7", "rem\x00ove 6", "remove 6" + " " * 999, " ", "é"]
)
def test_bad_words_change_nothing(bench, line):
    assert "bad request: " in bench.type(line)
    assert len(bench.status()["queue"]) == 6


def test_binary_garbage_does_not_stop_control_although_it_holds_ctrl_c(bench):
    garbage = random.Random(1).randbytes(20_000)
    assert b"\x03" in garbage
    bench.type(garbage + b"\n")
    assert bench.at(MINUTE).seen("rotation", "t_ms") == [MINUTE]
    bench.type(b"\x03")
    assert bench.supervisor is None


def test_an_unread_port_costs_counted_lines_and_no_rotation(bench):
    bench.read()
    bench.port_unread = True
    bench.send(b"status\r" * 10)
    assert len(bench.at(250 * MINUTE + 1000).seen("rotation", "in")) == 250
    bench.port_unread = False
    assert bench.read().count(b"#") == 200
    assert bench.status()["dropped"] == 6 + 50


@pytest.mark.parametrize(
    ("ms", "text"), [(5, "0.005 s"), (59_999, "59.999 s"), (60_000, "1 min 0 s"), (90_061_000, "1 d 1 h")]
)
def test_span(ms, text):
    assert event_words.span(ms) == text
