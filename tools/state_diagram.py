"""Prints the state diagram of docs/internals/controller.md from the firmware's own table."""

from collections import defaultdict

from rota.core.states import NAMES, TRANSITIONS


def diagram() -> str:
    triggers: dict[tuple[str, str], list[str]] = defaultdict(list)
    removals: dict[str, list[str]] = defaultdict(list)  # thirteen more arrows would hide the rest
    for trigger, moves in TRANSITIONS.items():
        for source, target in moves:
            if trigger == "remove":
                removals[NAMES[target][0]].append(NAMES[source][0])
            else:
                triggers[NAMES[source][0], NAMES[target][0]].append(trigger)
    lines = ["stateDiagram-v2", "    [*] --> starting: reset"]
    lines += [f"    {move[0]} --> {move[1]}: {', '.join(names)}" for move, names in triggers.items()]
    lines += [
        f"    note right of {to}: remove leads here from {', '.join(by)}" for to, by in removals.items()
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    print(diagram())
