"""AUTO reaches minima at kinks, and the verdict confirms those and no others."""

import numpy as np
import pytest
from nonsmooth_problems import KINDS, least_deviations, minimax
from support import exported, last_run, without_extras

from interopt import minimize
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.evaluation.resources import Resources
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.kinks import kink_is_minimum
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.problems.problem import Problem


def assert_solved(result, least):
    assert result.outcome == "minimum", result.message
    assert result.fun == pytest.approx(least, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("form", ["formula", "function"])
@pytest.mark.parametrize("kind", KINDS)
def test_minima_at_kinks_are_reached_and_confirmed(kind, form, bounded):
    problem = kind(np.random.default_rng(1), 2 if form == "formula" else 3, bounded)
    assert_solved(minimize(getattr(problem, form), problem.start, bounds=problem.bounds), problem.least)


def test_values_alone_solve_a_fit_of_a_dozen_variables():
    problem = least_deviations(np.random.default_rng(0), 12, False)
    assert_solved(minimize(problem.function, problem.start), problem.least)


def test_every_call_is_counted_and_within_the_bounds():
    problem, calls = minimax(np.random.default_rng(3), 3, True), []
    result = minimize(lambda x: calls.append(x.copy()) or problem.function(x), problem.start, bounds=problem.bounds)
    assert result.nfev == len(calls) and np.min(calls) >= -0.5 and np.max(calls) <= 0.7


def test_a_given_gradient_follows_the_kink():
    rows = np.random.default_rng(0).standard_normal((12, 5))
    result = minimize(
        lambda x: 1 + np.abs(rows @ (x - 1)).sum(), np.zeros(5), jac=lambda x: np.sign(rows @ (x - 1)) @ rows
    )
    assert_solved(result, 1)


@pytest.mark.parametrize("gradient", ["AG", "AUTO"])
@pytest.mark.parametrize(
    ("formula", "start", "limits", "least"),
    [
        # Each axis rises from the start.
        ("3*abs(x - y) + abs(x + y - 4)", "1,1", "", 0),
        ("max(x - 2*y, y - 2*x)", "0,0", "SUBJECT TO 0 <= x <= 1; SUBJECT TO 0 <= y <= 1; ", -1),
        # 0 is in the hull of the gradients: a saddle on a ridge, and a concave kink.
        ("abs(x - 1) + (y^2 - 1)^2", "1,0", "", 0),
        ("abs(x - 1)/4 + abs(y - 2*abs(x) + 1)", "0,-1", "", 0),
        # The valley's slope is 1e-7 of that of its walls.
        ("1e5*abs(x - y) + abs(x + y - 4)/100", "1,1", "", 0),
    ],
)
def test_a_kink_that_is_no_minimum_is_left(formula, start, limits, least, gradient):
    run = last_run(f"MINIMIZE {formula}; {limits}START {start}; CONDITION AUTO/{gradient}; GO 0,0")
    assert run["f"] == pytest.approx(least, abs=1e-6)


def test_a_kink_that_leads_off_a_constraint_is_no_minimum():
    run = last_run("MINIMIZE 3*abs(x - y) + abs(x + y - 4); SUBJECT TO x + 2*y >= 3; START 1,1; SOLVE")
    assert run["outcome"] != "minimum" or run["f"] < 1e-6


def test_roots_are_minima_at_their_cusps():
    run = last_run("MINIMIZE sqrt(x) + abs(y - 1) + 2; SUBJECT TO x >= 0; START 1,3; SOLVE")
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(2)


@pytest.mark.parametrize("gradient", ["AG", "AUTO"])
def test_a_kink_is_followed_with_a_variable_fixed(gradient):
    problem = "MINIMIZE 9*abs(y - x^2) + abs(x - z); START x=-1, y=2, z=2; FIX z"
    run = last_run(f"{problem}; CONDITION AUTO/{gradient}; INITIAL MXITER=0; GO 0,0")
    assert run["outcome"] == "minimum" and run["x"] == pytest.approx([2, 4, 2], abs=1e-5)


def test_the_descent_can_be_stepped_undone_and_resumed():
    start = "MINIMIZE 1 + abs(x + y - 1) + 3*abs(x - 2*y); START 2,1.7; CONDITION AUTO/AUTO; INITIAL MXITER=0"
    whole = exported(f"{start}; GO 0,0")
    steps = len(whole[0]["history"]) - 3
    assert "nonsmooth BFGS" in exported(f"{start}; STEP {steps}; UNDO 5", "--job", "a.job")[0]["message"]
    assert without_extras(exported("GO 0,0", "resume", "a.job")) == without_extras(whole)


def test_the_many_kinks_of_an_ill_conditioned_fit_do_not_pass_for_noise():
    rows = np.vander(np.linspace(0, 3, 50), 6)

    def f(x):
        return 1 + np.abs(rows @ (x - 1)).max()

    evaluator = Evaluator(Problem(tuple("abcdef"), f), Resources())
    near, origin = evaluator.point(np.array([1, 1, 1, 1, 1, 1.001])), evaluator.point(np.full(6, 1.01))
    local = Neighbourhood(Candidate(evaluator, near, origin, False), False)
    local.noise = 1e-3
    assert not kink_is_minimum(local) and local.lower.f < near.f
