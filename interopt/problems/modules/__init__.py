"""The modules that a Python file consists of: finding them, and running them."""
