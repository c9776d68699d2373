"""The trust-region subproblem: the least of a quadratic in a ball, also under linear constraints."""

import math

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector, norm, norm_inf
from interopt.numerics.quadratic_program import LinearConstraints, nearest_point

# A step this much too long counts as on the boundary, and is scaled back.
_BOUNDARY_TOLERANCE = 1.001
# Eigenvalues and singular values below this share of the largest count as 0.
_NEGLIGIBLE = 1e-12
# The least curvature, as a share of the greatest, that keeps the quadratic program well conditioned.
_LEAST_CURVATURE = 1e-6


def ball_step(gradient: Vector, hessian: Matrix, radius: float) -> Vector:
    """The p that minimizes gradient·p + p·hessian·p/2 with |p| <= radius."""
    curvatures, directions = np.linalg.eigh(hessian)
    return np.asarray(directions @ _diagonal_step(gradient @ directions, curvatures, radius)[0])


def _diagonal_step(slopes: Vector, curvatures: Vector, radius: float) -> tuple[Vector, float]:
    """The step for rising `curvatures`, and the shift that was added to them (Moré and Sorensen 1983)."""
    size = max(norm_inf(curvatures), norm(slopes) / radius)
    if not 0 < size < math.inf:
        return np.zeros(len(slopes)), 0.0
    slopes, curvatures = slopes / (radius * size), curvatures / size
    # No component alone may be longer than the radius, which saves most of Newton's iterations.
    shift = max(_NEGLIGIBLE - float(curvatures[0]), float((np.abs(slopes) - curvatures).max()), 0.0)
    for _ in range(30):
        shifted = curvatures + shift
        step = -slopes / shifted
        if (length := norm(step)) <= _BOUNDARY_TOLERANCE:
            break
        shift += (length - 1) * length**2 / float(step @ (step / shifted))
    if curvatures[0] < -_NEGLIGIBLE and length * _BOUNDARY_TOLERANCE < 1:
        # The hard case: no slope along the most negative curvature.
        step[0] = math.copysign(math.sqrt(1 - length**2 + step[0] ** 2), step[0])
    return radius * step / max(length, 1.0), shift * size


def constrained_ball_step(
    gradient: Vector, hessian: Matrix, radius: float, linear: LinearConstraints, start: Vector
) -> tuple[Vector, Mask]:
    """A low point of the quadratic in the ball under `linear`, and the rows active there. `start` satisfies both.

    A convex quadratic program picks the active rows, and the true quadratic is then minimized along them.
    """
    rows, low, high = linear
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = gradient @ directions
    free, shift = _diagonal_step(slopes, curvatures, radius)
    step, active = directions @ free, np.zeros(len(rows), bool)
    if ((low <= (reached := rows @ step)) & (reached <= high)).all():
        return step, active
    convex = np.abs(curvatures) + shift
    roots = np.sqrt(np.maximum(convex, _LEAST_CURVATURE * convex.max() or 1.0))
    found = nearest_point(-slopes / roots, rows @ directions / roots, low, high)
    if found is None:
        return start, active
    step, active = directions @ (found[0] / roots), (found[1] != 0) | (low == high)
    if norm(step) > _BOUNDARY_TOLERANCE * radius:
        step = start + _share_within(start, step - start, radius) * (step - start)

    def value(step: Vector) -> float:
        return float(step @ (gradient + hessian @ step / 2))

    for _ in range(len(step)):
        move = _along(rows[active], step, gradient, hessian, radius) - step
        rates, reached = rows @ move, rows @ step
        moving = ~active & (rates != 0)
        shares = np.full(len(rows), np.inf)
        shares[moving] = (np.where(rates > 0, high, low) - reached)[moving] / rates[moving]
        share = min(max(float(shares.min()), 0.0), 1.0)
        if not value(step + share * move) <= value(step):
            break
        step = step + share * move
        if share == 1:
            break
        active[shares.argmin()] = True
    return step, active


def _share_within(start: Vector, move: Vector, radius: float) -> float:
    """The t at which start + t·move leaves the ball."""
    start, move = start / radius, move / radius
    along, square = float(start @ move), float(move @ move)
    return (math.sqrt(along**2 + square * max(1 - float(start @ start), 0.0)) - along) / square


def _along(rows: Matrix, step: Vector, gradient: Vector, hessian: Matrix, radius: float) -> Vector:
    """The least point in the ball among those with the same rows·p as `step`."""
    rows = rows[rows.any(axis=1)]
    if not len(rows):
        return ball_step(gradient, hessian, radius)
    _, sizes, basis = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True))
    free = basis[int((sizes > _NEGLIGIBLE * sizes[0]).sum()) :]
    base = step - (free @ step) @ free
    room = 1 - (norm(base) / radius) ** 2
    if not len(free) or room <= _NEGLIGIBLE:
        return step
    return np.asarray(
        base + ball_step(free @ (gradient + hessian @ base), free @ hessian @ free.T, radius * room**0.5) @ free
    )
