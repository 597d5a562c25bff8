"""Joins the controller to its memory: the journal, the ledger, the alarms and the saved state.

Board and twin drive it alike: `controller.step`, enables to the pins, `attend`, sleep until `deadline`.
"""

from rota.core.controller import Controller
from rota.core.journal import LEVELS, Journal
from rota.core.ledger import Ledger
from rota.core.mode import OUTAGE, SETTLING, STEADY, TAKE_OVER
from rota.core.redundancy import DOWN, NO_SPARE, Redundancy
from rota.core.repeats import Repeats
from rota.core.save_schedule import BOOT_LOOP_MS, SaveSchedule
from rota.core.settings import Settings, SettingsError
from rota.core.states import failed, stuck, suspected
from rota.core.timers import sooner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.pmbus.telemetry import Telemetry
    from rota.core.store import Store

_COMMAND_EVENTS = ("removed", "replaced", "restored", "paused", "resumed", "cleared", "retry_asked")
# A failure counts when its `plan` follows. Any event not named here, or only counted, waits its turn.
_URGENT_EVENTS = ("plan", "stuck_on", "mission_start", "power_up_rotation", "state_damaged")
_UNSAVED_EVENTS = ("boot", "failure", "spare", "pardon", "redundancy", "save_failed")

_TAKE_OVER_MS = 1000
_POWER_UP_MS = 5000  # in a boot loop, a power-on that lasts this long is meant, and its rotation is saved
_BOOT_LOOP = 8  # short boots in a row; fewer may be somebody at the bench
_ENDLESS_LOOP = 32  # from then on, not even a stuck line or a power-up rotation is saved


class Supervisor:
    def __init__(self, settings: Settings, store: "Store | None", reset_cause: str) -> None:
        self.settings = settings
        self._store = store
        self._unlogged: list[tuple[str, int | str, int | str]] = []  # packing them would delay a failover
        self.controller = Controller(settings, self.report)
        self.ledger = Ledger(settings.channels)
        self.journal = Journal()
        self.repeats = Repeats()
        self.telemetry: Telemetry | None = None  # set from outside, if the settings have a bus
        self.now = 0  # operating time of the last step
        self.boots = 1
        self.safety = Redundancy(settings, self.controller.channels, self.controller.evidence)
        self.load_losses = self.last_load_loss_ms = 0  # the log may only have counted them
        self.deadline: int | None = 0
        self._reported_redundancy = self._logged_redundancy = ""
        self._damaged = self._damaged_cleared = self._short_boots = self._distrusted = 0
        self._save_failed = False
        if store is not None:
            self._load(store)
        self.counting = self.boots > 1  # reaching the first N+1 running channels counts no switches
        self._boot_loop = self._short_boots >= _BOOT_LOOP
        self._short_boots += 1
        self._boot_ms = self.now
        self._saves = SaveSchedule(settings.checkpoint_ms, self.now, self._boot_loop)
        self.report("boot", reset_cause, self.boots)
        if self._boot_loop:
            self.report("boot_loop")
        if self._damaged > self._damaged_cleared:
            self.report("state_damaged")
        if settings.at_power_up and reset_cause == "power_on" and self.boots > 1:
            self.controller.rotate_at_power_up()

    @property
    def redundancy(self) -> str:
        return LEVELS[self.safety.level]

    def report(self, name: str, a: "int | str" = 0, b: "int | str" = 0) -> None:
        self._unlogged.append((name, a, b))

    def attend(self, now: int) -> None:
        """Everything that can wait until the enables are on the pins."""
        controller = self.controller
        self.now = now
        good = controller.channels.lines.stable & controller.channels.all
        self.ledger.record(now, controller.enables, good, self.counting, controller.recovering)
        self.counting = self.counting or controller.mode == STEADY
        controller.tend_mission(now)
        if self._short_boots and now >= self._boot_ms + BOOT_LOOP_MS:
            self._end_boot_loop()
        self._watch_redundancy()
        distrusted = controller.channels.distrusted & good
        if distrusted & ~self._distrusted and self._short_boots <= _ENDLESS_LOOP:
            self._saves.grave_change(self.now)  # after a reset that line would pass for good
        self._distrusted = distrusted
        if self.repeats.summary_ms is not None and now >= self.repeats.summary_ms:
            self._sum_up_repeats()
        self._log()
        deadline = sooner(self.repeats.summary_ms, self._boot_ms + BOOT_LOOP_MS if self._boot_loop else None)
        if self._store is not None:
            deadline = sooner(deadline, self._keep_saved(self._store))
        self.deadline = sooner(controller.deadline(now), deadline)
        if self.telemetry:
            self.telemetry.attend(now)

    def alarms(self) -> list[str]:
        controller = self.controller
        states = controller.channels.states
        unsettled = controller.mode > SETTLING or self.now < controller.settling.end_ms()
        conditions = (
            (self.redundancy, self.safety.level <= NO_SPARE),
            ("bus_disagrees", controller.bus and controller.bus.disputed),
            ("needs_spares", controller.bus and controller.bus.needs_spares),
            ("outage", controller.mode == OUTAGE),
            ("failed", failed(states) | suspected(states)),
            ("stuck_on", stuck(states)),
            ("noisy", controller.channels.lines.noisy),
            ("unstable", unsettled and controller.settling.length_ms),
            ("boot_loop", self._boot_loop),
            ("state_damaged", self._damaged > self._damaged_cleared),
            ("save_failed", self._save_failed),
        )
        alarms = [name for name, raised in conditions if raised] + self.safety.feed_alarms
        return alarms + self.telemetry.alarms if self.telemetry else alarms

    def clear_alarms(self, force: bool) -> None:
        """Those that an operator can acknowledge. `force` lets the spares go off, which may drop the load."""
        if self.telemetry:
            self.telemetry.clear(force)
        bus = self.controller.bus
        released = force and bus and bus.release_spares()
        if released or self._boot_loop or self._damaged > self._damaged_cleared:
            self._damaged_cleared = self._damaged
            self._end_boot_loop()
            self.report("cleared")

    def stop(self, now: int) -> None:
        """Save for the last time. The caller has already made the outputs safe."""
        self.now = now
        self._short_boots = 0  # this one is no accident
        self.controller.cancel_rotation()
        self._log()
        self._sum_up_repeats()
        self.report("stopped")
        self._log_and_save()

    def save_out_of_turn(self) -> None:
        if self._saves.out_of_turn.take(self.now):
            self._log_and_save()

    def _log_and_save(self) -> None:
        self._log()
        if self._store is not None:
            self._save(self._store)

    def _load(self, store: "Store") -> None:
        saved = store.load(self.journal)
        self._damaged = store.damaged
        if saved is None:
            return
        if saved["channels"] != self.settings.channels:
            raise SettingsError(
                "the settings have %d channels and the saved state has %d"
                % (self.settings.channels, saved["channels"])
            )
        self.now = saved["t_ms"]
        self.boots, self._short_boots = saved["boots"] + 1, saved["short_boots"]
        self._damaged_cleared = min(saved["damaged_cleared"], self._damaged)
        self.load_losses, self.last_load_loss_ms = saved["load_losses"], saved["last_load_loss_ms"]
        self._distrusted = saved["distrusted"]
        self.controller.channels.restore(saved)
        self.controller.mission.restore(saved, self.now)
        self.ledger.restore(saved)
        self.ledger.record(self.now, self.controller.enables, 0)  # the reset switched them all on

    def _end_boot_loop(self) -> None:
        if self._boot_loop:
            self._saves.urgent_change(self.now)
        self._short_boots, self._boot_loop = 0, False

    def _watch_redundancy(self) -> None:
        was_up = self.safety.level != DOWN
        bus = self.controller.bus
        self.safety.assess(bool(bus and bus.needs_spares))
        if self.controller.mode == TAKE_OVER:
            return
        if was_up and self.safety.level == DOWN:
            self._count_load_loss()
        if self.redundancy != self._reported_redundancy:
            self._reported_redundancy = self.redundancy
            self.report("redundancy", self.redundancy)

    def _count_load_loss(self) -> None:
        # A boot loop's clock stops at its last save, so the loop can save one loss, and not one in each boot.
        on_record = self.load_losses and self.now < self.last_load_loss_ms + BOOT_LOOP_MS
        self.load_losses, self.last_load_loss_ms = self.load_losses + 1, self.now
        if not (self._boot_loop and on_record):
            self._saves.grave_change(self.now)

    def _sum_up_repeats(self) -> None:
        for channel, repeats in self.repeats.take_counts():
            self.report("repeats", channel, repeats)
        if self._logged_redundancy != self._reported_redundancy and not any(
            event[0] == "redundancy" for event in self._unlogged
        ):
            self._append("redundancy", self._reported_redundancy, 0)  # the log must not end on a stale level

    def _log(self) -> None:
        for name, a, b in self._unlogged:
            if name == "plan":
                self.ledger.plan_switches = 0
            elif name in _COMMAND_EVENTS or name == "mission_start":
                self.repeats.start_afresh()
            if self.repeats.admit(self.now, name, a):
                self._append(name, a, b)
            elif not self._boot_loop:
                self._saves.routine_change(self.now)
        self._unlogged.clear()

    def _append(self, name: str, a: "int | str", b: "int | str") -> None:
        self.journal.append(self.now, name, a, b)
        if name == "redundancy":
            self._logged_redundancy = str(a)
        if name in _COMMAND_EVENTS:
            self._saves.urgent_change(self.now)
        elif self._boot_loop:  # whatever else the boot has found, the next one will find again
            if name == "power_up_rotation" and self._short_boots <= _ENDLESS_LOOP:
                self._saves.urgent_change(self.now + _POWER_UP_MS)
        elif name in _URGENT_EVENTS:
            self._saves.urgent_change(self.now)
        elif name not in _UNSAVED_EVENTS:
            self._saves.routine_change(self.now)

    def _keep_saved(self, store: "Store") -> "int | None":
        """Save if it is time. Returns when to come back, which after a save is at once: time has passed."""
        controller, mission, now = self.controller, self.controller.mission, self.now
        # A take-over may wait seconds for a dead channel, with all on, and a boot loop has to be noticed.
        busy = now < self._boot_ms + _TAKE_OVER_MS if controller.mode == TAKE_OVER else controller.busy()
        quiet = not (busy or mission.working or controller.channels.falling)
        rotation_ms = None if mission.paused or controller.mode >= SETTLING else mission.due_ms
        at = self._saves.next_save(now, quiet, rotation_ms)
        if busy and controller.mode == TAKE_OVER:
            at = self._boot_ms + _TAKE_OVER_MS
        if at == now:
            self._save(store)
        controller.hold_rotation = self._saves.overdue(now)
        return at

    def _save(self, store: "Store") -> None:
        document = self.controller.channels.snapshot()
        document.update(self.controller.mission.snapshot())
        document.update(self.ledger.snapshot(self.now))
        document.update(
            channels=self.settings.channels,
            t_ms=self.now,
            boots=self.boots,
            short_boots=self._short_boots,
            load_losses=self.load_losses,
            last_load_loss_ms=self.last_load_loss_ms,
            damaged_cleared=self._damaged_cleared,
        )
        try:
            store.save(document, self.journal)
            if self.telemetry:
                self.telemetry.save()
            self._save_failed = False
        except OSError:
            if not self._save_failed:
                self.report("save_failed")
            self._save_failed = True
        self._saves.saved(self.now)
