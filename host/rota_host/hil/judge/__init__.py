"""Decides from a trace of the pins alone whether a controller keeps to docs/internals/promises.md.

It shares no code with the firmware or the twin, and it does not predict the enables: any firmware that keeps
the promises passes. `check` is the way in, and docs/internals/judge.md explains the parts.
"""
