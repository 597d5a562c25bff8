"""The independent checker of pin traces."""
