"""What a board does when the controller cannot run: it says why, to whoever asks."""

import io
import sys
from time import sleep_ms, ticks_diff, ticks_ms

from rota.adapter.files import FlashFiles
from rota.adapter.port import Port
from rota.core.console import read_request, refusal_line
from rota.core.line_reader import LineReader

_IDLE_MS = 20


def keep_traceback(error: Exception) -> None:
    text = io.StringIO()
    sys.print_exception(error, text)
    FlashFiles().write("crash.txt", text.getvalue().encode())


def explain(port: Port, reason: str, limit_ms: "int | None") -> None:
    """Answer every line with `reason`, until `limit_ms` has passed or Ctrl-C comes."""
    reader = LineReader()
    message = reason + "; the channels are on and the alarm is raised"
    request: dict[str, object] = {}
    port.start_sending(b"\r\n" + refusal_line(request, False, "fail_safe", message).encode() + b"\r\n")
    last, elapsed = ticks_ms(), 0
    while limit_ms is None or elapsed < limit_ms:
        port.send_some()
        byte = port.read_byte()
        if byte < 0:
            sleep_ms(1 if port.is_sending() and port.host_may_be_there() else _IDLE_MS)
        elif reader.feed(byte, elapsed):
            as_json = reader.is_json()
            try:
                request = read_request(reader.take(), as_json)
            except ValueError:
                request = {}
            if not port.is_sending():
                port.start_sending(refusal_line(request, as_json, "fail_safe", message).encode() + b"\r\n")
        ticks = ticks_ms()
        last, elapsed = ticks, elapsed + ticks_diff(ticks, last)
