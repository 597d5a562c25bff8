"""The console for people: commands from words, and replies and events into words."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_BARE_COMMANDS = (
    "help",
    "status",
    "plan",
    "log",
    "board",
    "rotate",
    "pause",
    "resume",
    "new_mission",
    "clear",
    "retry",
    "telemetry",
    "scan",
)
_NUMBER_OF = {"log": "since", "remove": "channel", "replace": "channel", "restore": "channel"}

_EVENTS = {
    "boot": "boot {boots} ({cause})",
    "plan": "new plan: {rotations} rotations of {healthy} healthy channels",
    "rotation": "rotation: channel {in} in, channel {out} out",
    "failure": "FAILURE of channel {channel} ({cause})",
    "spare": "spare channel {channel} switched on",
    "pardon": "channel {channel} has not failed after all",
    "stuck_on": "channel {channel} is STUCK ON and leaves the rotation",
    "redundancy": "redundancy: {level}",
    "outage": "input OUTAGE ({cause})",
    "input_back": "the input is back",
    "removed": "channel {channel} taken out of service",
    "replaced": "channel {channel} replaced",
    "restored": "channel {channel} back in service",
    "paused": "rotation paused",
    "resumed": "rotation resumed",
    "cleared": "alarm acknowledged",
    "mission_end": "mission {mission} has ended",
    "mission_start": "mission {mission} starts",
    "state_damaged": "a saved state was DAMAGED and is kept aside; check for forgotten failures",
    "save_failed": "the state could NOT BE SAVED",
    "stopped": "stopped by Ctrl-C",
    "retry": "trying channel {channel} again, at growing intervals",
    "probation": "channel {channel} is good again, and on probation",
    "rejoined": "channel {channel} rejoins the queue",
    "noisy": "the line of {subject} is NOISY",
    "unstable": "UNSTABLE supply: the spares stay on until it has been calm for {settle}",
    "repeats": "{count} repeated events ({subject}) were counted and not logged",
    "rotation_cancelled": "rotation cancelled: channel {out} keeps its place",
    "power_up_rotation": "power-up rotation: {moved} rested channels in",
    "boot_loop": "BOOT LOOP: the controller keeps restarting, and saves less often",
    "retry_asked": "an operator asks for another try",
    "warning": "WARNING for {subject}: {warning}",
    "warning_over": "the warning for {subject} is over ({cause})",
    "supply_fault": "channel {channel} gives its reason: {cause}",
}
_WARNINGS = {
    "fan": "fan warning",
    "temperature": "temperature warning",
    "missing": "it does not answer on PMBus",
    "new_serial": "new serial number; send remove {0}, then replace {0}",
    "overload": "the load needs the hot spare too",
}
_PHRASES = {"lost_good": "power-good lost", "no_start": "did not start", "input_pin": "input-ok is down"}
_UNITS = (("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000))


def parse_words(line: str) -> "dict[str, Any]":
    """The request that a typed line stands for. Raises ValueError with a sentence for the typist."""
    words = line.lower().split()
    if words[:2] == ["new", "mission"]:
        words[:2] = ["new_mission"]
    name = words.pop(0) if words else ""
    if name not in _BARE_COMMANDS and name not in _NUMBER_OF:
        raise ValueError("unknown command; try help")
    request: dict[str, Any] = {"cmd": name}
    if name == "remove" and words[-1:] == ["force"]:
        request["force"] = True
        words.pop()
    if name in _NUMBER_OF and words and all(char in "0123456789" for char in words[0]):
        request[_NUMBER_OF[name]] = int(words.pop(0))
    elif name not in _BARE_COMMANDS:
        raise ValueError("%s needs a channel number" % name)
    if words:
        raise ValueError("too many words for %s; try help" % name)
    return request


def span(ms: int) -> str:
    """A length of time in its two largest units, rounded down."""
    for index in range(len(_UNITS) - 1):
        (unit, size), (small_unit, small_size) = _UNITS[index], _UNITS[index + 1]
        if ms >= size:
            return "%d %s %d %s" % (ms // size, unit, ms % size // small_size, small_unit)
    return "%d.%03d s" % divmod(ms, 1000)


def clock(ms: int) -> str:
    """Operating time as hours:minutes:seconds."""
    return "%d:%02d:%02d.%03d" % (ms // 3_600_000, ms // 60_000 % 60, ms // 1000 % 60, ms % 1000)


def describe_event(event: "dict[str, Any]") -> str:
    """What happened, without the event's number and time."""
    values = {key: _phrase(value) for key, value in event.items()}
    whole = "input-ok" if event["event"] == "noisy" else "the converter"
    values["subject"] = "channel %s" % event["channel"] if event.get("channel") else whole
    if type(event.get("settle_ms")) is int:
        values["settle"] = span(event["settle_ms"])
    if event["event"] == "warning":
        values["warning"] = warning_phrase(str(event["cause"]), event["channel"])
    return _EVENTS.get(event["event"], "{event}").format(**values)


def warning_phrase(cause: str, channel: int) -> str:
    return _WARNINGS[cause].format(channel) if cause in _WARNINGS else cause.replace("_", " ")


def event_line(event: "dict[str, Any]") -> str:
    return "#%d %s %s" % (event["seq"], clock(event["t_ms"]), describe_event(event))


def reply_lines(cmd: str, result: "dict[str, Any]") -> "Iterator[str]":
    if cmd == "help":
        for usage, purpose in result["commands"]:
            yield "%-18s %s" % (usage, purpose)
    elif cmd == "status":
        yield from _status_lines(result)
    elif cmd == "plan":
        yield from _plan_lines(result)
    elif cmd == "log":
        for event in result["events"]:
            yield event_line(event)
    elif cmd == "board":
        yield (
            "MicroPython {micropython} for {build}".format(**result) if result["micropython"] else "the twin"
        )
        for setting in sorted(result["wiring"].items()):
            yield "%s: %s" % setting
    elif cmd in ("telemetry", "scan"):
        yield from _plain_lines(result)
    else:
        yield "ok"


def _status_lines(status: "dict[str, Any]") -> "Iterator[str]":
    yield "rota %s, boot %d, mission %d: %s of %s" % (
        status["firmware"],
        status["boots"],
        status["mission"],
        span(status["mission_ms"]),
        span(status["duration_ms"]),
    )
    yield "redundancy: %s; alarms: %s" % (
        _phrase(status["redundancy"]),
        ", ".join(status["alarms"]) or "none",
    )
    if status.get("out_of_service"):
        yield "out of service: channel %s" % ", ".join(str(channel) for channel in status["out_of_service"])
    if status.get("load_losses"):
        yield "losses of the load: %d, the last at %s" % (
            status["load_losses"],
            clock(status["last_load_loss_ms"]),
        )
    upcoming = status["next_rotation"]
    if upcoming:
        wait = span(max(0, upcoming["t_ms"] - status["t_ms"]))
        yield "next rotation in %s: channel %d in, channel %d out" % (wait, upcoming["in"], upcoming["out"])
    else:
        yield "rotation is paused" if status["paused"] else "no rotation is planned"
    yield "switches under this plan: %d of %d" % (status["plan_switches"], status["planned_switches"])
    if status.get("recovery_switches") or status.get("repeats"):
        yield "switches for recovery: %d; repeats not logged: %d" % (
            status["recovery_switches"],
            status["repeats"],
        )
    yield "channel  state         enable  good  switches  running time"
    for channel in status["channels"]:
        yield "%7d  %-12s  %-6s  %-4s  %8d  %s" % (
            channel["channel"],
            channel.get("detail", channel["state"]),
            "on" if channel["enabled"] else "off",
            "yes" if channel["good"] else "no",
            channel["switches"],
            span(channel["run_ms"]),
        )
    if status["dropped"]:
        yield "%d commands or events dropped while the port was unread" % status["dropped"]


def _plain_lines(result: "dict[str, Any]") -> "Iterator[str]":
    """Key by key. The host has a table for these, which a board has no room for."""
    for key, value in sorted(result.items()):
        if key not in ("channels", "devices"):
            yield "%s: %s" % (key, value)
    for row in result.get("channels") or result.get("devices", ()):
        yield "channel %s: " % (row["channel"] or "-") + ", ".join(
            ("%s 0x%X" if key in ("address", "status_word") else "%s %s") % (key, value)
            for key, value in sorted(row.items())
            if key != "channel" and value not in (None, [])
        )


def _plan_lines(plan: "dict[str, Any]") -> "Iterator[str]":
    yield "policy %s, %d healthy channels, from %s into the mission" % (
        plan["policy"],
        plan["healthy"],
        span(plan["start_ms"]),
    )
    yield "%d cycles, %d rotations (%d past), %d switches" % (
        plan["cycles"],
        plan["rotations"],
        plan["rotations_done"],
        plan["planned_switches"],
    )
    budget = "" if plan["max_switches"] is None else "; the budget is %d switches" % plan["max_switches"]
    yield "set by: %s%s" % (_phrase(plan["limit"]), budget)


def _phrase(value: "Any") -> "Any":
    return _PHRASES.get(value, value.replace("_", " ")) if isinstance(value, str) else value
