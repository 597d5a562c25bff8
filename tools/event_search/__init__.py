"""Tries every order and timing of a few faults on the real core. docs/simulation.md gives the method."""
