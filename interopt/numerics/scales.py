"""The scale of each variable, in which steps and distances are measured."""

import numpy as np

from interopt.numerics.arrays import Matrix, Vector


class Sizes:
    """Gives a unit for each variable. One that started at 0 and is still tiny borrows that of the others."""

    def __init__(self, start: Vector) -> None:
        self._at_start = np.abs(start) if start.any() else np.ones(len(start))
        self._borrows = None if self._at_start.all() else start == 0

    def __call__(self, x: Vector) -> Vector:
        sizes = np.maximum(np.abs(x), self._at_start)
        return sizes if self._borrows is None else np.maximum(sizes, min(1.0, float(sizes.max())) * self._borrows)


def typical_sizes(x: Vector, start: Vector) -> Vector:
    return Sizes(start)(x)


def principal_axes(shape: Matrix, sizes: Vector) -> Matrix:
    """Columns as conjugate as those of `shape`, but at right angles in units of `sizes`, so that none is lost."""
    directions, lengths, _ = np.linalg.svd(shape / sizes[:, None], full_matrices=False)
    return np.asarray(sizes[:, None] * directions * np.maximum(lengths, 1e-14 * lengths[0] or 1.0))
