"""Every state a channel can be in, and every move between them. The controller decides when."""

COLD = 0  # off, in the queue
STARTING = 1  # on, power-good awaited
RUNNING = 2  # on and good
STOPPING = 3  # off, power-good still up
SUSPECT = 4  # off; failed, unless the input turns out to be the cause
RETRYING = 5  # a suspect that is on again, because the load is short of channels
FAILED = 6
STUCK_ON = 7
OUT = 8  # taken out of service by an operator

NAMES = ("cold", "starting", "running", "stopping", "suspect", "retrying", "failed", "stuck_on", "out")

# trigger: ((from, to), ...). The diagram in docs/architecture.md is generated from this table.
TRANSITIONS = {
    "enable": ((COLD, STARTING), (STOPPING, STARTING), (SUSPECT, RETRYING)),
    "disable": ((RUNNING, STOPPING), (STARTING, COLD)),
    "good": ((STARTING, RUNNING), (RETRYING, RUNNING), (COLD, STOPPING)),
    "not_good": ((RUNNING, SUSPECT), (STOPPING, COLD)),
    "timeout": ((STARTING, SUSPECT), (RETRYING, SUSPECT), (STOPPING, STUCK_ON)),
    "outage": ((RUNNING, STARTING), (SUSPECT, STARTING), (RETRYING, STARTING)),
    "verdict": ((SUSPECT, FAILED),),
    "remove": (
        (COLD, OUT),
        (STARTING, OUT),
        (RUNNING, OUT),
        (STOPPING, OUT),
        (SUSPECT, OUT),
        (RETRYING, OUT),
        (FAILED, OUT),
        (STUCK_ON, OUT),
    ),
    "restore": ((OUT, COLD),),
}


def fire(states: list[int], trigger: str, channels: int) -> None:
    """Move those of `channels` that `trigger` applies to. `states` holds one mask for each state."""
    for source, target in TRANSITIONS[trigger]:
        moved = states[source] & channels
        if moved:
            states[source] ^= moved
            states[target] |= moved
            channels ^= moved
            if not channels:
                return


def name_of(states: list[int], channel_mask: int) -> str:
    return next(name for name, mask in zip(NAMES, states) if mask & channel_mask)
