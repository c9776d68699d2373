"""Choosing a start for a fit, on a sample of its rows.

Parameters that enter linearly are solved for. The others are drawn, many times over, from the scales that the
columns suggest, and the best draws get a few damped Gauss-Newton steps, all at once.
"""

from collections.abc import Mapping

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit

# The sample's size, four rows to a parameter at least, which keeps the cost the same for a file of any length.
_MOST_ROWS = 160
# With more parameters than this, the start is the default one.
_MOST_PARAMETERS = 40
# How many of the best draws are refined, if one parameter is drawn; more if several are.
_REFINED_DRAWS = 10


@np.errstate(all="ignore")
def likely_start(fit: Fit, bounds: Bounds, given: Mapping[str, float] | None = None) -> Vector:
    """A start for the fit, within the bounds. Parameters in `given` keep their values."""
    given, random, size = given or {}, np.random.default_rng(1963), len(fit.names)
    default = bounds.clip(np.array([given.get(name, 1.0) for name in fit.names]))
    free = np.array([name not in given for name in fit.names]) & (bounds.lower < bounds.upper)
    if not free.any() or size > _MOST_PARAMETERS:
        return default
    if len(fit.rows) > _MOST_ROWS:
        # One row from each stretch of the file, at random so that no period can alias.
        fit = fit.on_rows(
            ((np.arange(_MOST_ROWS) + random.random(_MOST_ROWS)) * len(fit.rows) / _MOST_ROWS).astype(int)
        )
    drawn = np.flatnonzero(free & ~fit.linear)
    xs = np.tile(default, ({0: 1, 1: 200, 2: 2000}.get(len(drawn), 30_000 // max(size, 8)), 1))
    for index in drawn:
        xs[1:, index] = _draws(fit, len(xs) - 1, bounds.lower[index], bounds.upper[index], random)
    xs = _gauss_newton_step(fit, xs, free & fit.linear, np.full(len(xs), 1e-12), bounds)
    sums = _sums_of_squares(fit, xs)
    best = np.argsort(sums, kind="stable")[: _REFINED_DRAWS * max(1, 2 * len(drawn) - 1)]
    xs, sums, damping = xs[best], sums[best], np.full(len(best), 1e-2)
    for _ in range(min(5 + 15 * (len(drawn) - 1), 60)):
        trials = _gauss_newton_step(fit, xs, free, damping, bounds)
        is_better = (trial_sums := _sums_of_squares(fit, trials)) < sums
        xs[is_better], sums[is_better] = trials[is_better], trial_sums[is_better]
        damping *= np.where(is_better, 0.2, 8.0)
    # Of starts that fit alike, such as a width and its negative, the one with the fewest negative values is taken.
    equals = xs[sums <= sums.min() * (1 + 1e-3)]
    chosen = equals[np.argmin((equals < 0).sum(axis=1))]
    return bounds.clip(np.array([float(f"{value:.4g}") for value in chosen]) * free + default * ~free)


def _draws(fit: Fit, count: int, low: float, high: float, random: np.random.Generator) -> Vector:
    """Random values for one parameter, on the scales of the data and of their reciprocals."""

    def between(least: float, most: float) -> Vector:
        return np.asarray(least * (most / least) ** random.random(count) * np.where(random.random(count) < 0.2, -1, 1))

    kinds = [between(0.1, 10.0), float(np.abs(fit.measured).max()) * between(0.3, 3.0)]
    for values in fit.inputs.values():
        span = float(np.ptp(values)) or 1.0
        kinds += [random.choice(values, count), span * between(0.003, 3.0), between(0.3, 200.0) / span]
    draws = np.array(kinds)[random.integers(len(kinds), size=count), np.arange(count)]
    inside = low + (high - low) * random.random(count) if np.isfinite(high - low) else np.clip(-draws, low, high)
    return np.where((low <= draws) & (draws <= high), draws, inside)


def _sums_of_squares(fit: Fit, xs: Matrix) -> Vector:
    residuals = fit.at_many(xs, with_jacobian=False)[0]
    return np.asarray(np.nan_to_num(np.einsum("kr,kr->k", residuals, residuals), nan=np.inf, posinf=np.inf))


def _gauss_newton_step(fit: Fit, xs: Matrix, moving: Mask, damping: Vector, bounds: Bounds) -> Matrix:
    """Each row of `xs` after one damped step. Normal equations will do, since a start needs few digits."""
    if not moving.any():
        return xs
    residuals, jacobians = fit.at_many(xs, with_jacobian=True)
    jacobians = jacobians[:, moving]
    jacobians[~np.isfinite(jacobians)] = 0.0
    normal = jacobians @ jacobians.transpose(0, 2, 1)
    lengths = np.sqrt(np.einsum("kii->ki", normal))[:, :, None] + 1e-150
    normal = np.nan_to_num(normal / lengths / lengths.transpose(0, 2, 1), posinf=0.0, neginf=0.0)
    normal += np.maximum(damping, 1e-12)[:, None, None] * np.eye(int(moving.sum()))
    steps = np.linalg.solve(normal, np.nan_to_num(jacobians @ residuals[:, :, None] / lengths)) / lengths
    moved = xs.copy()
    moved[:, moving] -= np.nan_to_num(steps[:, :, 0], posinf=0.0, neginf=0.0)
    return bounds.clip(moved)
