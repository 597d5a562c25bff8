"""The twin: the firmware's core in virtual time, against a model of the power channels."""
