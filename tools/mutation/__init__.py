"""A mutation run over the firmware's core. docs/figures.md gives the method."""
