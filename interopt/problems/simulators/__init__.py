"""Objectives that a program or a person computes: `MINIMIZE COMMAND`, `MINIMIZE ASK` and `SIMULATOR`."""
