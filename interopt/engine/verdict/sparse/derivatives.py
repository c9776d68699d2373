"""Whether the derivatives that a user wrote agree with the values. One wrong component hides from any probe of f."""

import numpy as np

from interopt.engine.derivatives.checking import GradientCheck, Tolerance, check_gradient
from interopt.engine.verdict.sparse.conditions import Conditions
from interopt.engine.verdict.thresholds import GENERIC_WEIGHTS, SHORT_STEP, SIGNIFICANT
from interopt.numerics.arrays import Indices, Vector

# An error counts if it shows over each of these steps, for those of the differences do not.
_STEPS = (SHORT_STEP, 30 * SHORT_STEP)
# A row is wrong if it is off by this share.
_WRONG_SHARE = 1e-2


def slope_error(conditions: Conditions) -> float:
    """By how much the Lagrangian's slope along a generic move differs from what the derivatives say."""
    errors = []
    for step in _STEPS:
        move = _generic_move(conditions, 2 * step)
        near, far = (_rise(conditions, share * move) for share in (0.5, 1.0))
        expected = float((conditions.residual + conditions.bound_multipliers) @ move)
        errors.append((abs(4 * near - far - expected) - SIGNIFICANT * conditions.rounding) / (2 * step))
    return max(float(np.nan_to_num(errors, posinf=0.0).min()), 0.0)


def checked_gradient(conditions: Conditions) -> GradientCheck:
    gradient, point = conditions.gradient / conditions.units, conditions.candidate.point
    return check_gradient(conditions.evaluator, point, gradient, conditions.units, conditions.rounding, Tolerance())


def wrong_rows(conditions: Conditions) -> Indices:
    """Those whose values do not change along a generic move as their Jacobian says."""
    is_wrong = np.ones(conditions.count, bool)
    for step in _STEPS:
        move = _generic_move(conditions, step)
        found = conditions.evaluator.constraints(_moved(conditions, move)) / conditions.row_norms - conditions.values
        expected = conditions.jacobian.times(move, conditions.count)
        is_wrong &= np.abs(found - expected) > _WRONG_SHARE * np.maximum(np.abs(expected), step)
    return np.flatnonzero(is_wrong)


def _generic_move(conditions: Conditions, step: float) -> Vector:
    """Random signs keep many errors from adding up to more than they cost. At a bound, a variable moves inward."""
    bounds, x, random = conditions.evaluator.problem.bounds, conditions.x, np.random.default_rng(1976)
    move = step * random.uniform(*GENERIC_WEIGHTS, len(x)) * random.choice((-1.0, 1.0), len(x))
    ahead = x + move * conditions.units
    return (_moved(conditions, np.where(bounds.clip(ahead) == ahead, move, -move)) - x) / conditions.units


def _moved(conditions: Conditions, move: Vector) -> Vector:
    return conditions.evaluator.problem.bounds.clip(conditions.x + move * conditions.units)


def _rise(conditions: Conditions, move: Vector) -> float:
    point = conditions.evaluator.point(_moved(conditions, move))
    changes = point.constraints / conditions.row_norms - conditions.values
    return point.f - conditions.f - float(conditions.row_multipliers @ changes)
