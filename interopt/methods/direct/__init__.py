"""Methods that use values of f alone."""
