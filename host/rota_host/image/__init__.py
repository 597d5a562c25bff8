"""Builds what goes on a board: bytecode, the littlefs volume and the UF2 file."""
