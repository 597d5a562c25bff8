"""The computer at the other end of the emulated Pico's USB cable, with the serial port open."""

from rp2040py.peripherals import usb
from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

_IN_BUFFER_CONTROLS = range(usb.EP0_IN_BUFFER_CONTROL + 8, usb.EP15_OUT_BUFFER_CONTROL, 8)


class UsbHost:
    def __init__(self, mcu: RP2040) -> None:
        self._controller = controller = mcu.usb_ctrl
        self._received = bytearray()
        self._unsent = bytearray()
        self._unread = False
        self._open_read: tuple[int, int] | None = None  # endpoint, size
        self._held_write: tuple[int, int] | None = None  # register, value
        USBCDC(controller).on_serial_data = self._received.extend
        assert controller.on_endpoint_read and controller.on_reset
        self._answer_control_read, self._forget_device = controller.on_endpoint_read, controller.on_reset
        self._start_transfer = controller.dpram_updated
        controller.on_endpoint_read, controller.on_reset = self._on_read, self._on_reset
        controller.dpram_updated = self._on_register  # type: ignore[method-assign,assignment]

    @property
    def unread(self) -> bool:
        """While set, the host takes nothing, as when a program holds the port and its buffers are full."""
        return self._unread

    @unread.setter
    def unread(self, unread: bool) -> None:
        self._unread = unread
        if self._held_write and not unread:
            held, self._held_write = self._held_write, None
            self._start_transfer(*held)

    def send(self, data: bytes) -> None:
        self._unsent += data
        self._deliver()

    def read(self) -> bytes:
        data = bytes(self._received)
        self._received.clear()
        return data

    def _on_register(self, register: int, value: int) -> None:
        if self._unread and register in _IN_BUFFER_CONTROLS and value & usb.USB_BUF_CTRL_AVAILABLE:
            self._held_write = register, value
        else:
            self._start_transfer(register, value)

    def _on_read(self, endpoint: int, size: int) -> None:
        if endpoint == 0:
            self._answer_control_read(endpoint, size)
        else:
            self._open_read = endpoint, size
            self._deliver()

    def _deliver(self) -> None:
        """Only when there is data. The empty packets of rp2040py's own host keep the chip awake."""
        if self._open_read and self._unsent:
            endpoint, size = self._open_read
            self._open_read = None
            self._controller.endpoint_read_done(endpoint, self._unsent[:size])
            del self._unsent[:size]

    def _on_reset(self) -> None:
        self._open_read = self._held_write = None
        self._unsent.clear()
        self._forget_device()
