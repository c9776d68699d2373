"""Methods that use the gradient."""
