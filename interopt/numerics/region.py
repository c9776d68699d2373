"""The region in which to look for other minima, and starts that fill it."""

import numpy as np

from interopt.numerics.arrays import Matrix, Vector
from interopt.numerics.bounds import Bounds

# Half the width of the region for a variable without bounds, in units of its scale.
_REACH = 5.0
# With more variables the lattice's increments are nearly equal, and its first points lie along a few lines.
_MOST_FOR_A_LATTICE = 12


def region(start: Vector, bounds: Bounds) -> Bounds:
    """The box to draw starts from: the bounds, or `_REACH` scales round the start where a variable lacks one."""
    start = bounds.clip(start)
    reach = _REACH * np.where((start != 0) & (np.abs(start) < 0.01), np.abs(start), np.maximum(np.abs(start), 1.0))
    is_boxed = np.isfinite(bounds.lower) & np.isfinite(bounds.upper)
    return Bounds(
        np.where(is_boxed, bounds.lower, bounds.clip(start - reach)),
        np.where(is_boxed, bounds.upper, bounds.clip(start + reach)),
    )


def space_filling_starts(box: Bounds, count: int, seed: int) -> Matrix:
    """`count` starts that fill the box evenly, as rows.

    They are multiples of a generalized golden ratio, shifted at random; with many variables, a Latin hypercube.
    """
    size, random = len(box.lower), np.random.default_rng(seed)
    if size <= _MOST_FOR_A_LATTICE:
        # The root of r^(n+1) = r + 1, by fixed-point iteration.
        ratio = 2.0
        for _ in range(60):
            ratio = (1 + ratio) ** (1 / (size + 1))
        shares = (random.random(size) + np.outer(np.arange(count), ratio ** -np.arange(1.0, size + 1))) % 1
    else:
        shares = (
            random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + random.random((count, size))
        ) / count
    return box.clip(box.lower * (1 - shares) + box.upper * shares)
