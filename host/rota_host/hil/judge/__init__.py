"""Decides from a trace of the pins alone whether a controller did what its converter file asks.

It shares no code with the firmware or the twin, so that a bug of theirs cannot pass its own test. It gets
the converter, the trace, the target's `Limits`, and `Mark`s for what pins cannot show, such as a reset.
`check` is the way in, and works in three steps:

1. `initial_state` finds where judging can begin, and the order of the queue there.
2. `order_rules` asks which channel switches. It replays the trace through `debounce` into `channel_model`,
   which says what a correct controller would want on. An enable edge must match the model, and a change in
   the model must get its edge in time. On the way, the trace is cut into `segments` at each reset and each
   change of the healthy channels, since those move the clock or the plan.
3. `timing_rules` asks when. It holds each segment's rotations to `reference_plan`, the patent's equations
   worked out afresh. Pins do not show mission time, so it tries each value that the trace allows.

The result is a `Verdict`: the `Violation`s, the worst value of each `Measure`, and notes on what had to be
assumed. The order rules stop at their first violation. A trace with no switch to judge does not pass.
"""
