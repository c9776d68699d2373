"""A debugger for function minimization."""

__version__ = "0.1.0"
