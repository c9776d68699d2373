"""Curvature that the run has measured already, between its latest iterates and the point."""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import MODEL_ERROR, THREE_DIGITS
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, all_finite, is_zero, norm_inf

# Turns the trapezoid rule's error in the rise into that of the secant's curvature at the point, exactly for a cubic.
_TRAPEZOID = 6
# The quick filter is a little looser than the test proper, so that rounding in it loses no pair.
_FILTER_SLACK = 1.01
# No secant is taken to be more exact than a difference of gradients.
_LEAST_ERROR = 1e-7
# A mixture of secants leaves a variable where it is if no more than this share of their length is left in it.
_LEFT_OF_HELD = 1e-9


def known_curvature(local: Neighbourhood, most: int) -> tuple[Matrix, Matrix, float]:
    """Conjugate free directions as columns, the change of the gradient along each, and the longest secant.

    A pair counts only where the values of f confirm that f is quadratic between its points.
    """
    moves, changes, reach = _conjugate_secants(local, most)
    held = local.active.at_bound
    if is_zero(moves[held]):
        return moves, changes, reach
    # Steps from before the bounds were reached serve too, in mixtures that leave those variables where they are.
    scaled = moves / local.scales[:, None]
    _, values, mixtures = np.linalg.svd(scaled[held])
    mixtures = mixtures[np.count_nonzero(values > _LEFT_OF_HELD * norm_inf(scaled)) :][:most].T
    return np.where(held[:, None], 0.0, moves @ mixtures), changes @ mixtures, reach


def _conjugate_secants(local: Neighbourhood, most: int) -> tuple[Matrix, Matrix, float]:
    """The same in all variables, the latest first, until so many of them leave the bounds alone."""
    room = min(len(local.x), len(local.candidate.recent))
    (moves, changes), errors = np.zeros((2, room, len(local.x))), np.zeros(room)
    count, free_count, reach = 0, 0, 0.0
    for point in reversed(_candidates(local)):
        if count == room or free_count == most:
            break
        if (pair := _secant(local, point)) is None:
            continue
        move, change, error = pair
        shares = changes[:count] @ move
        error += float(np.abs(shares) @ errors[:count] + np.abs(shares - moves[:count] @ change).sum())
        move, change = move - shares @ moves[:count], change - shares @ changes[:count]
        curvature = float(move @ change)
        if curvature > (error / MODEL_ERROR) ** 2:
            root = math.sqrt(curvature)
            moves[count], changes[count], errors[count] = move / root, change / root, error / root
            count, reach = count + 1, max(reach, local.scaled_norm(point.x - local.x))
            free_count += is_zero(move[local.active.at_bound])
    return moves[:count].T, changes[:count].T, reach


def _candidates(local: Neighbourhood) -> list[Point]:
    """The latest iterates, less those that a quick test shows to be too far off for a secant."""
    points, here = (
        [point for point in local.candidate.recent if point.objective_gradient is not None],
        local.gradient_at(),
    )
    if not points or here is None or len(local.point.constraints):
        return points
    moves, slopes = (
        np.array([point.x for point in points]) - local.x,
        np.array([point.objective_gradient for point in points]),
    )
    rises = np.array([point.objective for point in points]) - local.f
    ahead, behind = (moves * slopes).sum(axis=1), moves @ here
    is_near = _TRAPEZOID * np.abs(rises - (ahead + behind) / 2) <= _FILTER_SLACK * MODEL_ERROR * (ahead - behind)
    return [point for point, is_kept in zip(points, is_near.tolist(), strict=True) if is_kept]


def _secant(local: Neighbourhood, point: Point) -> tuple[Vector, Vector, float] | None:
    """A move of curvature 1 along the active constraints, its change of gradient, and their relative error."""
    active, move = local.active, point.x - local.x
    here, there = local.gradient_at(), local.lagrangian_gradient(point)
    if here is None or there is None or is_zero(move) or (active.has_rows and move[active.at_bound].any()):
        return None
    change = there - here
    curvature = float(move.dot(change))
    if not curvature > THREE_DIGITS * local.threshold:
        return None
    rise = point.objective - local.f - float(active.multipliers.dot(point.constraints - local.point.constraints))
    error = _TRAPEZOID * abs(rise - float(move.dot(here + there)) / 2) / curvature
    if active.has_rows:
        across = active.correction(active.jacobian @ move)
        error, move = error + local.scaled_norm(across) / local.scaled_norm(move), move - across
    move, change = move / math.sqrt(curvature), change / math.sqrt(curvature)
    return (move, change, max(error, _LEAST_ERROR)) if error < MODEL_ERROR and all_finite(move + change) else None
