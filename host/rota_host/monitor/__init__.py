"""The parts of `rota monitor`.

A watcher for each board makes records, and `service` hands them on: to outlets, which print and log them,
and to the board's `BoardState`, which the live view, the hook, the metrics and the page read.
"""
