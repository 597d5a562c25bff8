"""The emulator itself, with stock MicroPython at its prompt."""

import pytest

from rota_host.emulator import EmulatedPico

BOOT_MS = 100
FRAME_NUMBER = 0x50110048


@pytest.fixture
def pico(stock_image):
    pico = EmulatedPico(stock_image.read_bytes())
    pico.run(BOOT_MS)
    return pico


def ask(pico, line, ms=30):
    pico.read()
    pico.send(line.encode() + b"\r")
    pico.run(ms)
    return pico.read().decode().splitlines()[-2]


def test_pins_carry_levels_both_ways_and_let_go_at_a_reset(pico):
    seen = []
    pico.on_outputs = lambda: seen.append((pico.levels, pico.driven))
    pico.drive(3, True)
    assert ask(pico, "from machine import Pin; Pin(2, Pin.OUT, value=1); Pin(3, Pin.IN)()") == "1"
    pico.reset()
    assert seen == [(0b100, 0b100), (0, 0)]


def test_print_blocks_on_an_unread_port(pico):
    pico.usb.unread = True
    pico.send(b"import machine; print('x' * 400); machine.Pin(2, machine.Pin.OUT)\r")
    pico.run(300)
    assert not pico.driven and not pico.read()
    pico.usb.unread = False
    pico.run(30)
    assert pico.driven and b"x" * 400 in pico.read()


def test_frames_stop_and_print_hangs_while_the_host_sleeps(pico):
    pico.send(b"import machine, time; time.sleep_ms(20); print('x' * 400); machine.Pin(2, machine.Pin.OUT)\r")
    pico.run(15)
    pico.usb.sleep()
    frame = pico.read_word(FRAME_NUMBER)
    pico.run(30)
    assert not pico.driven and pico.read_word(FRAME_NUMBER) == frame
    pico.usb.wake()
    pico.run(40)
    assert pico.driven and b"x" * 400 in pico.read() and pico.read_word(FRAME_NUMBER) == frame + 70


@pytest.mark.parametrize("reset_meanwhile", [False, True])
def test_the_port_is_dead_while_the_cable_is_out_and_works_when_it_is_back(pico, reset_meanwhile):
    pico.usb.pull_cable()
    if reset_meanwhile:
        pico.reset()
    pico.read()
    pico.send(b"1\r")
    pico.run(BOOT_MS)
    assert not pico.read()
    pico.usb.plug_in()
    pico.run(50)
    assert ask(pico, "6 * 7") == "42"


def test_an_input_oscillates_until_it_is_driven(pico):
    pico.oscillate(3, hz=1000, duty=0.25)
    measure = "import machine as m; p = m.Pin(3, m.Pin.IN); [m.time_pulse_us(p, 1, 2000) for _ in 'ab'][1]"
    assert int(ask(pico, measure)) == pytest.approx(250, abs=5)
    pico.drive(3, False)
    assert int(ask(pico, measure)) < 0


def test_an_erase_is_counted_and_stops_the_processor(pico):
    pico.flash.erase_ms = 400
    line = "import rp2, time; t = time.ticks_ms(); _ = rp2.Flash().ioctl(6, 9); time.ticks_ms() - t"
    assert int(ask(pico, line, 450)) in (400, 401)
    assert pico.flash.erases[0xA0000 + 9 * 4096] == 1


def test_a_torn_write_is_half_done_and_the_chip_stays_off_until_the_power_returns(pico):
    pico.flash.tear(seed=1)
    pico.send(b"import rp2; rp2.Flash().writeblocks(9, bytes(512), 0)\r")
    pico.run(1000)
    block = bytes(pico.flash.memory[0xA0000 + 9 * 4096 :][:512])
    assert not pico.powered and pico.now_ms == pytest.approx(BOOT_MS + 1000)
    assert 0 < block.count(0) < 256 and block[256:] == b"\xff" * 256
    pico.power_on()
    pico.run(BOOT_MS)
    assert ask(pico, "6 * 7") == "42"
