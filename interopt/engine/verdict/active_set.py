"""Which constraints hold a point in place, their multipliers, and the directions that remain open."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector, norm_inf
from interopt.numerics.bounds import Bounds
from interopt.numerics.least_squares import nonnegative_least_squares

# In units of each variable's size: a constraint further away than this is not active.
_NEAR = 1e-4
_TOUCHING = 1e-8
# A multiplier that explains less than this share of the slope may not hold against curvature.
_WEAK = 1e-6
_MOST_RELEASES = 8


class ActiveSet:
    """`is_negligible(gain, distance)` says whether closing the gap to a constraint would matter."""

    def __init__(
        self,
        point: Point,
        bounds: Bounds,
        equality: Mask,
        scales: Vector,
        slope_unit: float,
        is_negligible: Callable[[float, float], bool],
    ) -> None:
        size, gradient = len(point.x), point.objective_gradient
        self._scales, self._equality = scales, equality
        self.jacobian: Matrix = np.zeros((0, size)) if point.jacobian is None else point.jacobian
        self._gradient = np.zeros(size) if gradient is None else gradient
        self._steepness = np.abs(self.jacobian * scales).max(axis=1, initial=0.0)
        below, above = point.x - bounds.lower, bounds.upper - point.x
        self._inward = np.where(below <= above, 1.0, -1.0)
        self.pinned = bounds.lower == bounds.upper
        bound_gaps, row_gaps = np.minimum(below, above), np.abs(point.constraints)
        self.at_bound: Mask = bound_gaps <= _NEAR * scales
        self.rows: Mask = equality | (point.constraints <= _NEAR * self._steepness)
        self._estimate()

        # A constraint that is near but not reached counts only if reaching it would gain nothing.
        slopes = np.abs(self._unexplained + self.bound_multipliers)
        for index in np.flatnonzero(self.at_bound & (bound_gaps > 0))[:1000]:
            distance = bound_gaps[index] / scales[index]
            is_pressed = self.bound_multipliers[index] != 0 or distance <= _TOUCHING
            self.at_bound[index] = is_pressed and is_negligible(slopes[index] * bound_gaps[index], distance)
        for index in np.flatnonzero(self.rows & ~equality & (point.constraints > _TOUCHING * self._steepness)):
            gain = self.multipliers[index] * row_gaps[index]
            self.rows[index] = gain > 0 and is_negligible(gain, row_gaps[index] / self._steepness[index])
        self._estimate()

        held = self.at_bound
        weak = _WEAK * max(norm_inf(self._gradient * scales), slope_unit)
        self._weak_rows = self.rows & ~equality & (self.multipliers * self._steepness <= weak)
        self._weak_bounds = held & ~self.pinned & (np.abs(self.bound_multipliers) * scales <= weak)

    @property
    def count(self) -> int:
        return int(self.rows.sum() + self.at_bound.sum())

    def equals(self, other: "ActiveSet") -> bool:
        return bool((self.rows == other.rows).all() and (self.at_bound == other.at_bound).all())

    def _estimate(self) -> None:
        """Multipliers by least squares, with the signs that a minimum needs."""
        self.multipliers = np.zeros(len(self.rows))
        held = np.flatnonzero(self.at_bound)
        if self.rows.any():
            walls = np.zeros((len(self._scales), len(held)))
            walls[held, np.arange(len(held))] = self._inward[held]
            normals = np.hstack([self.jacobian[self.rows].T, walls]) * self._scales[:, None]
            signless = np.concatenate([self._equality[self.rows], self.pinned[held]])
            solution = nonnegative_least_squares(normals, self._gradient * self._scales, signless)
            self.multipliers[self.rows] = solution[: self.rows.sum()]
        rest = self._gradient - self.jacobian.T @ self.multipliers
        pressing = self.at_bound & (self.pinned | (rest * self._inward > 0))
        self.bound_multipliers = np.where(pressing, rest, 0.0)
        self._unexplained = rest - self.bound_multipliers

    @cached_property
    def _normals(self) -> tuple[Matrix, Matrix]:
        """The pseudo-inverse and the null space of the active rows, over the variables that are not held."""
        rows = (self.jacobian * self._scales)[self.rows][:, ~self.at_bound]
        lengths = np.where(self._steepness > 0, self._steepness, 1.0)[self.rows]
        left, values, right = np.linalg.svd(rows / lengths[:, None])
        rank = int((values > 1e-7 * max(1.0, values.max(initial=0.0))).sum())
        return (right[:rank].T / values[:rank]) @ left[:, :rank].T / lengths, right[rank:].T

    def tangents(self) -> Matrix:
        """Columns that span the moves which keep every active constraint as it is."""
        free = ~self.at_bound
        inside = self._normals[1] if self.rows.any() else np.eye(free.sum())
        columns = np.zeros((len(free), inside.shape[1]))
        columns[free] = inside * self._scales[free, None]
        return columns

    def correction(self, changes: Vector) -> Vector:
        """The shortest move that changes the active rows by the given amounts, to first order."""
        move = np.zeros(len(self._scales))
        if self.rows.any():
            move[~self.at_bound] = self._scales[~self.at_bound] * (self._normals[0] @ changes[self.rows])
        return move

    @property
    def has_weak(self) -> bool:
        return bool(self._weak_rows.any() or self._weak_bounds.any())

    def single_releases(self, most: int = 100) -> list[Vector]:
        """For each constraint that hardly presses, the way off it that keeps the others."""
        ways = [self._off_rows(self._only(row, self.rows)) for row in np.flatnonzero(self._weak_rows)[:most]]
        ways += [
            self._off_bounds(self._only(index, self.at_bound)) for index in np.flatnonzero(self._weak_bounds)[:most]
        ]
        return [way for way in ways if way.any()]

    def releases(self) -> list[Vector]:
        """Ways off the weak constraints: down the slope that is left over, each alone, and together."""
        if not self.has_weak:
            return []
        singles = self.single_releases(_MOST_RELEASES)
        together = [self._off_rows(self._weak_rows) + self._off_bounds(self._weak_bounds)] if len(singles) > 1 else []
        pairs = [one + other for k, one in enumerate(singles[:4]) for other in singles[:k] if len(singles) > 2]
        downhill = -self._unexplained * self._scales**2
        return [way for way in (downhill, *singles, *together, *pairs) if way.any()]

    def inwards(self) -> Vector:
        """A way off all active inequalities at once."""
        return self._off_rows(self.rows & ~self._equality) + self._off_bounds(self.at_bound & ~self.pinned)

    def _off_rows(self, chosen: Mask) -> Vector:
        return self.correction(chosen * self._steepness)

    def _off_bounds(self, chosen: Mask) -> Vector:
        move = chosen * self._inward * self._scales
        return move - self.correction(self.jacobian @ move)

    @staticmethod
    def _only(index: int, like: Mask) -> Mask:
        return np.asarray(np.arange(len(like)) == index)
