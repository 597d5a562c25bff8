"""Starts the controller on a board, and leaves the converter safe however it ends."""

import gc
import json
import sys

import machine
import micropython

from rota.adapter import chip, failsafe, heap
from rota.adapter.files import FlashFiles
from rota.adapter.loop import Loop
from rota.adapter.pins import Pins
from rota.adapter.port import Port
from rota.core.line_reader import StopRequest
from rota.core.settings import Settings, SettingsError
from rota.core.store import Store
from rota.core.supervisor import Supervisor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rota.adapter.pmbus_wires import Wires

_CTRL_C = 3
_RESTART_MS = 600_000  # a fault that passes heals itself; one that stays costs few switches


class Board:
    def __init__(self, settings_path: str) -> None:
        self._settings_path = settings_path
        self._port = Port()
        self._pins: Pins | None = None
        self._supervisor: Supervisor | None = None
        self._loop: Loop | None = None

    def run(self) -> None:
        """Returns only after Ctrl-C, to MicroPython's prompt."""
        # Ctrl-C is read like any other byte, so that it never lands in the middle of a step or a save.
        micropython.kbd_intr(-1)
        try:
            self._run_or_explain()
        except StopRequest:
            pass
        finally:
            micropython.kbd_intr(_CTRL_C)

    def _run_or_explain(self) -> None:
        try:
            try:
                self._control()
            finally:
                self._make_safe()
        except StopRequest:
            if self._supervisor is not None and self._loop is not None:
                self._supervisor.stop(self._loop.now())
        except SettingsError as error:
            failsafe.explain(self._port, str(error), None)
        except Exception as error:
            self._supervisor = self._loop = None  # its state is in doubt, and its memory may be needed
            chip.mark_crash()
            try:
                failsafe.keep_traceback(error)
            except OSError:
                pass  # the console still tells
            failsafe.explain(self._port, "the controller crashed: %r" % error, _RESTART_MS)
            machine.reset()

    def _control(self) -> None:
        cause = chip.take_reset_cause()
        document = self._read_settings()
        settings = Settings(document)
        if len(document["wiring"]["enable_pins"]) != settings.channels:
            raise SettingsError("settings: %d channels need as many enable_pins" % settings.channels)
        self._supervisor = Supervisor(settings, Store(FlashFiles()), cause)
        assert self._pins is not None
        board = {
            "micropython": "%d.%d.%d" % sys.implementation.version[:3],
            "build": getattr(sys.implementation, "_build", ""),
            "wiring": document["wiring"],
        }
        bus = self._start_pmbus(document) if "pmbus" in document else None
        del document
        gc.collect()
        self._loop = Loop(self._supervisor, self._pins, self._port, board)
        self._loop.bus = bus
        heap.run_with_quick_collections(self._loop.run)

    def _start_pmbus(self, document: "dict[str, Any]") -> "Wires":
        gc.collect()  # as in main.py: what these modules keep must not break up the free heap
        from rota.adapter.pmbus_wires import Wires
        from rota.core.pmbus.telemetry import Telemetry

        assert self._supervisor is not None and self._pins is not None
        telemetry = self._supervisor.telemetry = Telemetry(self._supervisor, document["pmbus"], FlashFiles())
        return Wires(telemetry, self._pins, document["pmbus"], document["wiring"])

    def _read_settings(self) -> "dict[str, Any]":
        """The pins come first: with them, any other mistake still ends with the channels driven on."""
        try:
            document: dict[str, Any] = json.loads(FlashFiles().read(self._settings_path))
            self._pins = Pins(document["wiring"])
        except SettingsError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SettingsError("settings: cannot use %s: %r" % (self._settings_path, error))
        return document

    def _make_safe(self) -> None:
        """If this raises, the watchdog still runs, and its reset switches every channel on."""
        if self._pins is not None:
            keep_off = 0 if self._supervisor is None else self._supervisor.controller.known_unfit()
            self._pins.fail_safe(keep_off)
        chip.stop_watchdog()
