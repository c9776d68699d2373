"""The distinct minima at which local runs have ended."""

from typing import NamedTuple

import numpy as np

from interopt.methods.point import Point
from interopt.methods.standing import NEARLY_FEASIBLE, standing
from interopt.methods.tools import Tools, Traits
from interopt.numerics.arrays import Indices, Matrix, Vector

# Only the lowest so many are remembered, since every state that UNDO can reach holds them.
_MOST_KEPT = 200
# Distances are shares of the region, or of so many of a variable's scales where its bounds are far wider.
_SCALES_ACROSS = 10.0
# Two ends are one minimum within the first distance, and are tested for a hill between them within the second.
_SAME_POINT, _NEARBY = 1e-4, 0.05
# Where f is looked at on the way between two ends. Even shares would hit the wells of a periodic f.
_SHARES = (0.382, 0.691, 0.146)
# A rise of less than these shares of f, or of its fall from the start, is no hill.
_SAME_VALUE, _SAME_FALL = 1e-9, 1e-12


class Minima(NamedTuple):
    """A row for each, the lowest first."""

    xs: Matrix
    values: Vector
    # How many runs ended at each.
    times: Indices
    # Whether higher ones have been forgotten.
    is_partial: bool = False

    @classmethod
    def none(cls, size: int) -> "Minima":
        return cls(np.zeros((0, size)), np.zeros(0), np.zeros(0, int))

    def nearest(self, x: Vector, widths: Vector, tools: Tools) -> tuple[int, float]:
        """Its row and its distance. There must be one."""
        distances = np.abs((self.xs - x) / np.minimum(widths, _SCALES_ACROSS * tools.scales(x))).max(axis=1)
        row = int(distances.argmin())
        return row, float(distances[row])

    def row_of(self, end: Point, widths: Vector, tools: Tools) -> int | None:
        """The known minimum that no hill parts from this end of a run. It may take three calls to tell."""
        if not len(self.values):
            return None
        row, distance = self.nearest(end.x, widths, tools)
        if distance <= _SAME_POINT:
            return row
        if distance > _NEARBY:
            return None
        level = max(end.f, float(self.values[row]))
        level += max(_SAME_VALUE * abs(level), _SAME_FALL * abs(tools.use(Traits).first_value - level))
        for share in _SHARES:
            between = tools.at(tools.bounds.clip(end.x + share * (self.xs[row] - end.x)))
            if between.f > level or standing(between, tools, NEARLY_FEASIBLE)[0]:
                return None
        return row

    def with_end(self, end: Point, row: int | None, times: int = 1) -> "Minima":
        """With so many more runs that ended at the minimum of that row, or at a new one."""
        xs, values, counts = self.xs, self.values, self.times
        x, value = end.x, end.f
        if row is not None:
            x, value = (xs[row], values[row]) if values[row] <= value else (x, value)
            times += int(counts[row])
            xs, values, counts = np.delete(xs, row, axis=0), np.delete(values, row), np.delete(counts, row)
        place = int(np.searchsorted(values, value, side="right"))
        return Minima(
            np.insert(xs, place, x, axis=0)[:_MOST_KEPT].copy(),
            np.insert(values, place, value)[:_MOST_KEPT],
            np.insert(counts, place, max(times, 1))[:_MOST_KEPT],
            self.is_partial or len(values) >= _MOST_KEPT,
        )
