import numpy as np
import pytest

from interopt.numerics.bounds import Bounds
from interopt.numerics.quadratic_program import LinearConstraints, model_step, nearest_point


def nearest(*arguments):
    return nearest_point(*(np.array(each, dtype=float) for each in arguments))


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_the_projection_onto_a_half_space_at_any_scale(size):
    z, multipliers = nearest([0, 0], [[3, 4]], [25 * size], [np.inf])
    assert z / size == pytest.approx([3, 4]) and multipliers / size == pytest.approx([1])
    z, multipliers = nearest([6 * size, 8 * size], [[3, 4]], [-np.inf], [25 * size])
    assert z / size == pytest.approx([3, 4]) and multipliers / size == pytest.approx([-1])


def test_redundant_equalities_and_empty_rows_do_no_harm():
    assert nearest([0, 0], [[1, 1], [2, 2], [0, 0]], [2, 4, -1], [2, 4, 1])[0] == pytest.approx([1, 1])


def test_there_is_no_solution_to_contradictions_or_undefined_data():
    assert nearest([0, 0], [[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1]) is None
    assert nearest([0, 0], [[0, 0]], [1], [2]) is None
    assert nearest([0, 0], [[np.nan, 1]], [1], [2]) is None


def test_without_constraints_the_step_is_newtons():
    hessian, gradient = np.array([[4.0, 1.0], [1.0, 3.0]]), np.array([1.0, 2.0])
    step = model_step(np.zeros(2), gradient, np.linalg.cholesky(np.linalg.inv(hessian)), Bounds.none(2))
    assert step.move == pytest.approx([-1 / 11, -7 / 11])


def test_the_equality_constrained_example_of_nocedal_and_wright():
    """Example 16.2 of Nocedal and Wright 2006."""
    hessian, ends = np.array([[6.0, 2, 1], [2, 5, 2], [1, 2, 4]]), np.array([3.0, 0])
    linear = LinearConstraints(np.array([[1.0, 0, 1], [0, 1, 1]]), ends, ends)
    factor = np.linalg.cholesky(np.linalg.inv(hessian))
    step = model_step(np.zeros(3), np.array([-8.0, -3, -3]), factor, Bounds.none(3), linear)
    assert step.move == pytest.approx([2, -1, 1]) and step.multipliers == pytest.approx([3, -2])


def test_steps_meet_the_kkt_conditions():
    random, active_rows, active_bounds = np.random.default_rng(0), 0, 0
    for _ in range(100):
        x, gradient, matrix = random.normal(size=5), 3 * random.normal(size=5), random.normal(size=(3, 5))
        factor = np.linalg.qr(random.normal(size=(5, 5)))[0] * random.uniform(0.3, 3, 5)
        bounds = Bounds(x - random.random(5), x + random.random(5))
        feasible = matrix @ (random.uniform(bounds.lower, bounds.upper) - x)
        low, high = feasible - [0, 0.3, np.inf], feasible + np.array([0, 0.3, 0.1])
        z, move, multipliers = model_step(x, gradient, factor, bounds, LinearConstraints(matrix, low, high))

        values = matrix @ move
        assert move == pytest.approx(factor @ z, abs=1e-9)
        assert (low - 1e-9 <= values).all() and (values <= high + 1e-9).all()
        assert (bounds.lower - x <= move).all() and (move <= bounds.upper - x).all()
        assert values[multipliers > 0] == pytest.approx(low[multipliers > 0], abs=1e-9)
        assert values[multipliers < 0] == pytest.approx(high[multipliers < 0], abs=1e-9)
        # What is left of the Lagrangian's gradient belongs to bounds, which the step must then meet exactly.
        left = gradient + np.linalg.solve(factor @ factor.T, move) - matrix.T @ multipliers
        assert (move == bounds.lower - x)[left > 1e-8].all() and (move == bounds.upper - x)[left < -1e-8].all()
        active_rows += np.count_nonzero(multipliers[1:])
        active_bounds += np.count_nonzero(np.abs(left) > 1e-8)
    assert active_rows > 30 and active_bounds > 30


@pytest.mark.parametrize(("z", "is_accepted"), [(1 - 1e-12, True), (0.9, False)])
def test_an_inexact_solution_counts_only_if_it_meets_the_constraints(monkeypatch, z, is_accepted):
    monkeypatch.setattr("daqp.solve", lambda *_, **__: (np.array([z]), 0.0, 4, {"lam": np.array([-1.0])}))
    assert (nearest([0], [[1]], [1], [np.inf]) is not None) == is_accepted
