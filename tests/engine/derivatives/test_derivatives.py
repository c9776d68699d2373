"""Difference gradients, difference Hessians and the gradient checker, against closed forms."""

import math

import numpy as np
import pytest

from interopt.engine.derivatives.checking import Tolerance, check_component, most_calls
from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.derivatives.hessians import Parabola, gradient_difference, hessian_from_values, symmetrized
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.evaluation.resources import Resources
from interopt.numerics.bounds import Bounds
from interopt.problems.problem import Problem

X = np.array([0.5, 2.0, -1.0])
HESSIAN = np.array([[4.0, 1, -2], [1, 3, 0.5], [-2, 0.5, 6]])


def f(x):
    return np.exp(x).sum() + x.prod()


def gradient(x):
    return np.exp(x) + x.prod() / x


def evaluator_of(objective, size=3, **parts):
    return Evaluator(Problem(tuple("abc"[:size]), objective, **parts), Resources())


@pytest.mark.parametrize("factor", [None, np.linalg.cholesky(np.linalg.inv(HESSIAN))])
@pytest.mark.parametrize(("central", "error", "calls"), [(False, 1e-5, 3), (True, 1e-8, 6)])
def test_difference_gradients_have_their_order_and_cost(central, error, calls, factor):
    evaluator = evaluator_of(f)
    point = Derivatives(evaluator, X, Differencing(central=central), False, factor).add_to(evaluator.point(X))
    assert point.objective_gradient == pytest.approx(gradient(X), abs=error)
    assert evaluator.calls == 1 + calls


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("bounds", [None, Bounds(X - 1, X)])
def test_differences_turn_back_at_a_bound_or_the_edge_of_the_domain(bounds, central):
    evaluator = evaluator_of(lambda x: f(x) if (x <= X).all() else math.nan, given_bounds=bounds)
    point = Derivatives(evaluator, X, Differencing(central=central), False).add_to(evaluator.point(X))
    assert point.objective_gradient == pytest.approx(gradient(X), abs=1e-4)


def test_a_difference_of_gradients_takes_the_first_defined_trial_and_no_more():
    trials = iter([(1.0, None), (0.5, np.full(3, np.nan)), (-0.25, HESSIAN @ (X - [0.25, 0, 0])), "unused"])
    assert gradient_difference(HESSIAN @ X, trials) == pytest.approx(HESSIAN[0])
    assert list(trials) == ["unused"] and gradient_difference(HESSIAN @ X, [(1.0, None)]) is None


def test_asymmetry_measures_the_error():
    matrix, error = symmetrized(np.array([[1.0, 2], [4, 5]]))
    assert matrix.tolist() == [[1, 3], [3, 5]] and error.tolist() == [[0, 2], [2, 0]]


@pytest.mark.parametrize("undefined", [lambda move: False, lambda move: move.sum() > 0, lambda move: move.sum() != 0])
def test_values_give_the_hessian_of_a_quadratic_from_whichever_corner_is_defined(undefined):
    def rises(moves):
        return [math.inf if undefined(move) else X @ move + move @ HESSIAN @ move / 2 for move in moves]

    parabolas = [Parabola(move, X @ move, move @ HESSIAN @ move) for move in np.eye(3)]
    assert hessian_from_values(parabolas, rises) == pytest.approx(HESSIAN)
    assert hessian_from_values(parabolas, lambda moves: [math.inf] * len(moves)) is None


def checked(objective, x, given, lower=-np.inf, noise=0.0):
    bounds = Bounds(np.array([lower]), np.array([np.inf]))
    evaluator = evaluator_of(lambda x: objective(x[0]), 1, gradient=lambda x: [given], given_bounds=bounds)
    component = check_component(evaluator, evaluator.point(np.array([x])), 0, given, 1.0, noise, Tolerance())
    assert evaluator.calls - 1 <= most_calls(True)
    return component, evaluator.calls - 1


@pytest.mark.parametrize("lower", [-np.inf, 1.0])
def test_the_checker_bounds_its_error_and_stops_once_a_component_agrees(lower):
    right, calls = checked(math.exp, 1.0, math.e, lower)
    assert not right.is_wrong and calls <= 4
    wrong, _ = checked(math.exp, 1.0, 1.0001 * math.e, lower)
    assert wrong.is_wrong and abs(wrong.measured - math.e) <= wrong.error_bound < 1e-6


@pytest.mark.parametrize(("given", "is_wrong"), [(-1, False), (0, False), (1, False), (30, True)])
def test_any_subgradient_is_right_at_a_kink(given, is_wrong):
    assert checked(abs, 0.0, given)[0].is_wrong == is_wrong


@pytest.mark.parametrize(("given", "is_wrong"), [(0.0, False), (-1e9, True)])
def test_a_variable_far_below_its_scale_is_checked_with_shorter_steps(given, is_wrong):
    assert checked(lambda x: 1e9 * x - math.log(x), 1e-9, given, lower=0.0)[0].is_wrong == is_wrong


def test_noise_is_not_taken_for_a_wrong_gradient():
    rng = np.random.default_rng(0)
    found = [checked(lambda x: x * x + 1e-7 * rng.standard_normal(), 1.0, each, noise=2e-7)[0] for each in (2, 2.2)]
    assert [each.is_wrong for each in found] == [False, True]
