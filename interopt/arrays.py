"""Array types, and the arithmetic that every layer needs."""

import math

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
# Up to this many numbers, Python goes through them sooner than NumPy gets started.
_SHORT = 12


def norm(vector: Vector) -> float:
    """Euclidean length, also where the squares would overflow or vanish."""
    square = float(np.vdot(vector, vector))
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    largest = largest_size(vector)
    if not 0 < largest < math.inf:
        return largest
    return largest * norm(vector / largest)


def largest_size(vector: Vector) -> float:
    if vector.ndim == 1 and len(vector) <= _SHORT and math.isfinite(sum(values := vector.tolist())):
        return float(max(map(abs, values), default=0.0))
    return float(np.maximum.reduce(np.abs(vector), None, initial=0.0))


def all_finite(array: Vector | Matrix) -> bool:
    # A finite sum of squares settles it in a third of the time.
    return math.isfinite(np.vdot(array, array)) or bool(np.isfinite(array).all())


def axis(index: int, size: int) -> Vector:
    """The unit vector along one variable."""
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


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
