"""The verdict on a large problem, from sparse matrices: the KKT residual, the inertia, and then probes."""
