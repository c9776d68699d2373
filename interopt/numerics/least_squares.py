"""Least squares with unknowns that may not be negative (Lawson and Hanson's active-set method)."""

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector, norm


def nonnegative_least_squares(matrix: Matrix, target: Vector, signless: Mask | None = None) -> Vector:
    """Minimize |matrix·u - target| with u >= 0, except where `signless`. Columns may be dependent."""
    count = matrix.shape[1]
    signless = np.zeros(count, bool) if signless is None else signless
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    matrix, size = matrix / lengths, norm(target) or 1.0
    target = target / size

    def solve(used: Mask) -> Vector:
        solution = np.zeros(count)
        solution[used] = np.linalg.lstsq(matrix[:, used], target, rcond=1e-12)[0]
        return solution

    unknowns = solve(np.ones(count, bool))
    if (unknowns[~signless] >= 0).all():
        return np.asarray(unknowns * size / lengths)
    used = signless.copy()
    unknowns = solve(used)
    for _ in range(3 * count):
        pull = np.where(used, 0.0, matrix.T @ (target - matrix @ unknowns))
        if pull.max() <= 1e-14:
            break
        entering = pull.argmax()
        used[entering] = True
        while (negative := used & ~signless & ((trial := solve(used)) <= 0)).any():
            shares = unknowns[negative] / np.maximum(unknowns[negative] - trial[negative], 1e-300)
            unknowns = unknowns + shares.min() * (trial - unknowns)
            used[np.flatnonzero(negative)[shares.argmin()]] = False
        unknowns = trial
        if not used[entering]:
            break
    return np.asarray(unknowns * size / lengths)
