import json
import random
import tracemalloc

import pytest
from console_bench import ScriptedBoard, at_prompt, direct_link, hourly_converter, replying

from rota_host.converter import HOUR_MS
from rota_host.device.event_follower import EventFollower, Gap, Reset
from rota_host.device.link import AtPrompt, NoAnswer, Refused
from rota_host.sim.plant import Fault
from rota_host.sim.twin import Twin
from rota_host.support.errors import DeviceError, InputError


@pytest.fixture
def twin():
    twin = Twin(hourly_converter())
    twin.run_until(5000)
    return twin


def catch_up(follower, link):
    return list(follower.catch_up(link, link.request("status")))


def test_a_refusal_carries_the_boards_code_and_sentence(twin):
    with pytest.raises(Refused, match="1 to 6") as refusal:
        direct_link(twin).request("remove", channel=9)
    assert refusal.value.error == "bad_request"


@pytest.mark.parametrize("half", [b"remove 2 force", b"pause", b'{"cmd":"pause"}', b'{"cmd":"pause","x":'])
def test_a_half_typed_command_is_spoiled_and_not_carried_out(twin, half):
    twin.send(half)
    twin.run_until(6000)
    events = len(twin.events)
    assert direct_link(twin).request("status")["redundancy"] == "full"
    twin.run_until(9000)
    assert len(twin.events) == events


@pytest.mark.parametrize(
    "noise",
    [
        b"#3 0:00:00.405 redundancy: full\r\n",
        b"\xff\xfe\x00\n",
        b"[1]\n17\n{}\n",
        b'{"v":1,"id":"other-1","ok":false}\n',
        b'{"v":1,"seq":1,"t_ms":0,"event":"boot","x":NaN}\n{"v":1,"seq":1,"t_ms":0,"event":"boot","x":1e999}\n',
        b'{"v":1,"seq":"1","t_ms":0,"event":"boot"}\n',
        b"[" * 10_000 + b"\n",
        b'{"v":1,"seq":1,"t_ms":0,"event":"boot"}' + b" " * 100_000 + b"\n",
    ],
    ids=range(8),
)
def test_lines_that_are_not_ours_are_skipped(noise):
    link = direct_link(replying(noise, ok=True, result={"a": 1}))
    assert link.request("pause") == {"a": 1}
    assert link.take_events() == []


def test_an_endless_line_is_not_kept():
    board = ScriptedBoard(None)
    link = direct_link(board)
    tracemalloc.start()
    for _ in range(200):
        link.port.unread = b"x" * 10_000
        link.take_events(0.001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


def test_silence_times_out_and_nothing_is_sent_twice():
    link = direct_link(ScriptedBoard(lambda line: b""), timeout_s=0.05)
    with pytest.raises(NoAnswer, match=r"0\.05 s"):
        link.request("rotate")
    assert link.port.written.count(b"rotate") == 1


def test_the_prompt_is_recognised_without_a_control_character():
    link = direct_link(at_prompt())
    with pytest.raises(AtPrompt, match="not running"):
        link.request("status")
    assert link.port.written.replace(b"\r", b"").decode().isprintable()


def test_an_old_prompt_is_not_taken_for_the_present(twin):
    link = direct_link(twin)
    link.port.unread = b">>> "
    assert link.request("status")["boots"] == 1


def test_fail_safe_is_heard_when_only_the_spoiler_is_answered():
    refusal = {"v": 1, "id": None, "ok": False, "error": "fail_safe", "message": "bad settings"}
    board = ScriptedBoard(lambda line: b"" if b"id" in line else json.dumps(refusal).encode() + b"\n")
    with pytest.raises(Refused, match="fail safe: bad settings"):
        direct_link(board).request("status")


def test_another_protocol_version_and_a_misshapen_reply_are_errors():
    with pytest.raises(DeviceError, match="another version"):
        direct_link(replying(v=2, ok=True)).request("status")
    with pytest.raises(DeviceError, match="not as the console protocol"):
        direct_link(replying(ok=True, result={"channels": 3})).request("status")


def test_arguments_cannot_hold_ctrl_c_or_overrun_the_line(twin):
    link = direct_link(twin)
    link.request("status", note="\x03\r\npause\r")
    assert not link.request("status")["paused"]
    with pytest.raises(InputError, match="too long"):
        link.request("status", note="x" * 200)


def test_events_missed_while_unplugged_are_fetched(twin):
    follower = EventFollower()
    heard = catch_up(follower, direct_link(twin))
    twin.run_until(30 * HOUR_MS)
    twin.read()
    heard += catch_up(follower, direct_link(twin))
    assert heard == twin.events
    assert len(heard) > 30


def test_events_that_have_left_the_log_are_an_exact_gap(twin):
    follower, link = EventFollower(), direct_link(twin)
    heard = catch_up(follower, link)
    twin.run_until(2 * HOUR_MS)
    heard += follower.listen(link, 1)
    assert heard == twin.events
    twin.run_until(300 * HOUR_MS)
    twin.read()
    last = len(twin.events)
    assert catch_up(follower, direct_link(twin)) == [Gap(len(heard) + 1, last - 200), *twin.events[-200:]]


def test_a_first_look_goes_back_only_as_far_as_asked(twin):
    twin.run_until(300 * HOUR_MS)
    assert catch_up(EventFollower(7), direct_link(twin)) == twin.events[-7:]


def test_numbers_used_again_after_a_reset_are_new_events(twin):
    follower, link = EventFollower(), direct_link(twin)
    twin.run_until(HOUR_MS // 2)
    twin.plant.schedule(Fault(twin.now_ms, "fail", 2))
    twin.run_until(twin.now_ms + 50)  # not yet final, so not yet saved
    before = catch_up(follower, link)
    twin.reset()
    twin.run_until(twin.now_ms + 20_000)
    reset, *after = catch_up(follower, link)
    assert reset == Reset()
    assert after[0]["seq"] <= before[-1]["seq"]
    assert before + after == twin.events


def test_another_board_on_the_port_is_read_from_its_start(twin):
    follower = EventFollower(5)
    twin.run_until(50 * HOUR_MS)
    catch_up(follower, direct_link(twin))
    fresh = Twin(hourly_converter())
    fresh.run_until(5000)
    assert catch_up(follower, direct_link(fresh)) == [Reset(), *fresh.events]


@pytest.mark.parametrize("seed", range(60))
def test_whatever_the_board_holds_in_the_end_was_delivered_and_nothing_twice(twin, seed):
    rng, follower, link, heard = random.Random(seed), EventFollower(), direct_link(twin), []
    for _ in range(25):
        action = rng.choice(["run", "run", "fail", "reset", "replug", "listen", "catch up"])
        if action == "fail":
            twin.plant.schedule(Fault(twin.now_ms, "glitch", rng.randint(1, 6), 20))
        elif action == "reset":
            twin.reset()
        elif action == "replug":
            twin.read()
            link = direct_link(twin)
        elif action == "listen":
            heard += follower.listen(link, 0.001)
        twin.run_until(twin.now_ms + rng.choice([30, 400, 5000, HOUR_MS]))
        if action == "catch up":
            heard += catch_up(follower, link)
    heard += catch_up(follower, link)
    events = [item for item in heard if isinstance(item, dict)]
    journal = twin.supervisor.journal
    assert [seq for seq in range(1, journal.last + 1) if journal.event(seq) not in events] == []
    assert all(events.count(event) <= twin.events.count(event) for event in events)
    assert not any(isinstance(item, Gap) for item in heard)


def test_a_quiet_board_is_not_asked_for_its_log_again_and_again(twin):
    follower, link = EventFollower(), direct_link(twin)
    twin.run_until(150 * HOUR_MS)
    catch_up(follower, link)
    link.port.written = b""
    assert catch_up(follower, link) == []
    assert link.port.written.count(b'"log"') == 1


@pytest.mark.parametrize("lost", [0, 3])
def test_a_burst_longer_than_the_log_has_no_gap_but_what_never_came(twin, lost):
    follower, link = EventFollower(), direct_link(twin)
    heard = catch_up(follower, link)
    known = len(heard)
    twin.run_until(700.5 * HOUR_MS)
    link.port.unread = b"".join(twin.read().splitlines(keepends=True)[lost:])
    heard += catch_up(follower, link)
    gaps = [Gap(known + 1, known + lost)] if lost else []
    assert heard == twin.events[:known] + gaps + twin.events[known + lost :]
