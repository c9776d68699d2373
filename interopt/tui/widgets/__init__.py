"""The parts of the screen that are always there."""
