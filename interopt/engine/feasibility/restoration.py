"""Feasibility restoration: finding a point that meets the constraints, without a call of f."""

import numpy as np

from interopt.engine.derivatives.differences import Derivatives
from interopt.numerics.arrays import Vector, all_finite, norm

_TRIES = 12
# The room to ask for, when a point must lie strictly inside the inequalities.
MARGINS = (1e-2, 1e-4, 1e-7)


def nearest_feasible(derivatives: Derivatives, x: Vector, scales: Vector, margin: float = 0.0) -> Vector | None:
    """Damped Gauss-Newton steps on the violations, from x and then from seeded points ever further off.

    With a `margin`, inequalities and bounds are met with that much relative room, and equalities ignored.
    """
    bounds, random = derivatives.evaluator.problem.bounds, np.random.default_rng(1968)
    inset = np.minimum(margin * scales, (bounds.upper - bounds.lower) / 4)
    lower, upper = bounds.lower + inset, bounds.upper - inset
    for attempt in range(_TRIES):
        spread = 0.0 if attempt == 0 else 0.01 * 2.0**attempt
        start = np.clip(x + spread * scales * random.standard_normal(len(x)), lower, upper)
        found = _descend(derivatives, start, scales, lower, upper, margin)
        if found is not None:
            return found
    return None


def _descend(
    derivatives: Derivatives, x: Vector, scales: Vector, lower: Vector, upper: Vector, margin: float
) -> Vector | None:
    evaluator, damping = derivatives.evaluator, 1e-10
    # Where constraints touch, the steps run out of digits before they are met in full.
    close_enough = None
    values = evaluator.constraints(x)
    equality = evaluator.rows.equality
    if not len(values):
        return x
    for _ in range(100):
        if not all_finite(values):
            break
        jacobian = derivatives.jacobian(x, values) * scales
        steepness = np.linalg.norm(jacobian, axis=1)
        steepness[steepness == 0] = 1.0

        def scaled_violations(rows: Vector, steepness: Vector = steepness) -> Vector:
            scaled = rows / steepness
            return np.where(equality, 0.0 if margin else scaled, np.minimum(scaled - margin, 0.0))

        residual = scaled_violations(values)
        if np.abs(residual).max() <= (margin / 2 or 1e-11):
            return x
        if not margin and np.abs(residual * np.maximum(steepness, 1.0)).max() <= 1e-7:
            close_enough = x
        rows = (jacobian / steepness[:, None])[(residual != 0) | (equality & (not margin))]
        wanted = -residual[(residual != 0) | (equality & (not margin))]
        descent = rows.T @ wanted
        rows = rows * ~(((x <= lower) & (descent < 0)) | ((x >= upper) & (descent > 0)))
        while True:
            weights = np.linalg.lstsq(rows @ rows.T + damping * np.eye(len(rows)), wanted, rcond=None)[0]
            trial = np.clip(x + scales * (rows.T @ weights), lower, upper)
            trial_values = evaluator.constraints(trial)
            if norm(scaled_violations(trial_values)) < (1 - 1e-4) * norm(residual):
                x, values, damping = trial, trial_values, max(damping / 30, 1e-14)
                break
            damping *= 30
            if damping > 1e4:
                return close_enough
    return close_enough
