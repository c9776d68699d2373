"""The parts of the verdict, each against a closed form."""

import numpy as np
import pytest

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.evaluation.resources import Resources
from interopt.engine.verdict.active_set import ActiveSet
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.curvature import analyse_curvature
from interopt.engine.verdict.gradient_check import wrong_components
from interopt.engine.verdict.kinks import kink_is_minimum
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.noise import measure_noise
from interopt.engine.verdict.probes import has_kink
from interopt.methods.point import Point
from interopt.numerics.bounds import Bounds
from interopt.problems.problem import Problem


def around(f, x, gradient=None, start=None):
    x, exact = np.array(x, float), gradient is not None
    evaluator = Evaluator(Problem(tuple(f"x{k}" for k in range(len(x))), f, gradient), Resources())
    origin = evaluator.point(x + 1 if start is None else np.array(start, float))
    return Neighbourhood(Candidate(evaluator, evaluator.point(x), origin, exact), exact)


def active_set(gradient, jacobian, values, equality, lower=(-np.inf,) * 3):
    point = Point(np.ones(3), 0.0, 0.0, np.array(values, float), None, np.array(gradient), np.array(jacobian))
    bounds = Bounds(np.array(lower, float), np.full(3, np.inf))
    return ActiveSet(point, bounds, np.array(equality), np.array([1.0, 10, 100]), 1.0, lambda gain, _: gain < 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_multipliers_are_those_that_the_gradient_was_made_from(seed):
    jacobian = np.random.default_rng(seed).standard_normal((3, 3))
    active = active_set(jacobian.T @ [-2, 3, 0], jacobian, [0, 0, 5], [True, False, False])
    assert active.rows.tolist() == [True, True, False] and not active.has_weakly_active
    assert active.multipliers == pytest.approx([-2, 3, 0])
    [tangent] = active.null_space().T
    assert tangent.any() and jacobian[:2] @ tangent == pytest.approx([0, 0], abs=1e-10)


def test_a_bound_takes_up_what_the_constraints_leave():
    active = active_set([7.0, 2, 2], [[1.0, 1, 1]], [0], [False], lower=(1, -np.inf, 0))
    assert active.multipliers == pytest.approx([2]) and active.bound_multipliers == pytest.approx([5, 0, 0])


def test_an_inequality_that_f_pulls_away_from_is_weakly_active():
    active = active_set([-1.0, 0, 0], [[1.0, 0, 0]], [0], [False])
    [edge] = active.edge_directions()
    assert active.multipliers == [0] and edge / edge[0] == pytest.approx([1, 0, 0])


@pytest.mark.parametrize(("gap", "count"), [(1e-12, 1), (1e-5, 0)])
def test_a_constraint_close_by_is_active_only_if_reaching_it_gains_nothing(gap, count):
    assert active_set([1.0, 0, 0], [[1.0, 0, 0]], [gap], [False]).count == count


def quadratic(eigenvalues, seed, x, exact):
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    matrix = rotation * eigenvalues @ rotation.T
    gradient = (lambda x: matrix @ (x - 1)) if exact else None
    return matrix, around(lambda x: 5 + (x - 1) @ matrix @ (x - 1) / 2, x, gradient)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_curvature_of_a_convex_quadratic_gives_its_newton_step_and_inverse_hessian(seed, exact):
    matrix, local = quadratic([1, 4, 20], seed, [1.1, 0.8, 1.3], exact)
    analysis = analyse_curvature(local)
    factor = analysis.inverse_hessian_factor(local)
    assert not analysis.degenerate and local.x + analysis.newton_step == pytest.approx([1, 1, 1], abs=1e-3)
    assert analysis.newton_gain == pytest.approx(local.f - 5, rel=1e-3)
    assert factor @ factor.T @ matrix == pytest.approx(np.eye(3), abs=1e-2)


@pytest.mark.parametrize(("least", "exact"), [(-2, True), (-2, False), (0, True)])
def test_a_direction_of_negative_or_zero_curvature_is_degenerate(least, exact):
    matrix, local = quadratic([least, 4, 20], 0, [1, 1, 1], exact)
    [(vector, _, curvature)] = analyse_curvature(local).degenerate
    assert curvature == pytest.approx(vector @ matrix @ vector, abs=1e-2)
    assert (curvature < -1) if least else (abs(curvature) < 1e-2)


def test_values_alone_resolve_a_curvature_many_decades_below_the_others():
    _, local = quadratic([1e-6, 4, 20], 0, [1, 1, 1], exact=False)
    longest = max(np.linalg.norm(each.vector) for each in analyse_curvature(local).positive_curvature)
    assert longest**-2 == pytest.approx(1e-6, rel=0.1)


@pytest.mark.parametrize("deviation", [1e-9, 1e-7, 1e-4])
def test_the_noise_is_about_twice_its_standard_deviation(deviation):
    rng = np.random.default_rng(0)
    local = around(lambda x: np.exp(x).sum() + deviation * rng.standard_normal(), [1, 2])
    estimates = [measure_noise(local, rng.uniform(0.5, 1, 2)) for _ in range(30)]
    local.noise = np.median(estimates)
    assert deviation < local.noise < 3 * deviation and local.is_noisy


@pytest.mark.parametrize("f", [lambda x: np.exp(x).sum(), lambda x: 1 + np.abs(x - 1).sum(), lambda x: 0.0])
def test_neither_rounding_nor_a_kink_is_noise(f):
    local = around(f, [1, 1])
    local.noise = measure_noise(local, np.ones(2))
    assert local.noise < 1e-14 and not local.is_noisy


@pytest.mark.parametrize(("factor", "wrong"), [(1, []), (1.0005, []), (1.01, [1]), (-1, [1]), (np.nan, [1])])
def test_the_verdict_blames_a_gradient_only_if_it_has_under_three_digits(factor, wrong):
    local = around(lambda x: np.exp(x).sum(), [1, 2])
    assert [each.variable for each in wrong_components(local, np.exp(local.x) * [1, factor])] == wrong


@pytest.mark.parametrize(("slope", "is_minimum"), [(0, True), (0.9, True), (1.1, False)])
def test_a_kink_is_a_minimum_if_its_subdifferential_holds_zero(slope, is_minimum):
    local = around(lambda x: 1 + 3 * abs(x[0] - x[1]) + abs(x[0] + x[1] - 2) + slope * (x[0] + x[1] - 2), [1, 1])
    assert kink_is_minimum(local) == is_minimum
    assert (local.lower is None) == is_minimum


@pytest.mark.parametrize("power", [1, 2, 4])
def test_only_linear_growth_is_a_kink(power):
    local = around(lambda x: 1 + (np.abs(x - 1) ** power).sum(), [1, 1])
    assert has_kink(local, analyse_curvature(local)) == (power == 1)
