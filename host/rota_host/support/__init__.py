"""Errors, formatting and file handling for every other package. It imports none of them."""
