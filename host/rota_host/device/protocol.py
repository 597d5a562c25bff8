"""The shapes of docs/console.md, checked once on the way in so that the rest of the host may trust them."""

import json
import math
from typing import Any

from rota.core import words

Message = dict[str, Any]

VERSION = 1

_EVENT = {"seq": int, "t_ms": int, "event": str}
_CHANNEL = {"channel": int, "state": str, "enabled": bool, "good": bool, "run_ms": int, "switches": int}
# A dict needs these keys, a list holds items of one shape, and a tuple offers alternatives.
_RESULTS: dict[str, object] = {
    "help": {"commands": [[str]]},
    "log": {"events": [_EVENT], "first": int, "last": int},
    "plan": {
        **dict.fromkeys(("start_ms", "healthy", "cycles", "rotations", "rotations_done"), int),
        **dict.fromkeys(("policy", "limit"), str),
        "planned_switches": int,
        "max_switches": (int, type(None)),
    },
    "status": {
        **dict.fromkeys(("boots", "t_ms", "mission", "mission_ms", "duration_ms", "main_channels"), int),
        **dict.fromkeys(("plan_switches", "planned_switches", "seq", "dropped"), int),
        **dict.fromkeys(("firmware", "policy", "redundancy"), str),
        **dict.fromkeys(("paused", "read_only"), bool),
        "alarms": [str],
        "next_rotation": ({"t_ms": int, "in": int, "out": int}, type(None)),
        "channels": [_CHANNEL],
    },
}


def parse_line(line: bytes) -> Message | None:
    """The object on a line, if it is strict JSON and has a version. An echo of a request has none."""
    try:
        message = json.loads(line.decode(), parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError):
        return None
    return message if _fits(message, {"v": int}) else None


def is_event(message: Message) -> bool:
    return _fits(message, _EVENT)


def is_result(cmd: str, result: object) -> bool:
    return _fits(result, _RESULTS.get(cmd, {}))


def describe_event(event: Message) -> str:
    """In the firmware's words, or key by key if it comes from a firmware that says it otherwise."""
    try:
        return words.describe_event(event)
    except KeyError:
        return " ".join(f"{key}={value}" for key, value in event.items() if key not in ("v", "seq", "t_ms"))


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _fits(value: object, shape: object) -> bool:
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(
            key in value and _fits(value[key], part) for key, part in shape.items()
        )
    if isinstance(shape, list):
        return isinstance(value, list) and all(_fits(item, shape[0]) for item in value)
    if isinstance(shape, tuple):
        return any(_fits(value, choice) for choice in shape)
    return type(value) is shape
