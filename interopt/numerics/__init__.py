"""Mathematics that knows nothing of runs."""
