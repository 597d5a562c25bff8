"""Every decision. No I/O and no floats, so CPython and MicroPython agree to the bit."""
