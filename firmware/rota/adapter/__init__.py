"""The only code that touches the machine: pins, USB, flash and the watchdog."""
