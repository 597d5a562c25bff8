"""Seeded random missions on the twin: safety is checked at every step, recovery once the faults stop."""
