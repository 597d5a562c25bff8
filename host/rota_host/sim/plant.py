"""The twin's model of the power channels, and the faults that can be scripted on it."""

from dataclasses import dataclass

from rota_host.sim.supplies import Supplies

SHELF_FAULT_KINDS = ("outage", "input_dip", "short")  # they name no channel
FAULT_KINDS = (
    *("fail", "stuck_on", "glitch", "slow", "repair"),
    *("latch", "hiccup", "unfed", "bounce", "slow_decay", "line_low", "line_high", "noise"),
    *SHELF_FAULT_KINDS,
)


@dataclass(frozen=True)
class Fault:
    """Something that happens to the converter at `t_ms`.

    fail        the channel is dead from now on; a cold one will not start
    stuck_on    the channel no longer obeys "off"
    glitch      its power-good line is low for `duration_ms`, while it goes on delivering
    slow        it takes `duration_ms` to start from now on
    repair      a new module takes its place
    latch       if it is delivering, it stops until it has been off or unfed for a second
    hiccup      for `duration_ms` it keeps dropping out for 0.4 s, restarting, and running for 0.6 s
    unfed       its own feed is away for `duration_ms`, or for good if that is 0; input-ok stays up
    bounce      from now on its line dips for `duration_ms`, 50 ms after each rise
    slow_decay  from now on its line stays up for `duration_ms` after it has been switched off
    line_low    its line is broken for `duration_ms`, or for good if that is 0
    line_high   its line is stuck high, likewise
    noise       for `duration_ms` its line is low for 2 ms in every 3
    outage      the input is away for `duration_ms`; no channel
    input_dip   input-ok is down for `duration_ms`, and the supplies ride through; no channel
    short       the bus is shorted: what delivers latches, as does what starts in `duration_ms`; no channel
    """

    t_ms: float
    kind: str
    channel: int = 0
    duration_ms: float = 0


class Plant(Supplies):
    def schedule(self, fault: Fault) -> None:
        if fault.kind not in FAULT_KINDS:
            raise ValueError(f"fault kind {fault.kind!r}: allowed {', '.join(FAULT_KINDS)}")
        whole_shelf = fault.kind in SHELF_FAULT_KINDS
        if not whole_shelf and not 1 <= fault.channel <= len(self.supplies):
            raise ValueError(f"channel {fault.channel}: allowed 1 to {len(self.supplies)}")
        self.add_fault(fault.t_ms, fault.kind, 0 if whole_shelf else fault.channel, fault.duration_ms)
