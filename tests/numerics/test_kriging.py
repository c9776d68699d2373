import numpy as np
import pytest
from scipy.optimize import approx_fprime

from interopt.numerics.kriging import HillyKriging, Kriging


def fitted(kind, function, count, error=0.0, spread=0.3, seed=0):
    rng = np.random.default_rng(seed)
    zs = np.vstack([np.zeros(2), rng.uniform(-spread, spread, (count - 1, 2))])
    values = np.array([[function(z) + error * rng.normal()] for z in zs])
    return kind(zs, values, np.full((count, 1), error), np.ones(1), spread)


def bowl(z):
    return 1 + z[0] - 2 * z[1] + z[0] ** 2 - z[0] * z[1] + 2 * z[1] ** 2


def test_a_quadratic_is_recovered():
    fit = fitted(Kriging, bowl, 12, spread=0.01)
    assert fit.gradients(np.zeros(2))[0] == pytest.approx([1, -2], abs=1e-6)
    assert fit.hessian(np.zeros(2), np.ones(1)) == pytest.approx(np.array([[2, -1], [-1, 4]]), abs=1e-3)


@pytest.mark.parametrize("kind", [Kriging, HillyKriging])
def test_the_derivatives_are_those_of_the_mean(kind):
    fit, z = fitted(kind, lambda z: np.exp(z[0]) * np.sin(3 * z[1]), 9, error=0.01), np.array([0.1, -0.2])
    assert fit.gradients(z)[0] == pytest.approx(approx_fprime(z, lambda z: fit.mean(z[None])[0, 0], 1e-6), abs=1e-4)
    assert fit.hessian(z, np.ones(1)) == pytest.approx(approx_fprime(z, lambda z: fit.gradients(z)[0], 1e-6), abs=1e-4)


def test_the_deviation_is_the_scatter_of_the_mean_over_repeated_experiments():
    zs, rng = np.array([[0.05, 0.02]]), np.random.default_rng(1)
    fit, errors = fitted(Kriging, bowl, 40, error=0.1, spread=0.1), []
    for _ in range(300):
        fit.refit(np.array([[bowl(z) + 0.1 * rng.normal()] for z in fit.zs]))
        errors.append(fit.mean(zs)[0, 0] - bowl(zs[0]))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(fit.deviation(zs)[0, 0], rel=0.15)


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_the_evidence_corrects_a_wrong_noise(factor):
    fit, errors = fitted(Kriging, bowl, 200, error=0.05), np.full((200, 1), 0.05 * factor)
    misled = Kriging(fit.zs, np.array([[bowl(z)] for z in fit.zs]), errors, np.ones(1), 0.3)
    misled.refit(np.array([[bowl(z)] for z in fit.zs]) + np.random.default_rng(2).normal(0, 0.05, (200, 1)))
    assert misled.evidence_of_noise(errors).ratio(0)[0] ** 0.5 == pytest.approx(1 / factor, rel=0.15)
