"""What an operator can do about a status, by docs/controller.md and the swap in docs/getting-started.md."""

import re
import shlex
from collections.abc import Iterator

from rota.core import event_words
from rota.core.commands import HELP
from rota_host.converter import HOUR_MS
from rota_host.device.protocol import Message, out_of_service
from rota_host.monitor import feeds, telemetry
from rota_host.monitor.board_state import Snapshot
from rota_host.monitor.records import alarm_words
from rota_host.support.formatting import channel_list

# Backticks mark a command. The board and the channel are filled in for PORT and CH.
ALARMS = {
    "down": "Too few channels are good for the load. Check the input, then the bus for a short.",
    "no_spare": "Put a channel back in service now: change a failed module, or restore one that is out.",
    "outage": "The input has gone, or every channel has dropped at once. Check the feeds and their breakers, "
    "then the bus and the power-good cable. The channels stay switched on.",
    "failed": "It lost power-good or did not start. The controller may switch it on again at any time. "
    "If it does not come back, change the module.",
    "stuck_on": "It shows power-good while switched off, so treat it as live. It rejoins when that line "
    "falls. Otherwise take it out as for a change of module, and check its enable and power-good wiring.",
    "unstable": "The input keeps coming and going, so the spares stay on. Check the feeds and their "
    "connectors. The alarm ends when the input has been calm.",
    "noisy": "A power-good, input-ok or bus-ok line pulses; the events name it. Check its wiring and "
    "filter, and whether that supply is in hiccup mode.",
    "boot_loop": "The controller keeps restarting. Check its own supply and the causes in the boot events, "
    "then run `rota send PORT clear`.",
    "state_damaged": "A saved state was unreadable, so failures may have been forgotten. Check every "
    "channel, then run `rota send PORT clear`.",
    "save_failed": "The board cannot write its flash, so a reset would lose what has happened since. "
    "Delete files that are not rota's, or replace the board.",
    "overload": "The load is more than the main channels are rated for, so it takes spares to carry it. "
    "Shed load, or run more main channels.",
    "supply_warning": "A supply reports trouble, does not answer, or has been changed. "
    "Supplies latch their warnings: once the cause is gone, run `rota send PORT clear`.",
    "no_telemetry": "The PMBus is stuck, its multiplexer is silent, or its reader has crashed. Failover "
    "works as ever, but no supply can warn. Check the bus's wiring and pull-ups with `rota send PORT scan`.",
    "bus_disagrees": "Bus-ok and the power-good lines contradict each other. The controller keeps everything "
    "on and cycles nothing. Measure the bus. If it is up, mend the line that says otherwise; if it is down, "
    "look for a short, an open fuse or a power-good line that sticks.",
    "needs_spares": "The bus fell when a channel was switched off, so the spares stay on and nothing "
    "rotates. Look for a power-good line that lies, and check the load. Only then run "
    "`rota send PORT clear force`: it switches the spares off, which may drop the load again.",
}
_OF_A_FEED = {
    "needs_feed": "The load would not survive the loss of this feed, so do no work on it. Bring back the "
    "channels on the other feeds. If none is missing, the shelf needs more modules there.",
    "feed_dark": "None of its channels is good. Check that feed and its breaker before you suspect the "
    "modules. They may be switched on at any time.",
}
UNKNOWN_ALARM = "This alarm is newer than the monitor. Update rota on this computer, and see its manual."
_RETRY = " Once the cause is gone, `rota send PORT retry` tries again at once."
_NO_RETRY = " This board does not retry: once the feed is back, run `rota send PORT restore CH`, and so on."
_ON_PROBATION = "Its power-good is back. If that lasts, it returns to service by itself."
_LEAVING = "It may be carrying the load. Leave it alone until it shows as out, or remove it with force."
_OUT = "It stays out of service until `replace` or `restore`."
_UNFIT = "By its own readings it cannot deliver, so it is no spare. Check its input, or change the module."
_SWAP = (
    "Run `rota send PORT remove CH`, also if it has failed, and wait until it shows as out. That is no "
    "isolation: a reset switches every channel on. Disconnect the module's input, wait as its maker says, "
    "and treat the slot as live. With a module in and its input connected, run `rota send PORT replace CH`, "
    "or `rota send PORT restore CH` for the same one, and see that it turns cold or running."
)
_LOAD_LOST = "Too few channels were good. Check the load, and look for the cause in the events at {}."
_STATES_OF_ALARM = {"failed": ("failed", "suspect", "retrying")}
_CAUSES = ("bus_disagrees", "feed_dark", "overload", "needs_spares")  # of other alarms, and so shown first
_RECENT_MS = 24 * HOUR_MS


def for_board(board: Snapshot, status: Message) -> Iterator[tuple[str, str]]:
    """What is wrong, which may hold a board's raw text, and what to do."""
    port = _as_typed(board)
    for title, text in _findings(status):
        yield title, text.replace("PORT", port)


def _findings(status: Message) -> Iterator[tuple[str, str]]:
    recovering = [one["channel"] for one in status["channels"] if one.get("detail") == "probation"]
    unnamed = absent = [number for number in out_of_service(status) if number not in recovering]
    dark = {feed["name"]: feed["channels"] for feed in feeds.of(status) if feeds.is_dark(feed, status)}
    # Where a feed has one module, either may be to blame.
    unfed = {number for channels in dark.values() if len(channels) > 1 for number in channels}
    for alarm in sorted(status["alarms"], key=lambda alarm: not alarm.startswith(_CAUSES)):
        kind, _, feed = alarm.partition(":")
        title, text = alarm_words(alarm), ALARMS.get(alarm) or _OF_A_FEED.get(kind, UNKNOWN_ALARM)
        channels = dark.get(feed, []) if kind == "feed_dark" else _channels_of(alarm, status)
        if alarm == "failed" and channels and not (channels := sorted({*channels} - unfed - {*recovering})):
            continue  # no module is to blame
        if alarm == "no_spare" and "needs_spares" in status["alarms"] and not out_of_service(status):
            continue  # there is none to put back
        if channels:
            title += f": {channel_list(channels)}"
            unnamed = [number for number in unnamed if number not in channels]
        if alarm == "supply_warning" and (warned := telemetry.warned(status)):
            title += f": {warned}"
        if kind in ("down", "failed", "feed_dark") and status.get("retry", "never") != "never":
            text += _RETRY
        elif kind == "feed_dark" and channels:
            text += _NO_RETRY.replace("CH", str(channels[0]))
        yield title, text
    if recovering:
        yield f"on probation: {channel_list(recovering)}", _ON_PROBATION
    if unfit := telemetry.unfit(status):
        yield f"dead or unfed: {channel_list(unfit)}", _UNFIT
    if status.get("load_losses") and status["redundancy"] != "down":
        lost_ms = status["last_load_loss_ms"]
        if (ago_ms := status["t_ms"] - lost_ms) < _RECENT_MS:
            title = f"the load was lost, {event_words.span(ago_ms)} of operating time ago"
            yield title, _LOAD_LOST.format(event_words.clock(lost_ms))
    if leaving := _channels_of("leaving", status):
        yield f"leaving: {channel_list(leaving)}", _LEAVING
    if out := [number for number in unnamed if number not in leaving]:
        yield f"out of service: {channel_list(out)}", _OUT
    if suspects := sorted({*absent, *unfit} - unfed):
        first, *others = suspects
        likewise = f" Then do likewise for {channel_list(others)}." if others else ""
        yield f"to change the module of channel {first}", _SWAP.replace("CH", str(first)) + likewise


def _as_typed(board: Snapshot) -> str:
    """What `rota send` takes for this board and for no other, safe to paste into a shell."""
    is_command = board.name.lower() in (usage.split()[0] for usage, _ in HELP)
    if board.name_leads_here and re.fullmatch(r"\w[\w.-]*", board.name) and not is_command:
        return board.name
    url = board.place.url
    return shlex.quote(url) if url.isprintable() and "`" not in url else "PORT"


def _channels_of(trouble: str, status: Message) -> list[int]:
    states = _STATES_OF_ALARM.get(trouble, (trouble,))
    return [channel["channel"] for channel in status["channels"] if channel["state"] in states]
