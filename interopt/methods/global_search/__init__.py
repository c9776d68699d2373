"""GLOBAL, and the searches among which it shares its calls."""
