"""TRUST: models of f and of the constraints in a trust region, for calls that are costly, rounded or noisy."""
