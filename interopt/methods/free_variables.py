"""The map between all variables and the free ones, which are all that a method sees."""

import numpy as np

from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, is_zero
from interopt.numerics.bounds import Bounds
from interopt.numerics.entries import Entries


class FreeVariables:
    """A variable is fixed if its bounds are equal. With none fixed, everything passes through as it is."""

    def __init__(self, bounds: Bounds) -> None:
        self.full_size = len(bounds.lower)
        self._free = ~bounds.are_equal
        self._values = bounds.lower
        self.has_fixed = not is_zero(bounds.are_equal)
        self.bounds = Bounds(bounds.lower[self._free], bounds.upper[self._free]) if self.has_fixed else bounds

    def free_part(self, array: Vector) -> Vector:
        """The entries, or the columns, of the free variables."""
        return array[..., self._free] if self.has_fixed else array

    def free_columns(self, entries: Entries) -> Entries:
        if not self.has_fixed:
            return entries
        kept = entries.chosen(self._free[entries.columns])
        return kept._replace(columns=(np.cumsum(self._free) - 1)[kept.columns])

    def free_block(self, symmetric: Entries) -> Entries:
        """The rows and columns of the free variables."""
        return self.free_columns(self.free_columns(symmetric).transposed()).transposed()

    def full_x(self, x: Vector) -> Vector:
        return self._among(self._values, x)

    def full_move(self, move: Vector) -> Vector:
        return self._among(np.zeros((*move.shape[:-1], self.full_size)), move) if self.has_fixed else move

    def for_method(self, point: Point) -> Point:
        if not self.has_fixed:
            return point
        derivatives = (None if each is None else self.free_part(each) for each in point[4:])
        return Point(self.free_part(point.x), *point[1:4], *derivatives)

    def from_method(self, point: Point) -> Point:
        if not self.has_fixed:
            return point
        derivatives = (None if each is None else self.full_move(each) for each in point[4:])
        return Point(self.full_x(point.x), *point[1:4], *derivatives)

    def _among(self, fixed: Vector, free: Vector) -> Vector:
        if not self.has_fixed:
            return free
        whole = fixed.copy()
        whole[..., self._free] = free
        return whole
