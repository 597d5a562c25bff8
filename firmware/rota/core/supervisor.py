"""Joins the controller to its memory: the journal, the ledger, the alarms and the saved state.

Board and twin drive it alike: `controller.step`, enables to the pins, `attend`, sleep until `deadline`.
"""

from rota.core.controller import Controller
from rota.core.journal import LEVELS, Journal
from rota.core.ledger import Ledger
from rota.core.masks import count
from rota.core.save_schedule import SaveSchedule
from rota.core.settings import Settings, SettingsError
from rota.core.states import FAILED, RETRYING, STUCK_ON, SUSPECT
from rota.core.timers import sooner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.store import Store

# A failure counts when its `plan` follows. A flapping input repeats the others, so they wait their turn.
_ROUTINE_EVENTS = ("rotation", "outage", "input_back", "mission_end")
_UNSAVED_EVENTS = ("boot", "failure", "spare", "pardon", "redundancy", "save_failed")


def redundancy_level(main_channels: int, up: int, usable: int) -> int:
    """An index into LEVELS, from the numbers of channels delivering power and fit for use."""
    spares = up - main_channels
    return max(0, spares + 1) if spares < 1 else 2 + (usable > main_channels + 1)


class Supervisor:
    def __init__(self, settings: Settings, store: "Store | None", reset_cause: str) -> None:
        self.settings = settings
        self._store = store
        self._unlogged: list[tuple[str, int | str, int | str]] = []  # packing them would delay a failover
        self.controller = Controller(settings, self.report)
        self.ledger = Ledger(settings.channels)
        self.journal = Journal()
        self.now = 0  # operating time of the last step
        self.boots = 1
        self.redundancy = LEVELS[0]
        self.deadline: int | None = 0
        self._reported_redundancy = ""
        self._damaged = self._damaged_cleared = 0
        self._save_failed = False
        if store is not None:
            self._load(store)
        self._counting = self.boots > 1  # reaching the first N+1 running channels counts no switches
        self.report("boot", reset_cause, self.boots)
        if self._damaged > self._damaged_cleared:
            self.report("state_damaged", 0, 0)
        self._saves = SaveSchedule(settings.checkpoint_ms, self.now)

    def report(self, name: str, a: "int | str" = 0, b: "int | str" = 0) -> None:
        self._unlogged.append((name, a, b))

    def attend(self, now: int) -> None:
        """Everything that can wait until the enables are on the pins."""
        controller = self.controller
        self.now = now
        self.ledger.record(now, controller.enables, controller.good(), self._counting)
        self._counting = self._counting or not controller.taking_over
        controller.tend_mission(now)
        self._watch_redundancy()
        self._log()
        save_ms = None if self._store is None else self._keep_saved(self._store)
        self.deadline = sooner(controller.deadline(now), save_ms)

    def alarms(self) -> list[str]:
        states = self.controller.states
        conditions = (
            (self.redundancy, self.redundancy in LEVELS[:2]),
            ("outage", self.controller.outage),
            ("failed", states[FAILED] | states[SUSPECT] | states[RETRYING]),
            ("stuck_on", states[STUCK_ON]),
            ("state_damaged", self._damaged > self._damaged_cleared),
            ("save_failed", self._save_failed),
        )
        return [name for name, raised in conditions if raised]

    def clear_damage_alarm(self) -> None:
        self._damaged_cleared = self._damaged

    def stop(self, now: int) -> None:
        """Save for the last time. The caller has already made the outputs safe."""
        self.now = now
        self.report("stopped")
        self._log()
        if self._store is not None:
            self._save(self._store)

    def _load(self, store: "Store") -> None:
        state = store.load()
        self._damaged = store.damaged
        if state is None:
            return
        saved, ring = state
        if saved["channels"] != self.settings.channels:
            raise SettingsError(
                "the settings have %d channels and the saved state has %d"
                % (self.settings.channels, saved["channels"])
            )
        self.now = saved["t_ms"]
        self.boots = saved["boots"] + 1
        self._damaged_cleared = min(saved["damaged_cleared"], self._damaged)
        self.controller.restore(saved["controller"], self.now)
        self.ledger.restore(saved["ledger"])
        self.ledger.record(self.now, self.controller.all_channels, 0)  # the reset switched them all on
        self.journal.restore(saved["seq"], ring)

    def _watch_redundancy(self) -> None:
        controller = self.controller
        level = redundancy_level(
            self.settings.main_channels, count(controller.up), count(controller.usable())
        )
        self.redundancy = LEVELS[level]
        if self.redundancy != self._reported_redundancy and controller.boot_grace_ms is None:
            self._reported_redundancy = self.redundancy
            self.report("redundancy", self.redundancy)

    def _log(self) -> None:
        for name, a, b in self._unlogged:
            self.journal.append(self.now, name, a, b)
            if name == "plan":
                self.ledger.plan_switches = 0
            if name in _ROUTINE_EVENTS:
                self._saves.routine_change(self.now)
            elif name not in _UNSAVED_EVENTS:
                self._saves.urgent_change(self.now)
        self._unlogged.clear()

    def _keep_saved(self, store: "Store") -> "int | None":
        """Save if it is time. Returns when to come back, which after a save is at once: time has passed."""
        controller, mission, now = self.controller, self.controller.mission, self.now
        quiet = not (mission.working or controller.debouncing_a_loss() or controller.switching())
        rotation_ms = None if mission.paused or controller.short else mission.due_ms
        at = self._saves.next_save(now, quiet, rotation_ms)
        if at == now:
            self._save(store)
        controller.hold_rotation = self._saves.overdue(now)
        return at

    def _save(self, store: "Store") -> None:
        document = {
            "channels": self.settings.channels,
            "t_ms": self.now,
            "boots": self.boots,
            "seq": self.journal.last,
            "damaged_cleared": self._damaged_cleared,
            "controller": self.controller.snapshot(),
            "ledger": self.ledger.snapshot(self.now),
        }
        try:
            store.save(document, self.journal.ring)
            self._save_failed = False
        except OSError:
            if not self._save_failed:
                self.report("save_failed")
            self._save_failed = True
        self._saves.saved(self.now)
