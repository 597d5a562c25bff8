"""Simulates many missions at once, for the cases that have no exact solution."""
