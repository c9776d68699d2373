"""Working out maps and slices: the samples of f, and what is laid over them."""
