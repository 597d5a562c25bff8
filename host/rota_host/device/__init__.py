"""Talks to a board over a serial port: its console, and MicroPython's prompt."""
