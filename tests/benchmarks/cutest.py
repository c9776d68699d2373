"""CUTEst problems through `interopt.minimize`, beside SciPy and iminuit.

    pip install ".[benchmark]"
    python tests/benchmarks/cutest.py [gradient] [values] [constrained] [bounds] [--verbose]

Solved: feasible to 1e-6, with f within 1e-6·max(1, |best|) of the best known. Cost: calls of f plus calls of
the gradient, as a geometric mean ratio over the problems that both solve. False claim: success reported at a
point that is infeasible, or from which a local polish lowers f by over 1e-3·max(1, |f|).
"""

import argparse
import json
import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.optimize

import interopt

BEST = json.loads(Path(__file__).with_name("cutest.json").read_text())
TIGHT = {"tol": 1e-10, "options": {"maxiter": 5000}}


class Trial(NamedTuple):
    solved: bool
    false_claim: bool
    cost: int
    f: float
    says: str


class Counted:
    def __init__(self, problem):
        self.problem, self.calls = problem, 0

    def fun(self, x):
        self.calls += 1
        return self.problem.fun(x)

    def grad(self, x):
        self.calls += 1
        return self.problem.grad(x)


def load(name):
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

    return s2mpj_load(name)


def limits_of(problem):
    """The bounds and the constraints, as keyword arguments in SciPy's forms."""
    p, constraints = problem, []
    if p.m_linear_ub:
        constraints.append({"type": "ineq", "fun": lambda x: p.bub - p.aub @ x, "jac": lambda x: -p.aub})
    if p.m_linear_eq:
        constraints.append({"type": "eq", "fun": lambda x: p.aeq @ x - p.beq, "jac": lambda x: p.aeq})
    if p.m_nonlinear_ub:
        constraints.append({"type": "ineq", "fun": lambda x: -p.cub(x), "jac": lambda x: -p.jcub(x)})
    if p.m_nonlinear_eq:
        constraints.append({"type": "eq", "fun": p.ceq, "jac": p.jceq})
    bounds = {"bounds": scipy.optimize.Bounds(p.xl, p.xu)} if p.mb else {}
    return bounds | ({"constraints": constraints} if constraints else {})


def ours(fun, x0, **arguments):
    result = interopt.minimize(fun, x0, **arguments)
    return result.x, result.success, result.message


def scipy_with(method, settings, fun, x0, **arguments):
    result = scipy.optimize.minimize(fun, x0, method=method, **settings, **arguments)
    return result.x, result.success, str(result.message)


def migrad(fun, x0, jac):
    from iminuit import Minuit

    minuit = Minuit(fun, x0, grad=jac)
    minuit.errordef, minuit.tol = 1, 1e-6
    minuit.migrad(ncall=100_000)
    return np.array(minuit.values), minuit.valid, ""


def tight(method):
    return {f"{method}, tight": partial(scipy_with, method, TIGHT)}


def default(method):
    return {method: partial(scipy_with, method, {})}


# The first peer is the one that cost is measured against.
SUITES = {
    "gradient": ("unconstrained", True, tight("BFGS") | default("BFGS") | tight("L-BFGS-B") | {"MIGRAD": migrad}),
    "values": ("unconstrained", False, tight("BFGS") | {"MIGRAD": migrad}),
    "constrained": ("constrained", True, tight("SLSQP") | default("SLSQP")),
    "bounds": ("bounds", True, tight("L-BFGS-B") | tight("SLSQP")),
}


def polish_gains(problem, x, f):
    """Whether SciPy, started at x, finds a feasible point that is clearly lower."""
    limits = limits_of(problem)
    for method in ["SLSQP"] if "constraints" in limits else ["L-BFGS-B", "SLSQP"] if limits else ["BFGS"]:
        polished = scipy.optimize.minimize(problem.fun, x, jac=problem.grad, method=method, **TIGHT, **limits)
        if polished.fun < f - 1e-3 * max(1, abs(f)) and problem.maxcv(polished.x) <= 1e-6:
            return True
    return False


def trial(solver, group, with_gradient, name):
    problem, best = load(name), BEST[group][name]
    counted = Counted(problem)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        x, claims, says = solver(
            counted.fun, problem.x0, jac=counted.grad if with_gradient else None, **limits_of(problem)
        )
        f, is_feasible = problem.fun(x), problem.maxcv(x) <= 1e-6
        solved = is_feasible and f <= best + 1e-6 * max(1, abs(best))
        is_false = claims and not solved and (not is_feasible or polish_gains(problem, x, f))
    return Trial(bool(solved), bool(is_false), counted.calls, f, says)


def cost_ratio(trials, reference):
    logs = [
        math.log(one.cost / other.cost)
        for one, other in zip(trials, reference, strict=True)
        if one.solved and other.solved
    ]
    return math.exp(sum(logs) / len(logs))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", default=list(SUITES))
    parser.add_argument("--verbose", action="store_true", help="say what happened where interopt fails")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for suite in options.suites:
            group, with_gradient, peers = SUITES[suite]
            names = list(BEST[group])
            results = {
                label: list(pool.map(partial(trial, solver, group, with_gradient), names))
                for label, solver in ({"interopt": ours} | peers).items()
            }
            print(f"\n{suite}: {len(names)} problems\n{'':16}solved  false claims  cost")
            for label, trials in results.items():
                solved, false_claims = (sum(each.solved for each in trials), sum(each.false_claim for each in trials))
                print(
                    f"{label:16}{solved:6}{false_claims:14}{cost_ratio(trials, results[next(iter(peers))]):6.2f}",
                    flush=True,
                )
            for name, each in zip(names, results["interopt"], strict=True):
                if options.verbose and not each.solved:
                    print(f"  {name}: f = {each.f:.8g}, best {BEST[group][name]:.8g}. {each.says}")


if __name__ == "__main__":
    main()
