"""SciPy's own tests of least_squares and curve_fit, with ours in their place.

    python tests/benchmarks/scipy_fit_tests.py [options for pytest]

It needs hypothesis, which SciPy's tests import. A test counts only if it has called one of ours.
"""

import os
import sys
from collections import Counter

import pytest
import scipy.optimize

import interopt.optimize

TESTS = ["scipy.optimize.tests.test_least_squares", "scipy.optimize.tests.test_minpack::TestCurveFit"]


class Swap:
    def __init__(self):
        self.called, self.counts = None, Counter()

    def standing_in(self, name):
        def ours(*arguments, **keywords):
            self.called = name
            return getattr(interopt.optimize, name)(*arguments, **keywords)

        return ours

    def pytest_collection_modifyitems(self, items):
        for module in {scipy.optimize, *(item.module for item in items)}:
            for name in {"least_squares", "curve_fit"} & vars(module).keys():
                setattr(module, name, self.standing_in(name))

    def pytest_runtest_logreport(self, report):
        if report.when == "call":
            self.counts[self.called or "neither", report.outcome] += 1
            self.called = None

    def pytest_unconfigure(self):
        for (name, outcome), count in sorted(self.counts.items()):
            print(f"{name}: {count} {outcome}")


if __name__ == "__main__":
    options = ["-c", os.devnull, "-q", "-p", "no:cacheprovider", *sys.argv[1:]]
    sys.exit(pytest.main([*options, "--pyargs", *TESTS], [Swap()]))
