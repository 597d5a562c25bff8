"""The computer at the other end of the emulated Pico's USB cable, with the serial port open."""

from rp2040py.peripherals import usb
from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

_IN_BUFFER_CONTROLS = range(usb.EP0_IN_BUFFER_CONTROL + 8, usb.EP15_OUT_BUFFER_CONTROL, 8)
_NS_PER_FRAME = 1_000_000
_FRAMES_TO_SUSPEND = 3  # a device takes this much silence for a suspend
_FRAMES_TO_RESUME = 20  # the host signals for this long before frames come again

usb.SIE_WRITECLEAR_MASK |= usb.SIE_SUSPENDED  # as on the chip; rp2040py's own host never suspends


class UsbHost:
    def __init__(self, mcu: RP2040) -> None:
        self._controller = controller = mcu.usb_ctrl
        self._received = bytearray()
        self._unsent = bytearray()
        self._unread = False
        self._open_read: tuple[int, int] | None = None  # endpoint, size
        self._held_write: tuple[int, int] | None = None  # register, value
        self.plugged_in = True
        self._running = True  # frames are coming
        self._clock = mcu.clock
        self._suspend = mcu.clock.create_alarm(lambda: self._signal(usb.SIE_SUSPENDED))
        self._resume = mcu.clock.create_alarm(self._run)
        self._port = USBCDC(controller)
        self._port.on_serial_data = self._received.extend
        assert controller.on_endpoint_read and controller.on_reset and controller.on_usb_enabled
        self._answer_control_read, self._forget_device = controller.on_endpoint_read, controller.on_reset
        self._start_transfer = controller.dpram_updated
        controller.on_endpoint_read, controller.on_reset = self._on_read, self._on_reset
        controller.dpram_updated = self._on_register  # type: ignore[method-assign,assignment]
        self._read_register, self._enumerate = controller.read_uint32, controller.on_usb_enabled
        controller.read_uint32 = self._on_register_read  # type: ignore[method-assign]
        controller.on_usb_enabled = lambda: self._enumerate() if self._running else None

    @property
    def unread(self) -> bool:
        """While set, the host takes nothing, as when a program holds the port and its buffers are full."""
        return self._unread

    @unread.setter
    def unread(self, unread: bool) -> None:
        self._unread = unread
        self._collect()

    def sleep(self) -> None:
        """Suspend the bus. The port stays open."""
        self._resume.cancel()
        if self._running:
            self._count_frames()
            self._running = False
            self._controller.reset_alarm.cancel()
            self._suspend.schedule(_FRAMES_TO_SUSPEND * _NS_PER_FRAME)

    def wake(self) -> None:
        if self.plugged_in and not self._running:
            self._suspend.cancel()
            self._signal(usb.SIE_RESUME)
            self._resume.schedule(_FRAMES_TO_RESUME * _NS_PER_FRAME)

    def pull_cable(self) -> None:
        """A Pico with a supply of its own cannot tell this from a host that sleeps."""
        self.sleep()
        self.plugged_in = False

    def plug_in(self) -> None:
        """The host resets the bus, enumerates the board and opens its port, which takes about 20 ms."""
        if not self.plugged_in:
            self.plugged_in = True
            self._suspend.cancel()
            self._on_reset()
            self._run()

    def send(self, data: bytes) -> None:
        if self.plugged_in:
            self._unsent += data
            self._deliver()

    def read(self) -> bytes:
        data = bytes(self._received)
        self._received.clear()
        return data

    def _run(self) -> None:
        self._running = True
        if not self._port.dtr and self._controller._main_ctrl & usb.CONTROLLER_EN:
            self._enumerate()
        self._collect()
        self._deliver()

    def _signal(self, status: int) -> None:
        self._controller._sie_status |= status
        self._controller._sie_status_updated()

    def _count_frames(self) -> None:
        if self._running:
            self._controller._sof_frame_number = int(self._clock.nanos // _NS_PER_FRAME)

    def _on_register_read(self, offset: int) -> int:
        if offset == usb.SOF_RD:
            self._count_frames()
        return self._read_register(offset)

    def _collect(self) -> None:
        if self._held_write:
            held, self._held_write = self._held_write, None
            self._on_register(*held)

    def _on_register(self, register: int, value: int) -> None:
        taking = self._running and not self._unread
        if not taking and register in _IN_BUFFER_CONTROLS and value & usb.USB_BUF_CTRL_AVAILABLE:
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
        if self._running and self._open_read and self._unsent:
            endpoint, size = self._open_read
            self._open_read = None
            self._controller.endpoint_read_done(endpoint, self._unsent[:size])
            del self._unsent[:size]

    def _on_reset(self) -> None:
        self._open_read = self._held_write = None
        self._unsent.clear()
        self._forget_device()
