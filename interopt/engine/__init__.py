"""Runs: the loop, its stopping rules, the evaluation gate and the verdict."""
