"""The hardware-in-the-loop harness. See docs/hardware-tests.md."""
