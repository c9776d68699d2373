"""The step to the models' best point in the region, and the merit function that judges it."""

from typing import NamedTuple

import numpy as np

from interopt.methods.point import violations
from interopt.methods.trust.models import Models
from interopt.numerics.arrays import Mask, Matrix, Vector, norm
from interopt.numerics.bounds import Bounds
from interopt.numerics.quadratic_program import LinearConstraints, nearest_point
from interopt.numerics.trust_region import ball_step, constrained_ball_step

# The quadratic is expanded anew at its own minimum, up to so many times or until the step changes by this share.
_MOST_EXPANSIONS, _SETTLED_SHARE = 3, 0.05
# The share of the radius that may go to lessening the violations (Byrd and Omojokun).
_NORMAL_SHARE = 0.9
# Failed calls within so many radii can mark a wall.
_WALL_RADII = 4.0
# Shares of the first step, for when the later ones lead nowhere.
_SHORTER = np.array([[0.5], [0.25], [0.1], [0.01]])
# A step stays inside each inequality by the model's uncertainty, but by no more than this share of its length.
_WIDEST_MARGIN = 0.05
# A weight is at least these multiples of the multiplier, and of the slope of f over that of the constraint.
_OVER_MULTIPLIER, _OVER_SLOPES = 1.5, 0.5
# So many standard deviations of its noise tell a constraint from 0.
_SURELY = 3.0
# A rise of f may cancel this share of what a step gains on the violations.
_CANCELLED_SHARE = 0.7


class Descent(NamedTuple):
    z: Vector
    # The fall of the merit function that the models predict.
    gain: float
    weights: Vector


def merits(outputs: Matrix, weights: Vector, equality: Mask) -> Vector:
    """For each row: f plus the weighted violations."""
    return outputs[:, 0] + violations(outputs[:, 1:], equality) @ weights if len(weights) else outputs[:, 0]


def best_row(outputs: Matrix, equality: Mask) -> int:
    """The feasible row with the lowest f, or else the least infeasible one."""
    return int(np.lexsort([outputs[:, 0], violations(outputs[:, 1:], equality).sum(axis=1)])[0])


def merit_error(models: Models, weights: Vector, equality: Mask) -> float:
    """The noise in the merit function at the point: that of f, and of the constraints that are about active."""
    errors = models.errors
    return float(errors[0] + (errors[1:] * (equality | (models.base[1:] < _SURELY * errors[1:]))) @ weights)


def is_infeasible(models: Models, equality: Mask) -> bool:
    """Whether the point violates a constraint by more than that constraint's own noise."""
    return bool((violations(models.base[1:], equality) > _SURELY * models.errors[1:]).any())


def descent(models: Models, bounds: Bounds, equality: Mask, reach: float) -> Descent:
    """The best point with |z| <= reach, by sequential quadratic programming on the models."""
    fit, limits = models.fit, _limits(models, bounds)
    z = np.zeros(len(models.centre))
    trials, multipliers, is_eased = [z], _first_multipliers(models, equality), False
    for _ in range(_MOST_EXPANSIONS):
        gradients, hessian = fit.gradients(z), fit.hessian(z, np.append(1.0, -multipliers))
        slope = gradients[0] - hessian @ z
        if len(equality):
            values = (models.base + fit.mean(z[None])[0])[1:] - gradients[1:] @ z
            widest = _WIDEST_MARGIN * norm(z) * np.linalg.norm(gradients[1:], axis=1)
            values -= ~equality * np.minimum((fit.deviation(z[None])[0] + models.errors)[1:], widest)
            linear, start = _relaxed(gradients[1:], values, equality, limits, reach)
            is_eased = not np.array_equal(linear.low[: len(values)], -values)
            onward, active = constrained_ball_step(slope, hessian, reach, linear, start)
            multipliers = _multipliers(linear.matrix, active, slope + hessian @ onward, equality)
        elif len(limits.low):
            onward, _ = constrained_ball_step(slope, hessian, reach, limits, trials[0])
        else:
            onward = ball_step(slope, hessian, reach)
        trials.append(onward)
        if norm(onward - z) <= _SETTLED_SHARE * norm(onward) and (len(trials) > 2 or not len(equality)):
            break
        z = onward
    zs = np.vstack([*trials, _SHORTER * trials[1]])
    outputs = models.rises(zs)
    ends = outputs[[0, len(trials) - 1]]
    weights = _weights(models, multipliers, ends, equality, is_eased=is_eased) if len(equality) else multipliers
    gains = -merits(outputs, weights, equality)
    gains -= gains[0]
    best = int(np.nan_to_num(gains, nan=-np.inf).argmax())
    if len(equality) and gains[len(trials) - 1] > 0.5 * gains[best]:
        # The last trial keeps its distance from the constraints.
        best = len(trials) - 1
    return Descent(zs[best], float(gains[best]), weights)


def _limits(models: Models, bounds: Bounds) -> LinearConstraints:
    """The bounds, and the wall behind which calls fail, as constraints on z."""
    kept = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
    rows, low, high = models.frame[kept], (bounds.lower - models.centre)[kept], (bounds.upper - models.centre)[kept]
    if (wall := _wall(models)) is None:
        return LinearConstraints(rows, low, high)
    return LinearConstraints(np.vstack([rows, wall[0]]), np.append(low, -np.inf), np.append(high, wall[1]))


def _wall(models: Models) -> tuple[Vector, float] | None:
    """The plane normal·z = offset that best parts nearby failed calls from good ones. One failure may be chance."""
    if len(models.state.failed) < 2:
        return None
    failed, good = models.z(models.state.failed) / models.reach, models.fit.zs / models.reach
    failed, good = (each[np.linalg.norm(each, axis=1) <= _WALL_RADII] for each in (failed, good))
    if len(failed) < 2:
        return None
    # The offset is an unknown too, in a large unit so that its size hardly counts.
    rows = np.vstack(
        [np.column_stack([sign * zs, np.full(len(zs), -10.0 * sign)]) for sign, zs in ((1, failed), (-1, good))]
    )
    found = nearest_point(np.zeros(rows.shape[1]), rows, np.ones(len(rows)), np.full(len(rows), np.inf))
    return None if found is None else (found[0][:-1], max(10 * float(found[0][-1]) - 0.5, 0.0) * models.reach)


def _relaxed(
    jacobian: Matrix, values: Vector, equality: Mask, limits: LinearConstraints, reach: float
) -> tuple[LinearConstraints, Vector]:
    """The constraints values + jacobian·z, eased until the region can meet them, with `limits`; and a z that does."""
    count, size = jacobian.shape
    rows = np.vstack([jacobian, limits.matrix])
    low, high = np.append(-values, limits.low), np.append(np.where(equality, -values, np.inf), limits.high)
    start, room = np.zeros(size), _NORMAL_SHARE * reach
    if not violations(values, equality).any():
        return LinearConstraints(rows, low, high), start
    found = nearest_point(start, rows, low, high)
    if found is not None and norm(found[0]) <= room:
        return LinearConstraints(rows, low, high), found[0]
    # Damped least squares of the distances to the constraints, with a slack for each.
    lengths = np.linalg.norm(jacobian, axis=1)
    distance = norm(violations(values, equality)[lengths > 0] / lengths[lengths > 0])
    slacks = np.diag(np.where(lengths > 0, lengths * max(distance / room - 1, 0.01) ** 0.5, np.abs(values) / room))
    widened = np.hstack([rows, np.vstack([slacks, np.zeros((len(limits.low), count))])])
    if (found := nearest_point(np.zeros(size + count), widened, low, high)) and found[0][:size].any():
        start = found[0][:size] * min(room / norm(found[0][:size]), 1.0)
    reached = jacobian @ start
    low[:count] = np.where(equality, reached, np.minimum(low[:count], reached))
    high[:count] = np.where(equality, reached, np.inf)
    return LinearConstraints(rows, low, high), start


def _first_multipliers(models: Models, equality: Mask) -> Vector:
    """Estimates for the equalities and the violated inequalities. Without them, the first expansion lacks the
    curvature of the constraints, and for a linear f it runs along them to the edge of the region.
    """
    if not (binding := equality | (models.base[1:] < 0)).any():
        return np.zeros(len(equality))
    gradients = models.fit.gradients(np.zeros(len(models.centre)))
    return _multipliers(gradients[1:], binding, gradients[0], equality)


def _multipliers(rows: Matrix, active: Mask, gradient: Vector, equality: Mask) -> Vector:
    found, lengths = np.zeros(len(rows)), np.linalg.norm(rows, axis=1)
    if (active := active & (lengths > 0)).any():
        found[active] = np.linalg.lstsq(rows[active].T / lengths[active], gradient, rcond=1e-6)[0] / lengths[active]
    found = found[: len(equality)]
    return np.where(equality, found, np.maximum(found, 0.0))


def _weights(models: Models, multipliers: Vector, ends: Matrix, equality: Mask, *, is_eased: bool) -> Vector:
    """Weights above the multipliers, under which a step that lessens the violations is a gain. They fall slowly."""
    slopes = np.linalg.norm(models.fit.gradients(np.zeros(len(models.centre))), axis=1)
    slopes = np.maximum(slopes, np.abs(ends[1] - ends[0]) / models.reach)
    units = np.divide(slopes[0] or 1.0, slopes[1:], out=np.zeros(len(equality)), where=slopes[1:] > 0)
    weights = np.maximum(_OVER_MULTIPLIER * np.abs(multipliers), _OVER_SLOPES * units)
    weights = np.maximum(weights, (weights + models.state.weights) / 2)
    distances = violations(ends[:, 1:], equality).mean(axis=0) * units
    if is_eased and distances.any():
        # Such a step lessens the sum of the squared distances, and may let a small one grow.
        weights = units * distances / distances.max()
    before, after = violations(ends[:, 1:], equality) @ weights
    rise = ends[1, 0] - ends[0, 0]
    if before - after > 0.01 * before and rise > _CANCELLED_SHARE * (before - after):
        return np.asarray(weights * min(rise / (_CANCELLED_SHARE * (before - after)), 1e3))
    return np.asarray(weights)
