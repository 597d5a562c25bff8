"""Prints the state diagram of docs/architecture.md from the firmware's own table."""

from collections import defaultdict

from rota.core.states import NAMES, OUT, TRANSITIONS


def diagram() -> str:
    triggers: dict[tuple[int, int], list[str]] = defaultdict(list)
    for trigger, moves in TRANSITIONS.items():
        for move in moves:
            triggers[move].append(trigger)
    lines = ["stateDiagram-v2", "    [*] --> starting: reset"]
    for (source, target), names in triggers.items():
        if target != OUT:  # eight arrows would hide the rest
            lines.append(f"    {NAMES[source]} --> {NAMES[target]}: {', '.join(names)}")
    sources = ", ".join(NAMES[source] for source, target in triggers if target == OUT)
    lines.append(f"    note right of out: remove leads here from {sources}")
    return "\n".join(lines)


if __name__ == "__main__":
    print(diagram())
