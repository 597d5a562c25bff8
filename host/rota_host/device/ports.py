"""Finds a board's serial port, and opens any pyserial URL with errors that say what to do."""

import errno
import os
import socket
import time
from collections.abc import Callable
from typing import Any

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo
from serial.urlhandler import protocol_socket

from rota_host.support.errors import DeviceError, InputError
from rota_host.support.formatting import printable

_MICROPYTHON_ON_RP2 = (0x2E8A, 0x0005)  # USB vendor and product
_BAUD_RATE = 115_200  # USB ignores it, except that 1200 may start the boot loader
_READ_TIMEOUT_S = 0.05
_WRITE_TIMEOUT_S = 5.0
_PEEK_BYTES = 4096
_LISTING_TRIES, _LISTING_PAUSE_S = 5, 0.05
_WINDOWS_DEVICES = "\\\\.\\"
_BUSY = "the port is busy; close the monitor, terminal or editor that has it open"


class _TcpPort(protocol_socket.Serial):
    """pyserial only says whether a byte waits, so a status would take thousands of system calls."""

    _socket: socket.socket

    @property
    def in_waiting(self) -> int:
        if not super().in_waiting:
            return 0
        return len(self._socket.recv(_PEEK_BYTES, socket.MSG_PEEK)) or 1  # at the end, let a read fail


def find_port(explicit: str | None = None) -> str:
    """The port that the user named, or else that of the only board plugged in."""
    if explicit is not None:
        return explicit
    boards = [port for port in _listed() if (port.vid, port.pid) == _MICROPYTHON_ON_RP2]
    if not boards:
        raise DeviceError(
            "no board found: no USB port has a Pico running MicroPython; "
            "check that the cable carries data, or name the port"
        )
    if len(boards) > 1:
        listed = ", ".join(f"{port.device} (serial number {port.serial_number})" for port in boards)
        raise DeviceError(f"several boards found; name one of these ports: {printable(listed)}")
    return boards[0].device


def serial_number_at(device: str) -> str | None:
    """The USB serial number behind a port, if it has one."""
    names = device, os.path.realpath(device), device.removeprefix(_WINDOWS_DEVICES).upper()  # com3 is COM3
    return next((port.serial_number for port in _listed() if port.device in names), None)


def find_again(serial_number: str) -> str:
    """A board that was unplugged may come back under another name, and another board under its old one."""
    for port in _listed():
        if port.serial_number == serial_number:
            return port.device
    raise DeviceError(f"the board with serial number {serial_number} is not plugged in")


def open_port(url: str) -> serial.Serial:
    """Open for this process alone. A read returns within 50 ms, and a write raises after 5 s.

    DTR is left to pyserial, which raises it as MicroPython needs and forgives a pty for having none.
    """
    is_tcp = url.lower().startswith("socket://")
    opener: Callable[..., Any] = _TcpPort if is_tcp else serial.serial_for_url
    try:
        port: serial.Serial = opener(
            url, _BAUD_RATE, timeout=_READ_TIMEOUT_S, write_timeout=_write_timeout(url), exclusive=True
        )
    except ValueError as error:
        raise InputError(printable(f"{url}: not a port or a pyserial URL: {error}")) from error
    except OSError as error:
        raise DeviceError(printable(f"{url}: {_why_not_open(url, error)}")) from error
    return port


def _listed() -> list[ListPortInfo]:
    """pyserial reads a device's attributes one by one, and trips if it is unplugged or reset meanwhile."""
    for _ in range(_LISTING_TRIES):
        try:
            return sorted(list_ports.comports())
        except (TypeError, ValueError, OSError) as error:
            cause = error
        time.sleep(_LISTING_PAUSE_S)
    raise DeviceError(printable(f"cannot list the serial ports: {cause}")) from cause


def _write_timeout(url: str) -> float | None:
    """pyserial's RFC 2217 client refuses the setting; its socket has a timeout of its own."""
    return None if url.lower().startswith("rfc2217://") else _WRITE_TIMEOUT_S


def _why_not_open(url: str, error: OSError) -> str:
    cause = error.__context__
    code = error.errno or getattr(cause, "errno", None)
    # On Windows pyserial keeps only the text of the cause, and a port in use reads as access denied.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in str(error):
        return _BUSY
    if code in (errno.EACCES, errno.EPERM):
        return "no permission to open the port; join the group that owns it (often dialout) and log in again"
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError(" in str(error):
        return "no such port; is the board plugged in?"
    if code == errno.ECONNREFUSED:
        return "nothing is listening there"
    if code == errno.EISDIR or "Could not configure port" in str(error):
        return "not a serial port"
    if "://" in url and cause is not None and not isinstance(cause, OSError):
        return f"not a valid URL; write it as {url.partition('://')[0]}://HOST:PORT"
    return f"cannot open the port: {cause or error}"
