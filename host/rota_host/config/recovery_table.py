"""Reads [recovery]: what the controller does about channels that have failed."""

from rota_host.config import limits
from rota_host.config.toml_table import BOOLEAN, Table
from rota_host.converter import Recovery
from rota_host.support.formatting import format_duration

KEYS = ("retry", "restart_together", *limits.RECOVERY_TIMES)


def read_recovery(table: Table) -> Recovery:
    times = {
        f"{key}_ms": table.require(key, kind) for key, kind in limits.RECOVERY_TIMES.items() if key in table
    }
    recovery = Recovery(
        retry=table.get("retry", limits.RETRY, Recovery.retry),
        restart_together=table.get("restart_together", BOOLEAN, Recovery.restart_together),
        **times,
    )
    if recovery.longest_wait_ms >= recovery.first_wait_ms:
        return recovery
    if "longest_wait" in table:
        least = format_duration(recovery.first_wait_ms)
        raise table.error("longest_wait", "the waits only grow", f"at least the first_wait of {least}")
    most = format_duration(recovery.longest_wait_ms)
    raise table.error("first_wait", "the waits only grow", f"at most the longest_wait of {most}")
