"""A result that SciPy recognizes. Importing this imports `scipy.optimize`, which is slow."""

from scipy.optimize import OptimizeResult

from interopt.result import Result


class SciPyResult(Result, OptimizeResult):  # type: ignore[misc]
    """`brute` and `differential_evolution` ask whether a result is an `OptimizeResult`."""
