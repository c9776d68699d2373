"""Least squares with unknowns that may not be negative (the active-set method of Lawson and Hanson 1974)."""

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector, norm

# Both apply after the columns and the target are scaled to length 1.
# Columns count as dependent below this singular value, or rounding would give them huge coefficients.
_RANK_TOLERANCE = 1e-12
# A component of the gradient below this is rounding, and no reason to free its unknown.
_OPTIMALITY_TOLERANCE = 1e-14


def nonnegative_least_squares(matrix: Matrix, target: Vector, unrestricted: Mask | None = None) -> Vector:
    """The u that minimizes |matrix·u - target| with u >= 0, except where `unrestricted`. Columns may be dependent."""
    count = matrix.shape[1]
    unrestricted = np.zeros(count, bool) if unrestricted is None else unrestricted
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    matrix, size = matrix / lengths, norm(target) or 1.0
    target = target / size

    def solve(passive: Mask) -> Vector:
        solution = np.zeros(count)
        solution[passive] = np.linalg.lstsq(matrix[:, passive], target, rcond=_RANK_TOLERANCE)[0]
        return solution

    unknowns = solve(np.ones(count, bool))
    if (unknowns[~unrestricted] >= 0).all():
        return np.asarray(unknowns * size / lengths)
    passive = unrestricted.copy()
    unknowns = solve(passive)
    # Lawson and Hanson's limit on the iterations.
    for _ in range(3 * count):
        descent = np.where(passive, 0.0, matrix.T @ (target - matrix @ unknowns))
        if descent.max() <= _OPTIMALITY_TOLERANCE:
            break
        entering = descent.argmax()
        passive[entering] = True
        while (negative := passive & ~unrestricted & ((trial := solve(passive)) <= 0)).any():
            shares = unknowns[negative] / np.maximum(unknowns[negative] - trial[negative], 1e-300)
            unknowns = unknowns + shares.min() * (trial - unknowns)
            passive[np.flatnonzero(negative)[shares.argmin()]] = False
        unknowns = trial
        if not passive[entering]:
            break
    return np.asarray(unknowns * size / lengths)


def nearest_in_hull(columns: Matrix) -> Vector:
    """The point of the columns' convex hull that is nearest to 0."""
    size = float(np.abs(columns).max()) or 1.0
    matrix = np.vstack([columns / size, np.ones(columns.shape[1])])
    weights = nonnegative_least_squares(matrix, np.eye(len(matrix))[-1])
    return np.asarray(columns @ weights / weights.sum())
