"""Benchmarks: the commands behind docs/figures.md."""
