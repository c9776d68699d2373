"""Figures of merit: AIC and BIC, and the probability of χ² or of the deviance."""

import math
from functools import cache

import numpy as np

from interopt.numerics.arrays import Vector
from interopt.problems.fit.loss import Deviance
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import LossKind

# The usual rule for a count to be roughly normal.
ENOUGH_COUNTS = 5.0
# Above this mean, a row's deviance has the moments of χ² to within 0.2%.
_LARGE_COUNT = 200.0


def information_criteria(fit: Fit, x: Vector, f: float, parameters: int) -> tuple[float, float]:
    """AIC and BIC. For least squares they are lmfit's, which leave out a constant; otherwise they hold -2 log L."""
    count = len(fit.rows)
    if fit.kind is LossKind.SQUARES:
        misfit = count * (math.log(f) - math.log(count)) if f > 0 else -math.inf if f == 0 else math.nan
    else:
        misfit = -2 * float(fit.log_likelihoods(x).sum())
    return misfit + 2 * parameters, misfit + parameters * math.log(count)


def probability(fit: Fit, x: Vector, f: float, freedom: int) -> float:
    """The chance of an f as large as this if the model is right; NaN where the line does not tell."""
    if freedom < 1 or not 0 <= f < math.inf:
        return math.nan
    if fit.kind is LossKind.POISSON:
        return _deviance_probability(fit.model(x), f, freedom)
    return _chi_square_tail(freedom, f) if fit.kind is LossKind.SQUARES and fit.sigma is not None else math.nan


def _chi_square_tail(freedom: float, value: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(freedom, value))


def _deviance_probability(expected: Vector, deviance: float, freedom: int) -> float:
    """By the χ² law that has the deviance's true mean and variance.

    The plain law is off by a few percent in each row of small counts, which would condemn any long histogram.
    """
    if 2 * np.count_nonzero(expected >= ENOUGH_COUNTS) < len(expected):
        return math.nan
    grid, means, variances = _deviance_moments()
    places, share = np.log(np.maximum(expected, 1e-300)), freedom / len(expected)
    mean = share * float(np.interp(places, grid, means, right=1.0).sum())
    variance = share * float(np.interp(places, grid, variances, right=2.0).sum())
    return _chi_square_tail(2 * mean**2 / variance, deviance * 2 * mean / variance)


@cache
def _deviance_moments() -> tuple[Vector, Vector, Vector]:
    """Logarithms of expected counts, and the mean and variance of a row's deviance at each."""
    from scipy.special import gammaln

    grid, counts = np.linspace(math.log(1e-6), math.log(_LARGE_COUNT), 200), np.arange(2 * _LARGE_COUNT)
    expected = np.exp(grid)[:, None]
    chances = np.exp(counts * grid[:, None] - expected - gammaln(counts + 1))
    with np.errstate(all="ignore"):
        terms = Deviance(counts).terms(expected)
    means = (chances * terms).sum(axis=1)
    return grid, means, (chances * terms**2).sum(axis=1) - means**2
