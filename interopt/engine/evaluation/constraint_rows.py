"""Constraints in one form: rows that are wanted at 0 or above, or for an equality at 0."""

from collections.abc import Sequence

import numpy as np

from interopt.errors import FunctionError
from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.problems.constraint import Constraint


class ConstraintRows:
    """A value with two finite limits gives two rows, the lower limit first; one with none gives no row."""

    def __init__(self, constraints: Sequence[Constraint], lengths: Sequence[int]) -> None:
        self.lengths = tuple(lengths)
        rows: list[tuple[int, float, float, bool]] = []
        self.labels: list[str] = []
        first = 0
        for constraint, size in zip(constraints, lengths, strict=True):
            try:
                lows, highs = np.broadcast_to(constraint.low, size), np.broadcast_to(constraint.high, size)
            except ValueError:
                raise FunctionError(f"{constraint.label} gave {size} values, unlike its limits.") from None
            for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
                label = constraint.label + (f"[{index}]" if size > 1 else "")
                two_sided = low != high and np.isfinite(low) and np.isfinite(high)
                for sign, limit, side in ((1.0, low, "lower"), (-1.0, high, "upper"))[: 1 if low == high else 2]:
                    if np.isfinite(limit):
                        rows.append((first + index, sign, limit, low == high))
                        self.labels.append(f"{label}, {side} limit" if two_sided else label)
            first += size
        table = np.array(rows, dtype=float).reshape(-1, 4)
        self._source = table[:, 0].astype(np.intp)
        self._sign, self._limit = table[:, 1], table[:, 2]
        self.equality: Mask = table[:, 3] != 0

    def values(self, raw: Vector) -> Vector:
        """Also for a matrix, with a row for each point."""
        return np.asarray(self._sign * (raw[..., self._source] - self._limit))

    def jacobian(self, raw: Matrix) -> Matrix:
        return np.asarray(self._sign[:, None] * raw[self._source])

    def weights_of_values(self, weights: Vector) -> Vector:
        """The weights on the constraints' own values that give the same sum as these on the rows."""
        return np.bincount(self._source, self._sign * weights, sum(self.lengths)).astype(float)
