"""QEMU's I2C device models in place of ours, as a check of framing that this project did not write.

No guest runs. QEMU's test protocol toggles the two lines of the versatilepb board's bit-banged I2C port.
"""

import subprocess

_RAISE, _LOWER, _SCL, _SDA = 0x10002000, 0x10002004, 1, 2


class QemuDevices:
    """Both the `Devices` of an I2cWires and its one target, since QEMU does the addressing. Call `close`."""

    stretch_ms = 0.0

    def __init__(self, program: str, *devices: str) -> None:
        command = [program, "-M", "versatilepb", "-S", "-nodefaults", "-display", "none", "-nic", "none"]
        command += ["-audiodev", "none,id=silent", "-qtest", "stdio", "-qtest-log", "/dev/null"]
        for device in devices:
            command += ["-device", device]
        pipe = subprocess.PIPE
        self._qemu = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)
        self._address, self._owes_ack = 0, False
        self._set((_RAISE, _SCL), (_RAISE, _SDA))

    def close(self) -> None:
        self._qemu.kill()
        self._qemu.communicate()

    def find(self, now_ms: float, address: int) -> "QemuDevices":
        self._address = address
        return self

    def data_line_is_held(self) -> bool:
        return False

    def reset_mux(self) -> None:
        """QEMU's multiplexer has no reset pin."""

    def begin(self, now_ms: float, reading: bool) -> bool:
        self._set((_RAISE, _SDA), (_RAISE, _SCL), (_LOWER, _SDA), (_LOWER, _SCL))
        if self.write(self._address << 1 | reading):
            return True
        self.end(now_ms)
        return False

    def write(self, byte: int) -> bool:
        return self._clock(f"{byte:08b}1")[-1] == "0"

    def read(self) -> int:
        """Only now is it known that the byte before was acknowledged."""
        levels, self._owes_ack = self._clock("0" * self._owes_ack + "1" * 8), True
        return int(levels[-8:], 2)

    def end(self, now_ms: float) -> None:
        self._clock("1" * self._owes_ack)
        self._owes_ack = False
        self._set((_LOWER, _SDA), (_RAISE, _SCL), (_RAISE, _SDA))

    def _clock(self, bits: str) -> str:
        levels = ""
        for bit in bits:
            self._set((_RAISE if bit == "1" else _LOWER, _SDA), (_RAISE, _SCL))
            levels += "1" if int(self._ask(f"readl {_RAISE}"), 16) & _SDA else "0"
            self._set((_LOWER, _SCL))
        return levels

    def _set(self, *changes: tuple[int, int]) -> None:
        for register, line in changes:
            self._ask(f"writel {register} {line}")

    def _ask(self, command: str) -> str:
        assert self._qemu.stdin and self._qemu.stdout
        print(command, file=self._qemu.stdin, flush=True)
        answer: str = self._qemu.stdout.readline()
        if not answer.startswith("OK"):
            raise RuntimeError(f"QEMU answers {answer!r} to {command}")
        return answer.split()[-1]
