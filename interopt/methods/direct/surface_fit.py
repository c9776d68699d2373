"""Murray's designs, and his quadratic without cross terms. Coordinates run from -1 to 1 across the region."""

import itertools
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Matrix, Vector, norm_inf
from interopt.numerics.least_squares import nonnegative_least_squares

# Beyond this, the 2^n corners of a composite design are too many, as Murray 1972 found.
MOST_FOR_CORNERS = 4
# With a relative singular value below this, rounding rather than the design would determine a coefficient.
_RANK_TOLERANCE = 1e-10


class Surface(NamedTuple):
    """A constant plus slopes·u + curvatures·u²."""

    slopes: Vector
    curvatures: Vector


@lru_cache(maxsize=1)
def _axial(size: int) -> Matrix:
    return np.vstack([np.eye(size), -np.eye(size)])


def design(kind: str, size: int, count: int, random: Callable[[], np.random.Generator]) -> Matrix:
    """The places other than the centre. Any that `count` asks for beyond the design's own are random."""
    places = np.zeros((0, size)) if kind == "RANDOM" else _axial(size)
    if kind == "COMPOSITE" and size <= MOST_FOR_CORNERS:
        places = np.vstack([places, np.array(list(itertools.product((-1.0, 1.0), repeat=size))) / np.sqrt(size)])
    elif kind == "COMPOSITE":
        count = max(count, 2 * (2 * size + 1))
    missing = max(count - 1, 2 * size) - len(places)
    return np.vstack([places, random().uniform(-1, 1, (missing, size))]) if missing > 0 else places


def through_axes(values: Vector) -> Surface:
    """The surface that interpolates the values at the centre and then at the axial design's points."""
    rises, size = values[1:] - values[0], len(values) // 2
    rises /= 2 * norm_inf(rises) or 1.0
    return Surface(rises[:size] - rises[size:], rises[:size] + rises[size:])


def fitted(places: Matrix, values: Vector, *, is_convex: bool, through_best: bool) -> Surface | None:
    """The least-squares surface through the values; None if the places do not determine it."""
    size, best = places.shape[1], int(values.argmin())
    terms = np.hstack([places, places * places])
    # Measuring from the best point forces the surface through it; measuring from the mean fits a constant.
    terms = terms - (terms[best] if through_best else terms.mean(axis=0))
    rises = values - values[best]
    rises = (rises - (0.0 if through_best else rises.mean())) / (rises.max() or 1.0)
    if not np.isfinite(rises).all():
        return None
    coefficients, _, rank, _ = np.linalg.lstsq(terms, rises, rcond=_RANK_TOLERANCE)
    if rank < 2 * size:
        return None
    if is_convex and (coefficients[size:] < 0).any():
        coefficients = nonnegative_least_squares(terms, rises, np.arange(2 * size) < size)
    return Surface(coefficients[:size], coefficients[size:])
