"""Reaches a board through the monitor that holds its port, or directly if there is none.

A monitor speaks the console protocol on a local socket, with two more commands: `where` says which board it
watches, and `lend` frees the port until the caller hangs up. Trouble with the board is the error `link`.
"""

import contextlib
import os
import re
import select
import socket
from collections.abc import Iterator
from dataclasses import dataclass

from rota_host.device import local_socket, ports
from rota_host.device.link import TROUBLES, Disconnected, Link
from rota_host.device.protocol import Message
from rota_host.support.errors import DeviceError
from rota_host.support.formatting import printable

UDEV_LINKS = "/dev/rota/"  # where the manual's rule puts them
_PORT = re.compile(r"com\d+$|.*[/\\]", re.IGNORECASE)  # no command, name or serial number looks like this
_NO_SUCH_NAME = "no running monitor has a board of that name"
_NO_NAMES = "on this system a monitor cannot share a board: stop it, and name the port"
_READ_TIMEOUT_S = 0.05
_CHUNK = 65_536


@dataclass(frozen=True)
class Place:
    """Where a board is. One with a serial number is known by that, whatever its port is called by now."""

    url: str
    serial_number: str | None = None

    @property
    def address(self) -> str:
        if self.serial_number:
            return f"usb {self.serial_number}"
        if "://" in self.url:
            return f"url {self.url.lower().replace('://localhost:', '://127.0.0.1:').rstrip('/')}"
        return f"device {os.path.realpath(self.url)}"

    def current_url(self) -> str:
        """Raises DeviceError if the board is not plugged in."""
        if self.serial_number is None or ports.serial_number_at(self.url) == self.serial_number:
            return self.url
        return ports.find_again(self.serial_number)


class SharedLink(Link):
    """Raises what the monitor's own link to the board raised."""

    trouble: Message | None = None  # the monitor's last such reply; `sent` says if the request had gone out

    def _refusal(self, reply: Message) -> DeviceError:
        if reply.get("error") == "link":
            self.trouble = reply
            return TROUBLES.get(str(reply.get("state")), Disconnected)(printable(str(reply.get("message"))))
        return super()._refusal(reply)


def is_port(text: str) -> bool:
    return bool(_PORT.match(text))


def name_address(name: str) -> str:
    return f"name {name}"


def place_of(port: str) -> Place:
    """`port` may also be the serial number of a board that is plugged in, or its name in UDEV_LINKS."""
    if not is_port(port):
        with contextlib.suppress(DeviceError):
            return Place(ports.find_again(port), port)
        if port and os.path.exists(UDEV_LINKS + port) and not os.path.exists(port):
            port = UDEV_LINKS + port
    return Place(port, None if "://" in port else ports.serial_number_at(port))


def locate(board: str, timeout_s: float) -> Place:
    """`board` is a port, a serial number, or the name that a running monitor has for it."""
    try:
        link = None if is_port(board) else _call(name_address(board), timeout_s)
    except local_socket.OtherUser as user:
        if (place := place_of(board)) != Place(board):  # a name of theirs does not hide a board of ours
            return place
        raise DeviceError(printable(f"{board}: {_run_as(user)}")) from None
    if link is None:
        return place_of(board)
    with link, _noting("the monitor that has this name may be suspended"):
        return Place(**link.request("where"))


def open_link(place: Place, timeout_s: float) -> Link:
    """Beside another user's monitor the port is still tried, or any user could keep us from it."""
    try:
        if link := _call(place.address, timeout_s):
            return link
        note = "" if is_port(place.url) else _NO_SUCH_NAME if local_socket.AVAILABLE else _NO_NAMES
    except local_socket.OtherUser as user:
        note = _run_as(user)
    with _noting(note):
        return Link.open(place.current_url(), timeout_s)


def open_directly(place: Place, timeout_s: float) -> Link:
    user = local_socket.other_user_at(place.address)
    with _noting(_run_as(user) if user else ""):
        return Link.open(place.url, timeout_s)


@contextlib.contextmanager
def borrowed_port(board: str, timeout_s: float) -> Iterator[str]:
    """The board's port, free to open. Its monitor takes it back afterwards, even if we are killed."""
    place = locate(board, timeout_s)
    with contextlib.ExitStack() as stack:
        try:
            if link := _call(place.address, timeout_s):
                stack.enter_context(link).request("lend")
            elif listener := local_socket.listen(place.address):
                stack.enter_context(listener)  # a monitor that starts meanwhile waits here, not on the port
        except local_socket.OtherUser as user:
            stack.enter_context(_noting(_run_as(user)))
        yield place.current_url()


def _call(address: str, timeout_s: float) -> Link | None:
    connection = local_socket.connect(address)
    return None if connection is None else SharedLink(_SocketPort(connection), timeout_s)


@contextlib.contextmanager
def _noting(note: str) -> Iterator[None]:
    try:
        yield
    except DeviceError as error:
        if not note:
            raise
        raise DeviceError(f"{error} ({note})") from error


def _run_as(user: object) -> str:
    return printable(f"a monitor of the user {user} watches this board; run the command as that user")


class _SocketPort:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._unread = b""

    @property
    def in_waiting(self) -> int:
        return len(self._unread)

    def read(self, size: int) -> bytes:
        if not self._unread and select.select([self._connection], [], [], _READ_TIMEOUT_S)[0]:
            self._unread = self._connection.recv(_CHUNK)
            if not self._unread:
                raise ConnectionResetError
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def write(self, data: bytes) -> None:
        self._connection.sendall(data)

    def close(self) -> None:
        self._connection.close()
