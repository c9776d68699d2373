"""The test at a kink, by gradient sampling (Burke, Lewis and Overton, 2005).

A kink is a minimum if 0 is in the convex hull of the gradients around it. If it is not, the shortest vector in the
hull gives the direction of steepest descent, and a probe along that either descends or yields a gradient that was
missing.
"""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import MODEL_ERROR, NEARBY, SIGNIFICANT, X_TOLERANCE
from interopt.numerics.arrays import Matrix, Vector, axis, norm
from interopt.numerics.least_squares import nonnegative_least_squares

# Gradients are sampled as far off as x may be from the minimum.
_RADIUS = X_TOLERANCE
# Differences are far shorter than the radius, so that few of them straddle a kink.
_DIFFERENCE_STEP = 1e-3 * _RADIUS
# The random part of a sample's place, which keeps it off the kink itself.
_JITTER = 0.2
# The hull holds 0 if its shortest vector is this share of the longest, about the error of a difference.
_STATIONARY = 1e-9
# The Armijo constant: a probe descends if it gains this share of what the hull predicts.
_SUFFICIENT_DECREASE = 0.1
# A hull needs more gradients than there are directions, and each gradient by differences costs 2n calls.
_MOST_DIRECTIONS, _FEW_DIRECTIONS = 60, 8
# The budget of gradients: a base, and more for each direction, depending on whether they are cheap.
_BASE_SAMPLES, _CHEAP_SAMPLES, _COSTLY_SAMPLES = 30, 15, 5


def kink_is_minimum(local: Neighbourhood) -> bool:
    """Whether sampled gradients show a minimum within the budget. A lower point is left in `local.lower`."""
    if (~local.active.at_bound).sum() > _MOST_DIRECTIONS:
        return False
    basis = local.active.null_space()
    count = basis.shape[1]
    gradients: list[Vector] = []
    heading = np.zeros(count)
    per_direction = (
        _CHEAP_SAMPLES if local.evaluator.problem.from_formula or count < _FEW_DIRECTIONS else _COSTLY_SAMPLES
    )
    for _ in range(_BASE_SAMPLES + per_direction * count if count else 0):
        jitter = local.random.standard_normal((count,))
        sample = _gradient_at(local, basis, _RADIUS * (heading + _JITTER * jitter / norm(jitter)))
        if sample is None:
            continue
        gradients.append(sample)
        steepest = max(map(norm, gradients))
        shortest = _shortest_in_hull(np.column_stack(gradients) / (steepest or 1.0))
        if norm(shortest) <= _STATIONARY or _RADIUS * steepest * norm(shortest) <= local.noise:
            return len(gradients) > 1 and not _could_hide_a_slope(local, steepest)
        heading = -shortest / norm(shortest)
        if local.rise(_RADIUS * basis @ heading) < -max(
            local.threshold, _SUFFICIENT_DECREASE * _RADIUS * steepest * norm(shortest)
        ):
            local.extrapolate(basis @ heading, _RADIUS)
            return False
    return not count


def _could_hide_a_slope(local: Neighbourhood, steepest: float) -> bool:
    """Whether the gradients are so large that the run's average slope would be lost in the tolerance."""
    has_travelled = local.scaled_norm(local.x - local.candidate.origin.x) > NEARBY
    return has_travelled and _STATIONARY * steepest > max(local.total_decrease, abs(local.f))


def _gradient_at(local: Neighbourhood, basis: Matrix, place: Vector) -> Vector | None:
    """The reduced gradient; None if it is undefined, or if its differences straddle a kink."""
    centre = basis @ place
    if local.evaluator.problem.from_formula:
        slope = local.exact_gradient_at(centre)
        return None if slope is None else basis.T @ slope
    step, middle = _DIFFERENCE_STEP, local.rise(centre)
    ahead = np.array([local.rise(centre + step * direction) for direction in basis.T])
    behind = np.array([local.rise(centre - step * direction) for direction in basis.T])
    if max(middle, ahead.max(), behind.max()) == math.inf:
        return None
    if norm(ahead + behind - 2 * middle) > MODEL_ERROR * norm(ahead - behind) + SIGNIFICANT * local.threshold:
        return None
    return np.asarray((ahead - behind) / (2 * step))


def _shortest_in_hull(vectors: Matrix) -> Vector:
    size, count = vectors.shape
    weights = nonnegative_least_squares(np.vstack([vectors, np.ones(count)]), axis(size, size + 1))
    return np.asarray(vectors @ weights / weights.sum())
