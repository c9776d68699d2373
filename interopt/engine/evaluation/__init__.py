"""The evaluator, and how it reaches the user's code: directly, on workers, as a program, or from the cache."""
