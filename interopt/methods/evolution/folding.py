"""A smooth map of all space into the bounds, so that CMA-ES may draw anywhere.

It is the identity well inside, a parabola within a margin of each bound, and mirrored beyond the parabola's vertex.
A minimum on a bound thus becomes a smooth one at the vertex. Clipping would make a plateau of all that lies outside.
"""

import numpy as np

from interopt.numerics.arrays import Matrix, Vector
from interopt.numerics.bounds import Bounds

# The margin, as a share of the variable's unit.
_MARGIN = 0.05


class Folding:
    """No unit may exceed the distance between its variable's bounds."""

    def __init__(self, bounds: Bounds, units: Vector) -> None:
        self._bounds, self._margin = bounds, _MARGIN * units
        self._low, self._high = bounds.lower - self._margin, bounds.upper + self._margin

    def folded(self, ys: Matrix) -> Matrix:
        """The points within the bounds, for rows that may lie anywhere."""
        bounds, margin, low, high = self._bounds, self._margin, self._low, self._high
        if not bounds.exist or ((ys >= bounds.lower + margin) & (ys <= bounds.upper - margin)).all():
            return ys
        period = 2 * (high - low)
        is_boxed_out = ((ys < low) | (ys > high)) & (period < np.inf)
        ys = np.where(is_boxed_out, low + (ys - low) % period, ys)
        ys = np.where(ys < low, 2 * low - ys, np.where(ys > high, 2 * high - ys, ys))
        xs = np.where(ys - low < 2 * margin, bounds.lower + (ys - low) * ((ys - low) / (4 * margin)), ys)
        return bounds.clip(
            np.where(high - ys < 2 * margin, bounds.upper - (high - ys) * ((high - ys) / (4 * margin)), xs)
        )

    def unfolded(self, x: Vector) -> Vector:
        """The point between the vertices that is folded to x."""
        margin, above, below = self._margin, x - self._bounds.lower, self._bounds.upper - x
        y = np.where(above < margin, self._low + 2 * margin * np.sqrt(above / margin), x)
        return np.where(below < margin, self._high - 2 * margin * np.sqrt(below / margin), y)
