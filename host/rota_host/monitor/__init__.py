"""The parts of `rota monitor`: a watcher makes records, and a view, plain lines or a log file take them."""
