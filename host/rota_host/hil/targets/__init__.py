"""The things that a scenario can run on. `base.Target` is their common face."""
