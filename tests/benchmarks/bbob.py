"""GLOBAL on the 24 noiseless BBOB functions of the ioh package, beside cma's BIPOP and SciPy's dual_annealing.

    python tests/benchmarks/bbob.py [--instances 1 2 ...] [--solvers GLOBAL BIPOP ...] [--verbose]

Each function is taken in 2, 5 and 10 variables, within -5 and 5, from 0, with values only and 2,000 calls for each
variable. A problem is solved if the answer is within 1e-4 of the optimum. The answer of interopt is its result; that of
a peer is its lowest call within the budget.
"""

import argparse
import time
from collections import Counter
from contextlib import suppress

import cma
import ioh
import numpy as np
from scipy.optimize import dual_annealing

import interopt

SIZES, FUNCTIONS = (2, 5, 10), range(1, 25)
EDGE, CALLS_EACH, TOLERANCE = 5.0, 2000, 1e-4


class BudgetSpent(Exception):
    pass


class Counted:
    """A problem that refuses a call beyond the budget."""

    def __init__(self, function, instance, size):
        self.problem = ioh.get_problem(function, instance, size)
        self.size, self.budget, self.calls, self.lowest = size, CALLS_EACH * size, 0, np.inf
        self.bounds = [(-EDGE, EDGE)] * size

    def __call__(self, x):
        if self.calls == self.budget:
            raise BudgetSpent
        value = self.problem(x)
        self.calls, self.lowest = self.calls + 1, min(self.lowest, value)
        return value


def ours(f):
    result = interopt.minimize(f, np.zeros(f.size), method="GLOBAL", bounds=f.bounds, options={"maxfev": f.budget})
    assert result.nfev == f.calls and result.outcome != "error", result.message
    return f.problem(result.x), result.outcome


def bipop(f):
    options = {"bounds": [-EDGE, EDGE], "maxfevals": f.budget, "seed": 1, "verbose": -9, "verb_log": 0}
    with suppress(BudgetSpent):
        cma.fmin2(f, np.zeros(f.size), 2.0, options, restarts=9, bipop=True)
    return f.lowest, ""


def annealing(f):
    with suppress(BudgetSpent):
        dual_annealing(f, f.bounds, x0=np.zeros(f.size), maxfun=f.budget, maxiter=f.budget, seed=1)
    return f.lowest, ""


SOLVERS = {"GLOBAL": ours, "BIPOP": bipop, "dual_annealing": annealing}


def measure(name, instance, is_verbose):
    solved, outcomes, missed, calls, began = Counter(), Counter(), [], 0, time.process_time()
    for size in SIZES:
        for function in FUNCTIONS:
            f = Counted(function, instance, size)
            value, outcome = SOLVERS[name](f)
            is_solved = value - f.problem.optimum.y <= TOLERANCE
            solved[size] += is_solved
            outcomes[outcome] += is_solved
            missed += [f"f{function}/{size}"] * (not is_solved)
            calls += f.calls
    by_size = ", ".join(f"{solved[size]} with n = {size}" for size in SIZES)
    cost = f"{1e6 * (time.process_time() - began) / calls:.0f} µs of CPU a call"
    verdicts = f"; {outcomes['minimum']} of them with the outcome minimum" * (name == "GLOBAL")
    total = len(SIZES) * len(FUNCTIONS)
    print(f"{name}, instance {instance}: {solved.total()} of {total} ({by_size}){verdicts}; {cost}", flush=True)
    if is_verbose:
        print("   missed:", *missed)
    return solved.total()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, nargs="+", default=[1], metavar="K")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--verbose", action="store_true", help="list the problems that were missed")
    options = parser.parse_args()
    for name in options.solvers:
        counts = [measure(name, instance, options.verbose) for instance in options.instances]
        if len(counts) > 1:
            print(f"{name}: {np.mean(counts):.1f} on average, from {min(counts)} to {max(counts)}")


if __name__ == "__main__":
    main()
