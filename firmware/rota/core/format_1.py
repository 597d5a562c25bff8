"""Reads the JSON document of state format 1. Loaded only on a board that has such a file."""

import json

from rota.core.masks import bit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.record import Document


def upgrade(body: bytes) -> "Document":
    document: Document = json.loads(body)
    controller = document.pop("controller")
    document.update(document.pop("ledger"))
    document.update(controller["mission"])
    document["healthy"], document["start_ms"], document["duty"] = document.pop("epoch")
    for key in ("failed", "stuck_on", "out"):
        document[key] = sum(bit(channel) for channel in controller[key])
    document.update(
        format=1,
        format_1_generation=document["generation"],
        queue=controller["queue"],
        suspects=[channel for _, channel in controller["suspects"]],
        suspects_ms=[t_ms for t_ms, _ in controller["suspects"]],
        # It wrote a removal that was still under way as done, but kept the enable.
        leaving=document["out"] & document["enables"],
        out=document["out"] & ~document["enables"],
        evicting=0,
        distrusted=document["stuck_on"],
        doubtful=0,
        slow=0,
        short_boots=0,
        load_losses=0,
        last_load_loss_ms=0,
        recovery_switches=[0] * document["channels"],
    )
    return document
