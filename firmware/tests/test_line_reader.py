"""Bytes into lines: what is echoed, what is refused, and when Ctrl-C counts."""

import pytest

from rota.core.line_reader import LineReader, StopRequest

OWN_END = b"\t \t\r\n"


def fed(data, now=0, reader=None):
    reader = reader or LineReader()
    for byte in data:
        reader.feed(byte, now)
    return reader


def test_a_line_holds_160_characters():
    assert fed(b"~" * 160 + b"\r").take() == "~" * 160
    with pytest.raises(ValueError, match=r"^the line is longer than 160 characters$"):
        fed(b"~" * 161 + b"\r").take()


@pytest.mark.parametrize("byte", [0, 31, 128])
def test_a_byte_that_is_not_text_spoils_its_line_alone(byte):
    reader = fed([byte, 10])
    assert reader.ready and not reader.is_json()
    with pytest.raises(ValueError, match=r"^the line has characters that are not plain ASCII text$"):
        reader.take()
    assert fed(b"ok\n", 0, reader).take() == "ok"


@pytest.mark.parametrize("eraser", [b"\b", b"\x7f"])
def test_an_eraser_takes_back_one_character_on_the_screen_too(eraser):
    reader = fed(eraser + b"ab" + eraser + b"c\r")
    assert (reader.take(), reader.echo) == ("ac", b"ab\b \bc" + OWN_END)


@pytest.mark.parametrize("line", [b"{", b"# a note", b""])
def test_json_comments_and_empty_lines_are_not_echoed(line):
    reader = fed(line + b"\r")
    assert (reader.echo, reader.ready) == (b"", line == b"{")


def test_the_echo_for_a_port_that_nobody_reads_is_bounded():
    assert len(fed(b"a\b" * 1000).echo) == 320


@pytest.mark.parametrize(
    ("before", "ms", "stops"),
    [(b"\xff", 999, False), (b"\xff", 1000, True), *[(bytes([key]), 0, True) for key in (1, 2, 4, 27)]],
)
def test_ctrl_c_counts_unless_binary_garbage_came_within_a_second(before, ms, stops):
    reader = fed(before, 5000)
    try:
        reader.feed(3, 5000 + ms)
    except StopRequest:
        assert stops
    else:
        assert not stops


@pytest.mark.parametrize(("ms", "echo"), [(199, b""), (200, b"b")])
def test_what_follows_a_line_faster_than_a_typist_is_echoed_only_at_its_end(ms, echo):
    reader = fed(b"a\r")
    reader.take()
    reader.echo.clear()
    assert fed(b"b", ms, reader).echo == echo
    assert fed(b"\r", ms, reader).echo == b"b" + OWN_END


@pytest.mark.parametrize(("ms", "hears_itself"), [(999, True), (1000, False)])
def test_for_a_second_after_a_line_of_its_own_the_board_does_not_echo(ms, hears_itself):
    reader = fed(b"typo\r", ms, fed(b"{" + OWN_END))
    assert (reader.hears_itself, bool(reader.echo)) == (hears_itself, not hears_itself)


@pytest.mark.parametrize(("ms", "echo"), [(59_999, b""), (60_000, b"a")])
def test_nor_for_a_minute_does_it_echo_key_by_key(ms, echo):
    assert fed(b"a", ms, fed(b"{" + OWN_END)).echo == echo


def test_a_line_of_garbage_is_no_json_although_the_last_one_was():
    reader = fed(b"{\r")
    reader.take()
    assert not fed(b"\0\r", 0, reader).is_json()
