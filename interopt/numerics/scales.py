"""The scale of each variable, in which steps and distances are measured."""

import numpy as np

from interopt.numerics.arrays import Matrix, Vector

# An axis shorter than this share of the longest is rounding, and could be 0.
_SHORTEST_AXIS = 1e-14


class VariableScales:
    """Gives a unit for each variable. One that started at 0 and is still tiny borrows that of the others."""

    def __init__(self, start: Vector) -> None:
        count = np.count_nonzero(start)
        self._at_start = np.abs(start) if count else np.ones(len(start))
        self._borrows = start == 0 if 0 < count < len(start) else None

    def __call__(self, x: Vector) -> Vector:
        scales = np.maximum(np.abs(x), self._at_start)
        return scales if self._borrows is None else np.maximum(scales, min(1.0, float(scales.max())) * self._borrows)


def variable_scales(x: Vector, start: Vector) -> Vector:
    return VariableScales(start)(x)


def principal_axes(factor: Matrix, scales: Vector) -> Matrix:
    """Columns as conjugate as those of `factor`, but at right angles in units of `scales`, so that none is lost."""
    directions, lengths, _ = np.linalg.svd(factor / scales[:, None], full_matrices=False)
    return np.asarray(scales[:, None] * directions * np.maximum(lengths, _SHORTEST_AXIS * lengths[0] or 1.0))
