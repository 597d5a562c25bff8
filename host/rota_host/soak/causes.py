"""Names why the load was down under rota, from the supplies and their enables alone."""

from rota.core.masks import bit
from rota_host.sim.plant import Plant
from rota_host.soak.script import Script

UNEXPLAINED = "no known cause"
_REMOVED = "a supply that would have carried it was removed for a swap"


class Switching:
    """What a controller did with the enables, from which the supplies at any time can be had again."""

    def __init__(self, script: Script) -> None:
        self.script = script
        self.changes = [(0, (1 << script.converter.channels) - 1)]

    def note(self, t_ms: int, enables: int, good: int) -> None:
        if enables != self.changes[-1][1]:
            self.changes.append((t_ms, enables))

    def plant_at(self, t_ms: int) -> Plant:
        plant = self.script.make_plant()
        for changed_ms, enables in self.changes:
            if changed_ms <= t_ms:
                plant.set_enables(changed_ms, enables)
        plant.advance(t_ms)
        return plant


def cause_of_loss(switching: Switching, t_ms: int) -> str:
    """Of a load that went down at `t_ms`, and would not have with every supply left on."""
    script, plant, before = switching.script, switching.plant_at(t_ms), switching.plant_at(t_ms - 1)
    hidden = before.those(lambda s: s.enabled and not s.delivering and t_ms < s.high_until)
    if stopped := before.delivering & plant.those(lambda s: s.fed and not (s.enabled or s.delivering)):
        if stopped & before.those(lambda s: t_ms < s.low_until):
            both = script.has_bus_ok and not before.bus_ok
            return "a supply behind a broken line was cycled" + ", with bus-ok reading bad too" * both
        if stopped & before.those(lambda s: t_ms <= s.good_at):
            return "a supply was cycled before its power-good had risen"
        if not hidden:
            return UNEXPLAINED
    if hidden:
        return "a line that was stuck high hid the loss of a supply"
    missing = Switching(script).plant_at(t_ms).delivering & ~plant.delivering
    if missing and not missing & ~_removed(script, t_ms):
        return _REMOVED
    return _why_no_spare(switching, t_ms, plant, before, missing)


def _why_no_spare(switching: Switching, t_ms: int, plant: Plant, before: Plant, missing: int) -> str:
    """`missing` would have been delivering if they had been left on."""
    timing = switching.script.converter.timing
    earlier = switching.plant_at(t_ms - timing.start_timeout_ms - timing.outage_window_ms)
    were_on, dark = earlier.those(lambda s: s.enabled), before.those(lambda s: s.enabled and not s.delivering)
    for supplies, what in (
        (missing & plant.those(lambda s: t_ms < s.low_until), "a supply behind a broken line was off"),
        (missing & plant.those(lambda s: t_ms < s.high_until), "a supply behind a stuck line was off"),
        (missing & plant.those(lambda s: s.enabled and s.changes_at is not None), "a spare was starting"),
        (dark & ~were_on, "a spare that was dead or unfed was being tried"),
        (dark & earlier.delivering, "a supply that had dropped out was given time to come back"),
        (missing & were_on & plant.those(lambda s: not s.enabled), "a supply that had come back was off"),
    ):
        if supplies:
            return f"a second loss came while {what}"
    return UNEXPLAINED


def cause_of_delay(switching: Switching, start_ms: int, end_ms: int) -> str:
    """Of a load that was down between these times, and would have been up with every supply left on."""
    script, t_ms = switching.script, (start_ms + end_ms) // 2
    first, plant = switching.plant_at(start_ms + 1000), switching.plant_at(t_ms)
    latched = plant.those(lambda s: s.latched)
    if latched and script.has_bus_ok and plant.bus_ok:
        return "bus-ok was stuck high, so latched supplies were not cycled"
    if latched & plant.those(lambda s: t_ms < s.high_until):
        return "a supply latched behind a line that was stuck high"
    if plant.those(lambda s: s.latched and s.unlatch_ms > script.converter.recovery.off_time_ms):
        return "a latch needed a long time off"
    if switching.plant_at(end_ms).trips > first.trips:
        if script.has_bus_ok:
            return "supplies that start at different times tripped one by one"
        return "supplies that were restarted in turns tripped one by one"
    if switching.plant_at(start_ms - 1).load_is_up:
        return cause_of_loss(switching, start_ms)
    if _removed(script, t_ms) & plant.those(lambda s: s.fed and not s.dead):
        return _REMOVED
    return UNEXPLAINED


def _removed(script: Script, t_ms: int) -> int:
    """By `remove`, until a start after `replace`."""
    removed, start_ms = 0, script.converter.timing.start_timeout_ms
    for action in script.actions:
        if action.data.startswith(b"remove") and action.t_ms <= t_ms:
            removed |= bit(int(action.data.split()[1]))
        elif action.data.startswith(b"replace") and action.t_ms + start_ms <= t_ms:
            removed &= ~bit(int(action.data.split()[1]))
    return removed
