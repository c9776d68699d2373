"""The verdict spends its calls where they decide something, and running short of them decides nothing."""

import numpy as np
import pytest

from interopt import minimize
from interopt.engine.termination import is_probing


@pytest.mark.parametrize(
    ("vee", "start", "least"), [(lambda x: abs(0.6183 * (x[0] - 0.45)), 2.0, 0.45), (lambda x: abs(x[0]), 1.234, 0.0)]
)
def test_a_vee_to_five_significant_digits_has_a_minimum(vee, start, least):
    result = minimize(lambda x: float(f"{vee(x):.4e}"), [start])
    assert result.success and result.x[0] == pytest.approx(least, abs=1e-7)


def test_a_variable_that_starts_at_a_tiny_bound_is_probed_on_its_true_scale():
    # Near 0 each variable is idle. Only the last has a way down, to -1 at 1.
    signs = np.array([1.0] * 5 + [-1.0])
    result = minimize(
        lambda x: 7 + (x[0] - 2) ** 2 + np.sum(x[1:] ** 4 + 2 * signs * x[1:] ** 2),
        [0.5] + [1e-8] * 6,
        jac=lambda x: np.r_[2 * (x[0] - 2), 4 * x[1:] ** 3 + 4 * signs * x[1:]],
        bounds=[(None, None)] + [(1e-8, None)] * 6,
    )
    assert result.fun == pytest.approx(6)


def test_a_smooth_minimum_is_checked_for_kinks_in_all_directions_at_once(monkeypatch):
    def calls():
        result = minimize(lambda x: 1 + np.sum(np.cosh(x - np.arange(8)) - 1), np.full(8, 3.5))
        assert result.success
        return result.nfev

    at_once = calls()
    monkeypatch.setattr("interopt.engine.verdict.probes._holds_further_out", lambda *_: False)
    assert calls() == at_once + 7


def counted_bowl(hessian, centre, start, bounds, wrong=1.0):
    """The result, and the calls of f and of the gradient that its verdicts made."""
    probes = []

    def f(x):
        probes.extend("f" * is_probing.get())
        return (x - centre) @ hessian @ (x - centre) / 2

    def gradient(x):
        probes.extend("g" * is_probing.get())
        return wrong * (hessian @ (x - centre))

    return minimize(f, start, jac=gradient, bounds=bounds), probes


def test_steps_from_before_a_bound_was_reached_spare_the_verdict_its_probes():
    for seed in range(10):
        random = np.random.default_rng(seed)
        root, centre = random.normal(size=(12, 8)), random.uniform(-0.3, 2, 8)
        result, probes = counted_bowl(root.T @ root, centre, np.full(8, 3.0), [(0, None)] * 8)
        assert result.success and np.minimum(result.x, result.jac) == pytest.approx(0, abs=1e-6)
        assert len(probes) <= 3, seed


@pytest.mark.parametrize("seed", range(12))
def test_a_wrong_slope_at_a_bound_is_not_confirmed_by_the_run(seed):
    random = np.random.default_rng(seed)
    root, centre = random.normal(size=(6, 4)), random.uniform(0.5, 2, 4)
    wrong = np.where(np.arange(4) == seed % 4, -1.0, 1.0)
    result, _ = counted_bowl(root.T @ root, centre, random.uniform(0, 0.5, 4), [(0, 3)] * 4, wrong)
    assert result.fun < 1e-8 or not result.success, result.message


def test_a_search_that_bends_along_a_bound_takes_the_slope_along_the_bend():
    # Hock and Schittkowski's problem 3. The bound stops x2 almost at once.
    result = minimize(
        lambda x: x[1] + 1e-5 * (x[1] - x[0]) ** 2,
        [10, 1],
        jac=lambda x: np.array([0, 1]) + 2e-5 * (x[1] - x[0]) * np.array([-1, 1]),
        bounds=[(None, None), (0, None)],
    )
    assert result.success and result.fun < 1e-12 and result.njev <= result.nit + 2


def test_a_concave_slope_is_followed_to_the_far_corner_in_one_trial():
    result = minimize(lambda x: -x @ x, [0.1, 0.2, 0.3], jac=lambda x: -2 * x, bounds=[(0, 50)] * 3)
    assert result.success and result.x.tolist() == [50] * 3 and result.nfev <= 4


def wide_bowl(depth):
    """Rounding hides the rise along x2 up to 10, and a dip of this depth lies near 5000."""

    def f(x):
        return 1e9 + 1e6 * (x[0] - 1) ** 2 + 1e-6 * x[1] ** 2 - depth * np.exp(-(((x[1] - 5000) / 300) ** 2))

    def slope(x):
        along = (x[1] - 5000) / 300
        return np.array([2e6 * (x[0] - 1), 2e-6 * x[1] + depth * along / 150 * np.exp(-(along**2))])

    return minimize(f, [0, 0], jac=slope)


def test_the_level_bottom_of_a_wide_parabola_is_not_searched_for_a_dip():
    result = wide_bowl(0)
    assert result.success and result.nfev <= 40


def test_a_dip_in_the_side_of_a_wide_parabola_is_found():
    assert wide_bowl(1e5).fun == pytest.approx(1e9 - 1e5, abs=100)
