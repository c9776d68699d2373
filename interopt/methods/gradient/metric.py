"""The BFGS estimate of the inverse Hessian, kept as factor·factorᵀ.

Rounding cannot make that product indefinite, and the factor's columns are conjugate directions, along which
differences are far more accurate than along the axes (Brodlie, Gourlay and Greenstadt's product form).
"""

import math

import numpy as np

from interopt.methods.point import Point
from interopt.methods.self_terminating import first_units
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm, outer


def first_factor(point: Point, tools: Tools) -> Matrix:
    """A diagonal factor whose first step is a share of x's scale: a small one, unless constraints will limit it."""
    units, bounds = first_units(point, tools), tools.bounds
    slope = norm(units * bounds.unblocked(point.x, -point.g)) or norm(units * point.g) or abs(point.f) or 1.0
    share = 1.0 if bounds.exist or len(point.constraints) else 0.1
    return np.diag(units * math.sqrt(share * max(1.0, math.sqrt(len(units)) / 2)) / math.sqrt(slope))


def coordinates(factor: Matrix, move: Vector) -> Vector:
    """The z with factor·z = move."""
    rows = np.abs(factor).max(axis=1)
    try:
        return np.asarray(np.linalg.solve(factor / rows[:, None], move / rows), dtype=float)
    except np.linalg.LinAlgError:
        return np.zeros(len(move))


def updated(factor: Matrix, z: Vector, change: Vector, *, is_first: bool, damping: float = 0.0) -> Matrix:
    """The factor after the BFGS update, in which the step factor·z changed the gradient by `change`.

    BFGS soon corrects an estimate that is too large, but one that is too small only slowly. So whenever the
    move shows it too small, the whole estimate is scaled up first (Al-Baali's self-scaling).
    """
    length = norm(z)
    if not 0 < length < math.inf:
        return factor
    z, y = z / length, change.dot(factor) / length
    curvature, size = float(z.dot(y)), norm(y)
    if curvature > 0 and is_first:
        scale = 1 / curvature
    else:
        scale = min(max(curvature / size / size, 1.0), 10.0) if curvature > 0 else 1.0
    if scale != 1:
        y, curvature, size = scale * y, scale * curvature, scale * size
    if curvature < damping:
        # Powell's damping: a Lagrangian may curve downward where the problem does not.
        share = (1 - damping) / (1 - curvature)
        y, curvature = share * y + (1 - share) * z, damping
        size = norm(y)
    if not curvature > 1e-12 * size:
        return factor
    factor = factor if scale == 1 else math.sqrt(scale) * factor
    new = factor - outer(factor.dot(z), y / curvature - z / math.sqrt(curvature))
    return new if all_finite(new) else factor
