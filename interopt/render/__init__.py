"""Displays as lines of styled text, for the TUI and for a plain terminal alike."""
