"""The test at a kink, by gradient sampling (Burke, Lewis and Overton).

A kink is a minimum if the gradients around it surround zero. If they do not, the shortest vector in
their convex hull points along the ridge, and a probe that way either descends or yields a gradient that
was missing.
"""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.numerics.arrays import Matrix, Vector, axis, norm
from interopt.numerics.least_squares import nonnegative_least_squares

_RADIUS = 1e-5
_MOST_DIRECTIONS = 60


def kink_is_minimum(local: Neighbourhood) -> bool:
    """False also if the budget runs out. A lower point, if one is found, is left in `local.lower`."""
    if (~local.active.at_bound).sum() > _MOST_DIRECTIONS:
        return False
    basis = local.active.tangents()
    count = basis.shape[1]
    gradients: list[Vector] = []
    heading = np.zeros(count)
    per_direction = 15 if local.evaluator.problem.from_formula or count < 8 else 5
    for _ in range(30 + per_direction * count if count else 0):
        jitter = local.random.standard_normal((count,))
        sample = _gradient_at(local, basis, _RADIUS * (heading + 0.2 * jitter / norm(jitter)))
        if sample is None:
            continue
        gradients.append(sample)
        steepest = max(map(norm, gradients))
        shortest = _shortest_in_hull(np.column_stack(gradients) / (steepest or 1.0))
        if norm(shortest) <= 1e-9 or _RADIUS * steepest * norm(shortest) <= local.noise:
            return len(gradients) > 1 and not _could_hide_a_slope(local, steepest)
        heading = -shortest / norm(shortest)
        if local.rise(_RADIUS * basis @ heading) < -max(local.threshold, 0.1 * _RADIUS * steepest * norm(shortest)):
            local.follow(basis @ heading, _RADIUS)
            return False
    return not count


def _could_hide_a_slope(local: Neighbourhood, steepest: float) -> bool:
    """Between walls this steep, the slope that has brought the run so far would be lost in the tolerance."""
    has_travelled = local.length(local.x - local.candidate.origin.x) > 1e-3
    return has_travelled and 1e-9 * steepest > max(local.total_decrease, abs(local.f))


def _gradient_at(local: Neighbourhood, basis: Matrix, place: Vector) -> Vector | None:
    """None if the differences straddle a kink, where they would give a gradient that exists nowhere."""
    centre = basis @ place
    if local.evaluator.problem.from_formula:
        slope = local.exact_slope_at(centre)
        return None if slope is None else basis.T @ slope
    step, middle = 1e-3 * _RADIUS, local.rise(centre)
    ahead = np.array([local.rise(centre + step * direction) for direction in basis.T])
    behind = np.array([local.rise(centre - step * direction) for direction in basis.T])
    if max(middle, ahead.max(), behind.max()) == math.inf:
        return None
    if norm(ahead + behind - 2 * middle) > 0.02 * norm(ahead - behind) + 10 * local.threshold:
        return None
    return np.asarray((ahead - behind) / (2 * step))


def _shortest_in_hull(vectors: Matrix) -> Vector:
    size, count = vectors.shape
    weights = nonnegative_least_squares(np.vstack([vectors, np.ones(count)]), axis(size, size + 1))
    return np.asarray(vectors @ weights / weights.sum())
