"""Array types, and the arithmetic that every layer needs.

Code that runs in each iteration writes `a.dot(b)`, which on short arrays takes less than half the time of `a @ b`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
# Up to this length a Python loop is faster than the overhead of a NumPy call.
_SHORT = 12
# From this size on, a second pass over an array is faster than a copy of it.
_LONG = 5000


def norm(vector: Vector) -> float:
    """Euclidean length, also where the squares would overflow or vanish."""
    square = float(np.vdot(vector, vector))
    # Inside this range no square that matters has underflowed, and none has overflowed.
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    largest = norm_inf(vector)
    if not 0 < largest < math.inf:
        return largest
    return largest * norm(vector / largest)


def quick_norm(vector: Vector) -> float:
    """`norm` but for the last bit, for a threshold. On a short vector it takes a fifth of the time."""
    return math.hypot(*vector.tolist()) if len(vector) <= _SHORT else norm(vector)


def norm_inf(vector: Vector) -> float:
    """The largest absolute entry; 0 for an empty array, and NaN if any entry is."""
    if vector.ndim == 1 and len(vector) <= _SHORT and math.isfinite(sum(values := vector.tolist())):
        return float(max(map(abs, values))) if values else 0.0
    if vector.size < _LONG:
        return float(np.maximum.reduce(np.abs(vector), None, initial=0.0))
    return abs(max(float(vector.max()), -float(vector.min())))


def all_finite(array: Vector | Matrix) -> bool:
    # A finite sum settles it in a third of the time.
    total = sum(array.ravel().tolist()) if array.size <= _SHORT else np.vdot(array, array)
    return math.isfinite(total) or bool(np.isfinite(array).all())


def is_zero(array: Vector | Mask) -> bool:
    """The same as `not array.any()`, which takes five times as long."""
    return not array.size or not (array.item(0) or np.count_nonzero(array))


def outer(column: Vector, row: Vector) -> Matrix:
    """The same as `np.outer`, in half the time."""
    product: Matrix = column[:, None].dot(row[None])
    return product


def are_equal(one: Vector, other: Vector) -> bool:
    return one is other or np.array_equal(one, other)


def as_columns(vectors: Sequence[Vector]) -> Matrix:
    """Each column stays in one piece of memory, which makes work on a tall matrix several times quicker."""
    return np.array(vectors).T


def axis(index: int, size: int) -> Vector:
    """The unit vector along one variable."""
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector
