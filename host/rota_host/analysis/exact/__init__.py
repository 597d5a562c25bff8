"""Solves a converter with constant failure rates as a Markov chain."""
