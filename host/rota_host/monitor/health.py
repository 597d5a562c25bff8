"""How bad a board's condition is."""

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


def severity(link: str, status: Message | None) -> Severity:
    if link in ("prompt", "fail_safe"):
        return Severity.CRITICAL
    if link != "up" or status is None:
        return Severity.UNKNOWN
    if {"down", "no_spare", "overload"} & {status["redundancy"], *status["alarms"]}:
        return Severity.CRITICAL
    if status["alarms"] or out_of_service(status) or status["redundancy"] not in REDUNDANCY:
        return Severity.WARNING
    return Severity.OK
