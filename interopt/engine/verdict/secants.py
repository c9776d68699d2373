"""Curvature that the run has measured already, between its latest iterates and the point."""

import math

import numpy as np

from interopt.arrays import Matrix, Vector, all_finite
from interopt.engine.verdict.ground import Ground
from interopt.methods.point import Point

_MOST_ERROR = 0.02


def known_curvature(ground: Ground, most: int) -> tuple[Matrix, Matrix, float]:
    """Conjugate directions as columns, the change of the gradient along each, and the longest secant.

    A pair counts only where the values of f confirm that the ground between is quadratic.
    """
    moves: list[Vector] = []
    changes: list[Vector] = []
    errors: list[float] = []
    reach = 0.0
    for point in reversed(ground.case.recent):
        if len(moves) == most:
            break
        if (pair := _secant(ground, point)) is None:
            continue
        move, change, error = pair
        for known, known_change, known_error in zip(moves, changes, errors, strict=True):
            share = float(move @ known_change)
            error += abs(share) * known_error + abs(share - float(change @ known))
            move, change = move - share * known, change - share * known_change
        curvature = float(move @ change)
        if curvature > (error / _MOST_ERROR) ** 2:
            moves.append(move / math.sqrt(curvature))
            changes.append(change / math.sqrt(curvature))
            errors.append(error / math.sqrt(curvature))
            reach = max(reach, ground.length(point.x - ground.x))
    shape = (len(moves), len(ground.x))
    return np.reshape(moves, shape).T, np.reshape(changes, shape).T, reach


def _secant(ground: Ground, point: Point) -> tuple[Vector, Vector, float] | None:
    """A move of curvature 1 along the active constraints, its change of gradient, and their relative error."""
    active, move = ground.active, point.x - ground.x
    here, there = ground.slope_at(), ground.lagrangian_slope(point)
    if here is None or there is None or not move.any() or move[active.at_bound].any():
        return None
    curvature = float(move @ (there - here))
    if not curvature > 1e3 * ground.threshold:
        return None
    rise = point.objective - ground.f - float(active.multipliers @ (point.constraints - ground.point.constraints))
    across = active.correction(active.jacobian @ move)
    error = 6 * abs(rise - float(move @ (here + there)) / 2) / curvature + ground.length(across) / ground.length(move)
    move, change = (move - across) / math.sqrt(curvature), (there - here) / math.sqrt(curvature)
    return (move, change, max(error, 1e-7)) if error < _MOST_ERROR and all_finite(move + change) else None
