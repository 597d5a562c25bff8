"""Decides from a trace of the pins alone whether a controller did what its converter file asks.

It is written from docs/controller.md, and shares no code with the firmware or the twin, so that a bug of
theirs cannot pass its own test. It gets the converter, the trace, the target's `Limits`, and `Mark`s for what
pins cannot show, such as a reset. `check` is the way in.

The judge does not predict the enables, for a controller sees each thing a little late, and a race may go
either way. It keeps bounds (`spans`): a time is a `Span`, and a fact is `YES`, `NO` or `MAYBE`. A rule fails
a trace only if it is broken wherever the truth lies within those bounds. `replay` goes through the trace:

1. `debounce` turns the input wires into the changes that a controller has to act on.
2. `inference` follows them, and the timeouts, in the `shelf`: each `channel`'s trust and standing, and the
   queue. `supply` follows the shortages, outages and settling of `trouble`, and `restarts` a boot.
3. `switch_rules` fails a switch that nothing called for.
4. `duties` fails one that comes late or not at all, and a wrong alarm line.

On the way the trace is cut into `segments` at each reset and each change of the healthy channels. Then
`timing_rules` holds each segment's rotations to `reference_plan`, the patent's equations worked out afresh.

When a race leaves a channel's standing open, the order of the queue and the plan are open too. The judge says
so in a note, and goes on with the rules that need neither, which include all that protect the load.

The result is a `Verdict`: the `Violation`s, the worst value of each `Measure`, and those notes. A trace with
no switch to judge does not pass.
"""
