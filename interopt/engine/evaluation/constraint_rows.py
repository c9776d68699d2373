"""Constraints in one form: rows that are wanted at 0 or above, or for an equality at 0."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from interopt.errors import FunctionError
from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.numerics.entries import Entries, joined
from interopt.problems.constraint import Constraint


class ConstraintRows:
    """A value with two finite limits gives two rows, the lower limit first; one with none gives no row."""

    def __init__(self, constraints: Sequence[Constraint], lengths: Sequence[int]) -> None:
        self.constraints, self.lengths = tuple(constraints), tuple(lengths)
        # Where each constraint's values begin among all values, and where the last one's end.
        self.offsets: Indices = np.cumsum([0, *lengths], dtype=np.intp)
        limits = np.empty((self.offsets[-1], 2))
        for constraint, first, size in zip(constraints, self.offsets, lengths, strict=False):
            try:
                limits[first : first + size, 0] = np.broadcast_to(constraint.low, size)
                limits[first : first + size, 1] = np.broadcast_to(constraint.high, size)
            except ValueError:
                raise FunctionError(f"{constraint.label} gave {size} values, unlike its limits.") from None
        is_equality, has_row = limits[:, 0] == limits[:, 1], np.isfinite(limits)
        has_row[is_equality, 1] = False
        # For each row, the index of its value, and +1 for a lower limit or -1 for an upper one.
        self.source, side = np.nonzero(has_row)
        self.sign: Vector = 1.0 - 2.0 * side
        self._limit = limits[has_row]
        self._is_two_sided = (has_row[:, 0] & has_row[:, 1])[self.source]
        self.equality: Mask = is_equality[self.source]

    @cached_property
    def owners(self) -> Indices:
        """For each row, the index of its constraint."""
        return np.searchsorted(self.offsets, self.source, side="right") - 1

    def label(self, row: int) -> str:
        owner = int(self.owners[row])
        label = self.constraints[owner].label_of(int(self.source[row] - self.offsets[owner]), self.lengths[owner])
        if not self._is_two_sided[row]:
            return label
        return f"{label}, {'lower' if self.sign[row] > 0 else 'upper'} limit"

    @cached_property
    def labels(self) -> list[str]:
        return [self.label(row) for row in range(len(self.source))]

    def values(self, raw: Vector) -> Vector:
        """Also for a matrix, with a row for each point."""
        return np.asarray(self.sign * (raw[..., self.source] - self._limit))

    def jacobian(self, raw: Matrix) -> Matrix:
        return np.asarray(self.sign[:, None] * raw[self.source])

    def jacobian_entries(self, raw: Entries) -> Entries:
        parts = []
        for sign, row_of in self._rows_of_values:
            rows = row_of[raw.rows]
            part = Entries(rows, raw.columns, sign * raw.values)
            parts.append(part if rows.min(initial=0) >= 0 else part.chosen(rows >= 0))
        return joined(parts)

    @cached_property
    def _rows_of_values(self) -> list[tuple[float, Indices]]:
        """For lower limits and for upper ones, if there are any: the sign, and each value's row or -1."""
        sides = []
        for sign in np.unique(self.sign).tolist():
            row_of = np.full(self.offsets[-1], -1, np.intp)
            row_of[self.source[self.sign == sign]] = np.flatnonzero(self.sign == sign)
            sides.append((sign, row_of))
        return sides

    def weights_of_values(self, weights: Vector) -> list[Vector]:
        """For each constraint, the weights on its own values that give the same sum as these on the rows."""
        every = np.bincount(self.source, self.sign * weights, sum(self.lengths)).astype(float)
        return [every[first:last] for first, last in zip(self.offsets, self.offsets[1:], strict=False)]


NO_ROWS = ConstraintRows((), ())
