"""The [repair] table: how long it takes to replace a channel that is known to have failed."""

from rota_host.config import limits
from rota_host.config.toml_table import Table
from rota_host.converter import Repair

KEYS = ("time", "distribution")


def read_repair(table: Table) -> Repair | None:
    if not list(table):
        return None
    return Repair(
        table.require("time", limits.SPAN),
        table.get("distribution", limits.REPAIR_DISTRIBUTION, Repair.distribution),
    )
