"""Methods that stand in for those of SciPy to which none of the listed ones comes near enough."""
