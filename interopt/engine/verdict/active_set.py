"""The active constraints, their Lagrange multipliers, and the feasible directions that remain."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector, is_zero, norm_inf
from interopt.numerics.bounds import Bounds
from interopt.numerics.least_squares import nonnegative_least_squares
from interopt.problems.limits import MATRIX_VARIABLES

# Scaled distances: a constraint beyond the first is never active, and one within the second always is.
_NEAR, _TOUCHING = 1e-4, 1e-8
# A multiplier that explains less than this share of the slope may not hold against curvature.
_WEAK = 1e-6
# Scaled rows that differ by less than this are dependent: a Jacobian by differences has no more digits.
_RANK_TOLERANCE = 1e-7
# Limits on work: bounds whose gap is examined, and edges that are listed, probed alone and probed in pairs.
_MOST_GAPS, _MOST_EDGES, _MOST_PROBED, _MOST_PAIRED = 1000, 100, 8, 4
# More directions than the verdict measures in full, so that it says that it has probed only some.
_PART_OF_NULL_SPACE = 64


class ActiveSet:
    """The constraint rows and bounds that are active at a point, with least-squares multipliers.

    `is_negligible(gain, distance)` says whether closing the gap to a constraint would matter. A constraint is weakly
    active if its multiplier is about 0, compared with the gradient or else with `slope_unit`.
    """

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
        self._row_norms = np.abs(self.jacobian * scales).max(axis=1) if len(self.jacobian) else np.zeros(0)
        below, above = point.x - bounds.lower, bounds.upper - point.x
        self._inward = np.where(below <= above, 1.0, -1.0)
        self.fixed = bounds.are_equal
        bound_gaps = np.minimum(below, above)
        self.at_bound: Mask = bound_gaps <= _NEAR * scales
        self.rows: Mask = equality | (point.constraints <= _NEAR * self._row_norms)
        self._estimate()
        self._weak_rows, self._weak_bounds = self.rows, self.at_bound
        if self.count:
            self._drop_unreached(bound_gaps, point.constraints, is_negligible)
            weak = _WEAK * max(norm_inf(self._gradient * scales), slope_unit)
            self._weak_rows = self.rows & ~equality & (self.multipliers * self._row_norms <= weak)
            self._weak_bounds = self.at_bound & ~self.fixed & (np.abs(self.bound_multipliers) * scales <= weak)

    def _drop_unreached(
        self, bound_gaps: Vector, values: Vector, is_negligible: Callable[[float, float], bool]
    ) -> None:
        """A constraint that is near but not reached counts only if reaching it would gain nothing."""
        scales, slopes, count = self._scales, np.abs(self._residual + self.bound_multipliers), self.count
        for index in np.flatnonzero(self.at_bound & (bound_gaps > 0))[:_MOST_GAPS]:
            distance = bound_gaps[index] / scales[index]
            is_binding = self.bound_multipliers[index] != 0 or distance <= _TOUCHING
            self.at_bound[index] = is_binding and is_negligible(slopes[index] * bound_gaps[index], distance)
        for index in np.flatnonzero(self.rows & ~self._equality & (values > _TOUCHING * self._row_norms)):
            gain = self.multipliers[index] * values[index]
            self.rows[index] = gain > 0 and is_negligible(gain, values[index] / self._row_norms[index])
        if self.count < count:
            self._estimate()

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.rows) + np.count_nonzero(self.at_bound))

    @property
    def has_rows(self) -> bool:
        return not is_zero(self.rows)

    def equals(self, other: "ActiveSet") -> bool:
        return is_zero(self.rows != other.rows) and is_zero(self.at_bound != other.at_bound)

    def _estimate(self) -> None:
        """Multipliers by least squares, with the signs that a minimum needs."""
        self.multipliers = np.zeros(len(self.rows))
        if not self.count:
            self.bound_multipliers, self._residual = np.zeros(len(self._gradient)), self._gradient
            return
        if self.has_rows:
            held = np.flatnonzero(self.at_bound)
            bound_normals = np.zeros((len(self._scales), len(held)))
            bound_normals[held, np.arange(len(held))] = self._inward[held]
            normals = np.hstack([self.jacobian[self.rows].T, bound_normals]) * self._scales[:, None]
            is_free_in_sign = np.concatenate([self._equality[self.rows], self.fixed[held]])
            solution = nonnegative_least_squares(normals, self._gradient * self._scales, is_free_in_sign)
            self.multipliers[self.rows] = solution[: self.rows.sum()]
        rest = self._gradient - self.jacobian.T @ self.multipliers
        binding = self.at_bound & (self.fixed | (rest * self._inward > 0))
        self.bound_multipliers = np.where(binding, rest, 0.0)
        self._residual = rest - self.bound_multipliers

    @cached_property
    def _normals(self) -> tuple[Matrix, Matrix]:
        """The pseudo-inverse and the null space of the active rows, over the variables that are not held.

        Beyond the limit on matrices it is a part of that space, which holds the steepest descent.
        """
        rows = (self.jacobian * self._scales)[self.rows][:, ~self.at_bound]
        lengths = np.where(self._row_norms > 0, self._row_norms, 1.0)[self.rows]
        left, values, right = np.linalg.svd(rows / lengths[:, None], full_matrices=not self._is_large)
        rank = int((values > _RANK_TOLERANCE * max(1.0, values.max(initial=0.0))).sum())
        inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T / lengths
        if not self._is_large:
            return inverse, right[rank:].T
        slope = (self._residual * self._scales)[~self.at_bound]
        others = np.random.default_rng(0).standard_normal((len(slope), _PART_OF_NULL_SPACE - 1))
        return inverse, np.linalg.qr(np.column_stack([right[:rank].T, slope, others]))[0][:, rank:]

    @property
    def _is_large(self) -> bool:
        return int((~self.at_bound).sum()) > MATRIX_VARIABLES

    def null_space(self) -> Matrix:
        """A basis, as columns, of the moves that keep every active constraint as it is, to first order."""
        free = ~self.at_bound
        inside = self._normals[1] if self.has_rows or self._is_large else np.eye(free.sum())
        columns = np.zeros((len(free), inside.shape[1]))
        columns[free] = inside * self._scales[free, None]
        return columns

    def correction(self, changes: Vector) -> Vector:
        """The shortest move that changes the active rows by the given amounts, to first order."""
        move = np.zeros(len(self._scales))
        if self.has_rows:
            move[~self.at_bound] = self._scales[~self.at_bound] * (self._normals[0] @ changes[self.rows])
        return move

    def along_rows(self, move: Vector) -> Vector:
        """The nearest move that leaves the active rows as they are, to first order."""
        return move - self.correction(self.jacobian @ move) if self.has_rows else move

    @property
    def has_weakly_active(self) -> bool:
        return not (is_zero(self._weak_rows) and is_zero(self._weak_bounds))

    def doubt_multipliers(self, is_borne_out: Callable[[Vector], bool]) -> None:
        """Count an inequality as weakly active unless f bears out its multiplier along the move that leaves it."""
        for row in np.flatnonzero(self.rows & ~self._equality & ~self._weak_rows)[:_MOST_PROBED]:
            edge = self._off_rows(self._only(row, self.rows))
            self._weak_rows[row] = edge.any() and not is_borne_out(edge)
        for index in np.flatnonzero(self.at_bound & ~self.fixed & ~self._weak_bounds)[:_MOST_PROBED]:
            edge = self._off_bounds(self._only(index, self.at_bound))
            self._weak_bounds[index] = edge.any() and not is_borne_out(edge)

    def edge_directions(self, most: int = _MOST_EDGES) -> list[Vector]:
        """For each weakly active constraint, the feasible direction that leaves it and keeps the others active."""
        edges = [self._off_rows(self._only(row, self.rows)) for row in np.flatnonzero(self._weak_rows)[:most]]
        weak = np.flatnonzero(self._weak_bounds)
        # Those along which f falls fastest come first, in case not all are probed.
        weak = weak[np.argsort((self._residual * self._inward * self._scales)[weak], kind="stable")]
        edges += [self._off_bounds(self._only(index, self.at_bound)) for index in weak[:most]]
        return [edge for edge in edges if edge.any()]

    def leaving_directions(self) -> list[Vector]:
        """Directions that leave weakly active constraints: steepest descent, each edge, and sums of edges."""
        if not self.has_weakly_active:
            return []
        singles = self.edge_directions(_MOST_PROBED)
        together = [self._off_rows(self._weak_rows) + self._off_bounds(self._weak_bounds)] if len(singles) > 1 else []
        pairs = [
            one + other for k, one in enumerate(singles[:_MOST_PAIRED]) for other in singles[:k] if len(singles) > 2
        ]
        downhill = -self._residual * self._scales**2
        return [each for each in (downhill, *singles, *together, *pairs) if each.any()]

    def interior_direction(self) -> Vector:
        """A direction that leaves all active inequalities at once."""
        return self._off_rows(self.rows & ~self._equality) + self._off_bounds(self.at_bound & ~self.fixed)

    def _off_rows(self, chosen: Mask) -> Vector:
        return self.correction(chosen * self._row_norms)

    def _off_bounds(self, chosen: Mask) -> Vector:
        return self.along_rows(chosen * self._inward * self._scales)

    @staticmethod
    def _only(index: int, like: Mask) -> Mask:
        return np.asarray(np.arange(len(like)) == index)
