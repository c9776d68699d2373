"""Starts for a model that calls the user's code, of which nothing is known and whose calls may be slow."""

from contextlib import suppress

import numpy as np

from interopt.errors import FunctionError
from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit
from interopt.problems.fit.start.draws import blind_draws, within

# The calls for draws, by the number of free parameters and at most, and for steps from the best of them.
_DRAWS_EACH, _MOST_DRAWS, _MOST_STEP_CALLS = 30, 120, 240
_REFINED, _STEPS = 4, 10
# The step of a forward difference, as a share of the parameter: wide, because a solver's values are noisy.
_DIFFERENCE = 1e-3
# No step changes a parameter by more than this many times its size, lest a solver meet a stiff problem.
_LONGEST_STEP = 3.0


def ranked_draws(fit: Fit, x: Vector, free: Mask, bounds: Bounds, count: int, random: np.random.Generator) -> Matrix:
    """x and `count` draws, the best first. They are positive unless bounds forbid it, as most code expects."""
    xs, rows = np.tile(x, (count + 1, 1)), np.arange(len(fit.rows))
    for index in np.flatnonzero(free).tolist():
        xs[1:, index] = within(bounds, index, np.abs(blind_draws(fit, rows, count, random)), random)
    return xs[np.argsort([_loss(fit, _residuals(fit, each)) for each in xs], kind="stable")]


def costly_start(fit: Fit, x: Vector, free: Mask, bounds: Bounds, random: np.random.Generator) -> Vector:
    size = int(free.sum())
    xs = ranked_draws(fit, x, free, bounds, min(_DRAWS_EACH * size, _MOST_DRAWS), random)
    steps = min(_STEPS, _MOST_STEP_CALLS // (_REFINED * (size + 2)))
    best = min((_refined(fit, each, free, bounds, steps) for each in xs[:_REFINED]), key=lambda pair: pair[1])[0]
    return np.where(free, bounds.clip(np.array([float(f"{value:.6g}") for value in best])), x)


def _residuals(fit: Fit, x: Vector) -> Vector:
    with suppress(FunctionError):
        return np.asarray(fit.at_many(x[None], with_jacobian=False)[0][0])
    return np.full(len(fit.rows), np.nan)


def _loss(fit: Fit, residuals: Vector) -> float:
    loss = float(residuals @ residuals if fit.has_residuals else -2 * residuals.sum())
    return loss if np.isfinite(loss) else np.inf


def _refined(fit: Fit, x: Vector, free: Mask, bounds: Bounds, steps: int) -> tuple[Vector, float]:
    """x and its loss after damped Gauss-Newton steps, in units of each parameter's size."""
    residuals, damping = _residuals(fit, x), 1e-2
    for _ in range(steps * bool(np.isfinite(_loss(fit, residuals)))):
        sizes, columns = np.where(x == 0, 1.0, np.abs(x)), []
        for index in np.flatnonzero(free):
            moved, change = x.copy(), _DIFFERENCE * sizes[index]
            moved[index] += change if x[index] + change <= bounds.upper[index] else -change
            moved = bounds.clip(moved)
            columns.append((_residuals(fit, moved) - residuals) * sizes[index] / (moved[index] - x[index]))
        jacobian = np.nan_to_num(columns, posinf=0.0, neginf=0.0)
        normal, slopes = (
            jacobian @ jacobian.T,
            jacobian @ (residuals if fit.has_residuals else -np.ones_like(residuals)),
        )
        if not (np.isfinite(normal).all() and normal.any()):
            break
        for _ in range(3):
            step = np.linalg.solve(normal + damping * np.trace(normal) / len(normal) * np.eye(len(normal)), slopes)
            trial = x.copy()
            # A parameter shrinks by a factor, so it keeps its sign.
            growth = np.clip(-step * np.sign(x[free]), -_LONGEST_STEP, _LONGEST_STEP)
            trial[free] = np.where(x[free] == 0, -step, x[free] * np.where(growth > 0, 1 + growth, np.exp(growth)))
            trial_residuals = _residuals(fit, trial := bounds.clip(trial))
            if _loss(fit, trial_residuals) < _loss(fit, residuals):
                x, residuals, damping = trial, trial_residuals, max(damping / 10, 1e-10)
                break
            damping *= 10
        else:
            break
    return x, _loss(fit, residuals)
