"""What an operator can do about a status, by docs/controller.md and the swap in docs/getting-started.md."""

from collections.abc import Iterator

from rota.core import event_words
from rota_host.converter import HOUR_MS
from rota_host.device.protocol import Message, out_of_service
from rota_host.monitor import telemetry
from rota_host.support.formatting import channel_list

# Backticks mark a command.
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
    "noisy": "A power-good or input-ok line pulses; the events name it. Check its wiring and filter, and "
    "whether that supply is in hiccup mode.",
    "boot_loop": "The controller keeps restarting. Check its own supply and the causes in the boot events, "
    "then run `rota send PORT clear`.",
    "state_damaged": "A saved state was unreadable, so failures may have been forgotten. Check every "
    "channel, then run `rota send PORT clear`.",
    "save_failed": "The board cannot write its flash, so a reset would lose what has happened since. "
    "Delete files that are not rota's, or replace the board.",
    "overload": "The load is more than the main channels are rated for, so one failure may drop it. Shed "
    "load, or run more main channels.",
    "supply_warning": "A supply warns of its fan, heat or input, does not answer, or has been changed. "
    "Supplies latch their warnings: once the cause is gone, run `rota send PORT clear`.",
    "no_telemetry": "The PMBus is stuck, its multiplexer is silent, or its reader has crashed. Failover "
    "works as ever, but no supply can warn. Check the bus's wiring and pull-ups with `rota send PORT scan`.",
}
UNKNOWN_ALARM = "This alarm is newer than the monitor. Update rota on this computer, and see its manual."
_RETRY = " Once the cause is gone, `rota send PORT retry` tries again at once."
_LEAVING = "It may be carrying the load. Leave it alone until it shows as out, or remove it with force."
_OUT = "It stays out of service until `replace CH` or `restore CH`."
_SWAP = (
    "Run `rota send PORT remove CH`, also if it has failed, and wait until it shows as out. That is no "
    "isolation: a reset switches every channel on. Disconnect the module's input, wait as its maker says, "
    "and treat the slot as live. With a module in and its input connected, run `rota send PORT replace CH`, "
    "or `restore CH` for the same one, and see that it turns cold or running."
)
_LOAD_LOST = "Too few channels were good. Check the load, and look for the cause in the events at {}."
_STATES_OF_ALARM = {"failed": ("failed", "suspect", "retrying")}
_RECENT_MS = 24 * HOUR_MS


def for_status(status: Message) -> Iterator[tuple[str, str]]:
    """What is wrong, which may hold a board's raw text, and what to do."""
    unnamed = absent = out_of_service(status)
    for alarm in status["alarms"]:
        title, text = alarm.replace("_", " "), ALARMS.get(alarm, UNKNOWN_ALARM)
        if channels := _channels_in(status, _STATES_OF_ALARM.get(alarm, (alarm,))):
            title += f": {channel_list(channels)}"
            unnamed = [number for number in unnamed if number not in channels]
        if alarm == "supply_warning" and (warned := telemetry.warned(status)):
            title += f": {warned.replace('_', ' ')}"
        if alarm in ("down", "failed") and status.get("retry", "never") != "never":
            text += _RETRY
        yield title, text
    if status.get("load_losses") and status["redundancy"] != "down":
        lost_ms = status["last_load_loss_ms"]
        if (ago_ms := status["t_ms"] - lost_ms) < _RECENT_MS:
            title = f"the load was lost, {event_words.span(ago_ms)} of operating time ago"
            yield title, _LOAD_LOST.format(event_words.clock(lost_ms))
    if leaving := _channels_in(status, ("leaving",)):
        yield f"leaving: {channel_list(leaving)}", _LEAVING
    if out := [number for number in unnamed if number not in leaving]:
        yield f"out of service: {channel_list(out)}", _OUT
    if absent:
        yield "to change a module", _SWAP


def _channels_in(status: Message, states: tuple[str, ...]) -> list[int]:
    return [channel["channel"] for channel in status["channels"] if channel["state"] in states]
