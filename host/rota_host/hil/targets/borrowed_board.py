"""A physical board on loan to the harness.

Everything of the test lives in one directory of its own. The board's firmware, settings and state stay where
they are, so even after a pulled cable its next reset starts it as it was.
"""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator

from rota.core.store import DAMAGED, STATE_FILES
from rota_host.device.link import DEFAULT_TIMEOUT_S, AtPrompt, Link, NoAnswer, Refused
from rota_host.device.repl import Repl
from rota_host.image.firmware_files import SLOTS
from rota_host.support.errors import DeviceError
from rota_host.support.formatting import printable

DIRECTORY = "rota_hil"
_KEPT, _DRAFT = f"{DIRECTORY}/kept", f"{DIRECTORY}/draft"
_ASIDE = "state_after_test."
_ASK_S = 10
_COME_BACK_S = 10  # for USB, if the board has been reset
_PROGRAM_ENDED = b"\x04"  # the raw prompt's mark after a program's output

_TOOLS = f"""
def state_files():
    return [name for name in os.listdir() if name in {STATE_FILES!a} or name.startswith({DAMAGED!a})]
def copy(source, target):
    with open(target, "wb") as file:
        for chunk in _chunks(source):
            file.write(chunk)
def remove(path):
    if os.stat(path)[0] & 0x4000:
        for name in os.listdir(path):
            remove(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)
"""
# Should the board be reset in mid-test, its own controller runs on the test's wiring, and saves what it sees.
# The copy has its name only while it is whole, and putting it back can be cut short and done again.
_KEEP_STATE = f"""
os.mkdir({DIRECTORY!a})
os.mkdir({_DRAFT!a})
for name in state_files():
    copy(name, "{_DRAFT}/" + name)
os.rename({_DRAFT!a}, {_KEPT!a})
"""
# A copy left by an earlier run may be years old, so what it displaces is set aside. Older releases could
# leave it empty or with an empty file, and that is no state.
_PUT_STATE_BACK = f"""
def put_back(ours):
    for name in os.listdir({DIRECTORY!a}):
        if "{DIRECTORY}/" + name != {_KEPT!a}:
            remove("{DIRECTORY}/" + name)
    if not os.listdir({DIRECTORY!a}):
        return
    kept = [name for name in os.listdir({_KEPT!a}) if ours or os.stat("{_KEPT}/" + name)[6]]
    same = [name for name in kept if name in os.listdir() and _digest(name) == _digest("{_KEPT}/" + name)]
    displaced = [name for name in state_files() if name not in same] if ours or kept else []
    if displaced and not ours:
        number = 1
        while {_ASIDE!a} + str(number) in os.listdir():
            number += 1
        aside = {_ASIDE!a} + str(number)
        os.mkdir(aside)
        for name in displaced:
            copy(name, aside + "/" + name)
        print(aside)
    for name in kept:
        if name not in same:
            copy("{_KEPT}/" + name, {_DRAFT!a})
            os.rename({_DRAFT!a}, name)
    for name in displaced:
        if name not in kept:
            os.remove(name)
    os.rename({_KEPT!a}, {_DRAFT!a})
"""


class BorrowedBoard(Repl):
    """Between `borrow` and `give_back` the board stays at the raw prompt, or runs what `launch` gave it."""

    def __init__(self, url: str, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        super().__init__(url, timeout_s)
        self._borrowed = self._state_kept = self._launched = False

    def borrow(self, confirmed: bool) -> None:
        if not confirmed and self._controller_answers():
            raise self._in_service("runs a controller")
        self.__enter__()
        try:
            names = self.names()
            if not confirmed and {"slot", *STATE_FILES}.intersection(names):
                raise self._in_service("holds a controller")
        except BaseException:
            self.__exit__()
            raise
        self._borrowed = True
        self._keep_state()

    def find_package(self, digests: dict[str, str]) -> str | None:
        """The slot that holds exactly these modules, if one does."""
        for slot in sorted(set(SLOTS).intersection(self.names())):
            if "rota" in self.names(slot):
                found = self.digests(f"{slot}/rota")
                if found == {f"{slot}/rota/{name}": digest for name, digest in digests.items()}:
                    return slot
        return None

    def put(self, files: dict[str, bytes]) -> None:
        parents = {path[:end] for path in files for end, letter in enumerate(path) if letter == "/"}
        for parent in sorted(parents):
            self.make_directory(f"{DIRECTORY}/{parent}")
        for path, content in files.items():
            self.write(f"{DIRECTORY}/{path}", content)

    def launch(self, code: str) -> None:
        """Run `code` in the test's directory. The rescue timer would cut it short, so that is stopped."""
        self._launched = True
        with self._explained():
            self._transport.exec_raw_no_follow(f"_timer.deinit()\nos.chdir({DIRECTORY!a})\n{code}")

    def halt(self) -> None:
        if self._launched:
            with self._explained():
                self._take_prompt()
            self._launched = False

    def send(self, data: bytes) -> None:
        with self._explained():
            self._port.write(data)

    def receive(self) -> bytes:
        """What the launched program has printed. It never waits."""
        with self._explained():
            data = bytearray()
            while self._launched and (waiting := self._port.in_waiting):  # else it would eat the prompt
                data += self._port.read(waiting)
            if _PROGRAM_ENDED in data:
                data += b"" if data.endswith(b"\x04>") else self._transport.wait_for(b"\x04>", _ASK_S)
                last_words = data.partition(_PROGRAM_ENDED)[2].strip(b"\x04>\r\n").rpartition(b"\n")[2]
                raise DeviceError(
                    f"{self._url}: the program ended: {printable(last_words.decode('latin-1'))}"
                )
        return bytes(data)

    def give_back(self) -> None:
        """Starts from a new connection, since an interruption may have left this one in mid-sentence."""
        if not self._borrowed:
            return
        self._borrowed = False
        with _uninterrupted():
            with contextlib.suppress(OSError):
                self._port.close()
            try:
                with self._reconnected():
                    self._put_state_back()
                    self.reset()  # a hard one lets go of the pins
            except DeviceError as error:
                raise DeviceError(
                    f"{error}. Reset the board to start its own firmware, which was not changed; "
                    f"its state from before the test is in {_KEPT}/, and the next run puts it back"
                ) from error

    @contextlib.contextmanager
    def _reconnected(self) -> Iterator[None]:
        deadline = time.monotonic() + _COME_BACK_S
        with contextlib.ExitStack() as stack:
            while True:
                try:
                    stack.enter_context(self)
                    break
                except DeviceError:
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.5)
            yield

    def _keep_state(self) -> None:
        self._put_state_back()  # that of a run that was cut short
        self.run(_TOOLS + _KEEP_STATE)
        self._state_kept = True

    def _put_state_back(self) -> None:
        """And remove the test's directory."""
        if DIRECTORY not in self.names():
            return
        aside = self.run(f"{_TOOLS}{_PUT_STATE_BACK}put_back({self._state_kept})\nremove({DIRECTORY!a})")
        self._state_kept = False
        if aside:
            print(
                f"rota: warning: {self._url}: put back the state from before a test that was cut short; "
                f"what the board has saved since is in {printable(aside.strip())}/ on it",
                file=sys.stderr,
            )

    def _controller_answers(self) -> bool:
        """Asked on the console, because taking the prompt would already switch its channels."""
        with Link.open(self._url, _ASK_S) as link:
            try:
                link.request("plan")
            except (AtPrompt, NoAnswer):
                return False
            except Refused:
                pass
        return True

    def _in_service(self, what: str) -> DeviceError:
        return DeviceError(
            f"{self._url}: this board {what} and may be in service; the test switches its channels off. "
            "Disconnect it from the converter, then add --confirm"
        )


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """An impatient second Ctrl-C must not stop the board being put back. Every wait in it has a limit."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = [signal.signal(number, signal.SIG_IGN) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
