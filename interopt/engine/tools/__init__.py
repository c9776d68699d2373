"""The engine's side of what a method may use."""
