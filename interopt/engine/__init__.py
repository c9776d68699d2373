"""Runs: the loop, its stopping rules, the evaluator and the verdict."""
