"""The `rota` command: one module for each subcommand."""
