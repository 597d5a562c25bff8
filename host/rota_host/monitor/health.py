"""How bad a board's condition is, and what an operator can do about it."""

from enum import IntEnum

from rota_host.device.protocol import Message, out_of_service


class Severity(IntEnum):
    """The exit statuses of a monitoring plugin."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


REDUNDANCY = {
    "down": "The load is DOWN",
    "no_spare": "No spare: one more failure drops the load",
    "no_cold_spare": "A hot spare runs, and no cold spare is left",
    "full": "Full redundancy",
}
ADVICE = {
    "down": "Too few channels are good for the load. Check the input, then the bus for a short.",
    "no_spare": "Put a channel back in service now: replace a failed module, or restore one that is out.",
    "outage": "The input has gone. Check the feeds and their breakers; the channels restart by themselves.",
    "failed": "Run `rota send remove CH`, wait until the channel is out, and cut the module's input, since a "
    "reset would switch it on. Swap it, then run `rota send replace CH`, or `restore CH` for the same one.",
    "stuck_on": "A channel shows power-good while switched off, so treat it as live. Check its enable and "
    "power-good wiring, mend it, then run `rota send restore CH`, or `replace CH` for a new module.",
    "unstable": "The input keeps coming and going, so the spares stay on. Check the feeds and their "
    "connectors. The alarm ends when the input has been calm.",
    "noisy": "A power-good or input-ok line pulses; the events name it. Check its wiring and filter, and "
    "whether that supply is in hiccup mode.",
    "boot_loop": "The controller keeps restarting. Check its own supply and the causes in the boot events, "
    "then run `rota send clear`.",
    "state_damaged": "A saved state was unreadable, so failures may have been forgotten. Check every "
    "channel, then run `rota send clear`.",
    "save_failed": "The board cannot write its flash, so a reset would lose what has happened since. "
    "Delete files that are not rota's, or replace the board.",
}
UNKNOWN_ALARM = "This alarm is newer than the monitor. Update rota on this computer, and see its manual."
OUT_OF_SERVICE = "Run `rota send replace CH` once a new module is in, or `restore CH` for the same one."


def severity(link: str, status: Message | None) -> Severity:
    if link in ("prompt", "fail_safe"):
        return Severity.CRITICAL
    if link != "up" or status is None:
        return Severity.UNKNOWN
    if {"down", "no_spare"} & {status["redundancy"], *status["alarms"]}:
        return Severity.CRITICAL
    if status["alarms"] or out_of_service(status) or status["redundancy"] not in REDUNDANCY:
        return Severity.WARNING
    return Severity.OK
