"""The code that keeps a borrowed board's state, run on a directory and cut short at every step."""

import contextlib
import io
import itertools
import os
from pathlib import Path

import pytest

from rota.core.store import DAMAGED, STATE_FILES
from rota_host.hil.targets.borrowed_board import BorrowedBoard

GOOD = {name: name + " after ten years" for name in (*STATE_FILES[1:], DAMAGED + "1")}
SPOILT = dict.fromkeys((*STATE_FILES, DAMAGED + "2"), "saved on the test's wiring")


class Cut(Exception):
    pass


class Directory(BorrowedBoard):
    def __init__(self, steps=-1):
        super().__init__("port")
        self._steps = steps

    def run(self, code):
        names = {
            "os": Files(self._step),
            "_chunks": lambda path: self._step() or [Path(path).read_bytes()],
            "_digest": lambda path: Path(path).read_bytes(),
        }
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue()

    def names(self, directory=""):
        return os.listdir(directory or ".")

    def _step(self):
        self._steps -= 1
        if self._steps == -1:
            raise Cut


class Files:
    def __init__(self, step):
        self._step = step

    def __getattr__(self, name):
        if name not in ("listdir", "stat"):
            self._step()
        return getattr(os, name)


@pytest.fixture(autouse=True)
def board_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def files_in(directory="."):
    return {path.name: path.read_text() for path in Path(directory).iterdir() if path.is_file()}


def a_run(board, saves=None):
    board._keep_state()
    save({"rota_hil/main.py": "", **(saves or {})})
    board._put_state_back()


@pytest.mark.parametrize("after_a_killed_run", [False, True])
def test_wherever_a_run_is_cut_the_next_puts_the_state_back(after_a_killed_run, tmp_path):
    for steps in itertools.count():
        os.mkdir(tmp_path / str(steps))
        os.chdir(tmp_path / str(steps))
        save(GOOD)
        if after_a_killed_run:
            Directory()._keep_state()
            save(SPOILT)
        with contextlib.suppress(Cut):
            a_run(Directory(steps), SPOILT)
            break
        a_run(Directory())
        assert files_in() == GOOD and not os.path.exists("rota_hil"), steps
    assert files_in() == GOOD and steps > 20


def test_what_a_board_saved_after_a_killed_run_is_set_aside(capsys):
    save({"rota_hil/kept/state.0": "before the test", "state.a": "two more years"})
    a_run(Directory())
    assert files_in() == {"state.0": "before the test"}
    assert files_in("state_after_test.1") == {"state.a": "two more years"}
    assert "state_after_test.1/" in capsys.readouterr().err


def test_an_empty_copy_displaces_nothing(capsys):
    save(GOOD | {"rota_hil/kept/state.0": ""})
    a_run(Directory())
    assert files_in() == GOOD and capsys.readouterr().err == ""
