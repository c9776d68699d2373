import numpy as np
import pytest
import scipy.optimize

from interopt.numerics.quadratic_program import LinearConstraints
from interopt.numerics.trust_region import ball_step, constrained_ball_step


@pytest.mark.parametrize("seed", range(30))
def test_a_ball_step_meets_the_conditions_of_a_global_minimum(seed):
    rng = np.random.default_rng(seed)
    size, unit, radius = 1 + seed % 5, 10.0 ** rng.integers(-50, 50), 10.0 ** rng.uniform(-2, 2)
    half, gradient = rng.normal(size=(size, size)), rng.normal(size=size)
    hessian = half + half.T if seed % 2 else half @ half.T
    step = ball_step(unit * gradient, unit * hessian, radius)
    shift = -step @ (gradient + hessian @ step) / (step @ step)
    assert np.linalg.norm(step) <= radius * (1 + 1e-12)
    assert hessian @ step + shift * step == pytest.approx(-gradient, abs=5e-3 * np.linalg.norm(gradient))
    assert np.linalg.eigvalsh(hessian)[0] + shift > -1e-2 and shift > -1e-9
    assert shift < 1e-9 or np.linalg.norm(step) == pytest.approx(radius)


def test_a_saddle_is_left_along_its_negative_curvature():
    assert abs(ball_step(np.array([0.0, 1.0]), np.diag([-1.0, 1.0]), 2)) == pytest.approx([3.75**0.5, 0.5])
    assert not ball_step(np.zeros(2), np.zeros((2, 2)), 1).any()


@pytest.mark.parametrize("seed", range(20))
def test_a_constrained_step_is_feasible_and_gains_most_of_what_slsqp_does(seed):
    rng = np.random.default_rng(seed)
    half, gradient, rows, low = rng.normal(size=(4, 4)), rng.normal(size=4), rng.normal(size=(5, 4)), -rng.random(5) / 3
    hessian = half @ half.T

    def value(step):
        return step @ (gradient + hessian @ step / 2)

    step, _ = constrained_ball_step(gradient, hessian, 0.5, LinearConstraints(rows, low, low + np.inf), np.zeros(4))
    limits = {"type": "ineq", "fun": lambda step: np.append(rows @ step - low, 0.25 - step @ step)}
    assert (rows @ step >= low - 1e-10).all() and np.linalg.norm(step) <= 0.501
    assert value(step) <= 0.9 * scipy.optimize.minimize(value, np.zeros(4), constraints=limits).fun
