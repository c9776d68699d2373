"""`infeasible` needs evidence, and constraints that only touch do not pass from afar."""

import numpy as np
import pytest
from constraint_systems import BARELY_INFEASIBLE, INFEASIBLE, REGULAR, TOUCHING, is_false, solved
from support import last_run

from interopt import minimize
from interopt.engine.feasibility import least_violation


def trials(systems, rounds=1):
    """Each system with a seed of its own, as formulas and as functions by turns."""
    for seed, (name, system) in enumerate(list(systems.items()) * rounds):
        outcome, f, message = solved(system, seed, as_formula=(seed + seed // len(systems)) % 2)
        assert not is_false(system, outcome, f), (name, seed, f, message)
        yield outcome


def test_true_minima_are_confirmed():
    outcomes = list(trials(REGULAR, rounds=4))
    assert outcomes.count("minimum") >= 0.95 * len(outcomes)


def test_systems_without_a_solution_are_called_infeasible():
    assert {*trials(INFEASIBLE), *trials(BARELY_INFEASIBLE)} == {"infeasible"}


def test_constraints_that_only_touch_give_the_right_f_or_a_stall():
    assert set(trials(TOUCHING)) <= {"minimum", "stalled"}


@pytest.mark.parametrize(
    "constraints", ["y = x^4; SUBJECT TO y = 0", "y >= x^4; SUBJECT TO y + z <= z", "y = x^8; SUBJECT TO y + z = z"]
)
def test_a_start_that_all_but_meets_touching_constraints_is_no_minimum(constraints):
    run = last_run(f"MINIMIZE 20 + x + 0*y + z^2; SUBJECT TO {constraints}; START -0.002, 0, 0; SOLVE")
    assert run["outcome"] == "stalled" or (run["outcome"], run["f"]) == ("minimum", pytest.approx(20, abs=1e-4))


def hanging_chain(links, length=2.0):
    """From the default start, where all links but two have neither length nor gradient."""
    differences, weights = np.eye(links, links - 1) - np.eye(links, links - 1, -1), np.repeat([0.0, 1.0], links - 1)

    def sides(z):
        return np.diff([0, *z[: links - 1], 1])[:, None], np.diff([0, *z[links - 1 :], 0])[:, None]

    lengths = {
        "type": "eq",
        "fun": lambda z: np.square(sides(z)).sum(axis=0).ravel() - (length / links) ** 2,
        "jac": lambda z: np.hstack([2 * side * differences for side in sides(z)]),
    }
    return minimize(lambda z: weights @ z, np.ones(2 * links - 2), jac=lambda z: weights, constraints=lengths)


def test_a_hanging_chain_is_solved():
    result = hanging_chain(70)
    # IPOPT's value.
    assert (result.outcome, result.fun) == ("minimum", pytest.approx(-31.8899757, abs=1e-5))


def test_a_chain_that_is_too_short_is_infeasible():
    assert hanging_chain(12, length=0.9).outcome == "infeasible"


def test_running_out_of_steps_is_a_stall(monkeypatch):
    for name in ("_STEPS", "_STEPS_PER_VARIABLE", "_SHORT_TURN"):
        monkeypatch.setattr(least_violation, name, 0)
    run = last_run("MINIMIZE x^2 + y^2; SUBJECT TO x + y >= 3; SUBJECT TO x + y <= 1; SOLVE")
    assert run["outcome"] == "stalled" and "neither a feasible point" in run["message"]


@pytest.mark.parametrize("constraint", ["x^2 + y^2 + z^2 >= 9", "x*y*z = 1", "x^3 + y^5 = -8", "x^4 - y^4 >= 1e4"])
def test_a_start_where_the_jacobian_vanishes_is_no_evidence(constraint):
    run = last_run(f"MINIMIZE x^2 + 2*y^2 + 3*z^2; SUBJECT TO {constraint}; START 0, 0, 0; SOLVE")
    assert run["outcome"] == "minimum"


def test_a_plateau_of_the_violation_is_no_evidence():
    run = last_run("MINIMIZE (x - 1e4)^2; SUBJECT TO exp(-(x - 17)^2) >= 0.5; START 1e4; SOLVE")
    assert run["outcome"] == "stalled"


def test_bounds_take_part_in_the_least_violation():
    run = last_run("MINIMIZE x - y; SUBJECT TO x*y >= 5; SUBJECT TO 0 <= x <= 1; SUBJECT TO 0 <= y <= 2; SOLVE")
    assert run["outcome"] == "infeasible" and "the largest is 3." in run["message"]


def test_probes_may_meet_huge_violations():
    run = last_run("MINIMIZE x^2; SUBJECT TO exp(40*x^2) + x = 0.5; START 0.1; SOLVE")
    assert run["outcome"] == "infeasible"


@pytest.mark.parametrize("start", [(2, 0), (-1, 1), (4, 3), (1.5, 6)])
def test_a_probe_that_loses_a_curved_constraint_is_no_descent(start):
    """The whole circle is a minimum, and a long probe along it cannot be corrected back onto it."""

    def f(x):
        return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2

    result = minimize(f, start, constraints={"type": "ineq", "fun": lambda x: f(x) - 1})
    assert (result.outcome, result.fun) == ("minimum", pytest.approx(1, abs=1e-6))
