"""Benchmarks: the commands behind the measured figures in docs/."""
