"""Costly black boxes through `interopt.minimize`, with only `maxfev` given, beside the peers' figures.

    pip install ".[benchmark]"
    python tests/benchmarks/budget.py [smooth] [rounded] [noisy] [limits] [experiments] [time]
                                      [--method TRUST] [--failing] [--cobyqa] [--verbose]

The problems are CUTEst's, from S2MPJ. The budget is 50(n + 1) calls, counted inside the function. A call is one
distinct point, whichever outputs are asked for; under noise, every evaluation of f. Solved within k: among the first
k(n + 1) calls is a point, feasible to 1e-4, whose true f is at most best + 0.001·(f at the start - best); from an
infeasible start, best + 0.001·max(1, |best|). False claim: success reported at a point that is not solved, and that is
infeasible or from which a local polish lowers the true f by more than that tolerance.

The peers' figures in budget.json are with default settings. BOBYQA is NLopt's, and Py-BOBYQA is told of the noise.
"""

import argparse
import itertools
import json
import math
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import budget_experiments
import numpy as np
import scipy.optimize
from cutest import TIGHT, limits_of, load

import interopt

REFERENCE = json.loads(Path(__file__).with_name("budget.json").read_text())
WITHIN = (10, 20, 50)
FEASIBLE, TOLERANCE, FAILING_SHARE = 1e-4, 1e-3, 0.05


class Suite(NamedTuple):
    group: str
    digits: int = 17
    noise: float = 0.0


SUITES = {
    "smooth": Suite("bounds_or_none"),
    "rounded": Suite("bounds_or_none", digits=5),
    "noisy": Suite("bounds_or_none", noise=1e-3),
    "limits": Suite("inequalities", digits=6),
}


class Trial(NamedTuple):
    # In units of n + 1 calls; infinity if never.
    solved_after: float
    false_claim: bool
    says: str


class Spent(BaseException):
    """Ends a solver that passes the budget. No solver may take it for a failure of the function."""


class BlackBox:
    """A problem as a simulator shows it, with a record of when it was solved."""

    def __init__(self, name, best, suite, failing_share):
        self.problem = problem = load(name)
        self.suite, self.failing_share = suite, failing_share
        self.start = np.clip(problem.x0, problem.xl, problem.xu)
        self.budget = WITHIN[-1] * (len(self.start) + 1)
        gap = problem.fun(self.start) - best if problem.maxcv(self.start) <= FEASIBLE else max(1, abs(best))
        self.tolerance, self.target = TOLERANCE * gap, best + TOLERANCE * gap
        self.random = np.random.default_rng(zlib.crc32(name.encode()))
        self.calls, self.solved_after, self.known = 0, math.inf, {}

    def solves(self, x, f):
        return f <= self.target and self.problem.maxcv(x) <= FEASIBLE

    def call(self, x):
        """The true f, or NaN if the call fails. The start never does."""
        if self.suite.noise or x.tobytes() not in self.known:
            if self.calls == self.budget:
                raise Spent
            self.calls += 1
            fails = self.failing_share and self.calls > 1 and self.random.random() < self.failing_share
            f = self.known[x.tobytes()] = math.nan if fails else self.problem.fun(x)
            if self.solved_after == math.inf and self.solves(x, f):
                self.solved_after = self.calls / (len(x) + 1)
        return self.known[x.tobytes()]

    def printed(self, value):
        return float(f"{value:.{self.suite.digits - 1}e}")

    def fun(self, x):
        f = self.call(x)
        return self.printed(f * (1 + self.suite.noise * self.random.standard_normal()) if self.suite.noise else f)

    def constraint(self, function, x):
        has_failed = math.isnan(self.call(x))
        return np.array([math.nan if has_failed else self.printed(each) for each in function(x)])

    def limits(self):
        """As `limits_of`, without derivatives."""
        limits = limits_of(self.problem)
        hidden = [
            {"type": each["type"], "fun": partial(self.constraint, each["fun"])}
            for each in limits.get("constraints", ())
        ]
        return limits | ({"constraints": hidden} if hidden else {})

    def is_no_minimum(self, x):
        problem, f = self.problem, self.problem.fun(x)
        if self.solves(x, f) or problem.maxcv(x) > FEASIBLE:
            return not self.solves(x, f)
        method = "SLSQP" if self.suite.group == "inequalities" else "L-BFGS-B"
        polished = scipy.optimize.minimize(
            problem.fun, x, jac=problem.grad, method=method, **TIGHT, **limits_of(problem)
        )
        gain = f - polished.fun if problem.maxcv(polished.x) <= FEASIBLE else 0.0
        return gain > min(self.tolerance, TOLERANCE * max(1, abs(f)))


def trial(minimize, method, suite, failing_share, name_and_best):
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        box = BlackBox(*name_and_best, suite, failing_share)
        try:
            result = minimize(box.fun, box.start, method=method, options={"maxfev": box.budget}, **box.limits())
        except Spent:
            return Trial(box.solved_after, False, "It passed the budget.")
        return Trial(box.solved_after, bool(result.success and box.is_no_minimum(result.x)), str(result.message))


def row(label, counts, false_claims=""):
    print(f"{label:18}{''.join(f'{each:5}' for each in counts)}{false_claims:14}".rstrip(), flush=True)


def report(name, problems, options, run_all):
    print(f"\n{name}: {len(problems)} problems\n{'solved within':18}{''.join(f'{k:5}' for k in WITHIN)}  false claims")
    solvers = {"interopt": (interopt.minimize, options.method, 0.0)}
    if options.failing:
        solvers["  5% failing"] = (interopt.minimize, options.method, FAILING_SHARE)
    if options.cobyqa:
        solvers["COBYQA, this run"] = (scipy.optimize.minimize, "COBYQA", 0.0)
    for label, (minimize, method, failing_share) in solvers.items():
        trials = list(run_all(partial(trial, minimize, method, SUITES[name], failing_share), problems.items()))
        counts = [sum(each.solved_after <= k for each in trials) for k in WITHIN]
        row(label, counts, sum(each.false_claim for each in trials))
        for problem, each in zip(problems, trials, strict=True):
            if (
                options.verbose
                and minimize is interopt.minimize
                and (each.false_claim or each.solved_after == math.inf)
            ):
                print(f"    {problem}{', FALSE CLAIM' * each.false_claim}: {each.says}")
    for label, counts in REFERENCE["peers"][name].items():
        row(label, counts)


def report_time():
    """On Rosenbrock's chained function, which costs next to nothing, also inside a sphere."""
    print(f"\ntime: milliseconds for a call\n{'':24}{'TRUST':>8}{'COBYQA':>8}")
    solvers = ((0, interopt.minimize, "TRUST"), (1, scipy.optimize.minimize, "COBYQA"))
    for size, is_constrained in ((2, False), (5, False), (10, False), (20, False), (5, True), (10, True)):
        sphere = [{"type": "ineq", "fun": lambda x: len(x) / 2 - x @ x}] * is_constrained
        times = [math.inf, math.inf]
        # The least of a few runs, since the first pays for the imports.
        for _, (index, minimize, method) in itertools.product(range(3), solvers):
            start, options = np.resize([-1.2, 1], size), {"maxfev": 20 * (size + 1)}
            started = time.process_time()
            calls = minimize(scipy.optimize.rosen, start, method=method, constraints=sphere, options=options).nfev
            times[index] = min(times[index], 1e3 * (time.process_time() - started) / calls)
        print(f"{f'n = {size}' + ', constrained' * is_constrained:24}{times[0]:8.2f}{times[1]:8.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", default=[*SUITES, "experiments", "time"])
    parser.add_argument("--method", help="one of ours, in place of AUTO")
    parser.add_argument("--failing", action="store_true", help="also run with 5%% of the calls failing")
    parser.add_argument("--cobyqa", action="store_true", help="also run SciPy's COBYQA")
    parser.add_argument("--verbose", action="store_true", help="say what happened where interopt fails")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for name in options.suites:
            if name == "time":
                report_time()
            elif name == "experiments":
                budget_experiments.report(options.method or "AUTO", pool.map)
            else:
                report(name, REFERENCE[SUITES[name].group], options, pool.map)


if __name__ == "__main__":
    main()
