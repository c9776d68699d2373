"""The function that a method sees, with or without a penalty."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite

# The numbers of a penalty that change within a run. Each kind gives them its own meaning.
PenaltyState = tuple[float, ...]


class PenalizedValue(NamedTuple):
    """The penalized value, with its derivatives by the objective and by each row."""

    value: float
    by_objective: float
    by_rows: Vector


class PenalizedObjective:
    """The function that a method minimizes. In this base class there is no penalty, so it is the objective itself."""

    is_penalized: ClassVar[bool] = False
    # Whether f is evaluated beyond the bounds.
    opens_bounds: ClassVar[bool] = False
    # Whether it is a sum of terms that are weighted by R. Only such a penalty has a gap and multipliers.
    uses_weight: ClassVar[bool] = False
    # Near the solution, the minimum for each R is a smooth function of this power of R.
    path_exponent: ClassVar[float] = 1.0

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.penalty_state: PenaltyState = ()

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        return self.evaluator.points(xs)

    def admits(self, x: Vector, constraints: Vector) -> bool:
        """Whether the penalty is finite there."""
        return True

    def apply(self, point: Point) -> Point:
        """The point with `f` and `gradient` worked out from its other fields."""
        return Point(point.x, point.objective, *point[2:4], point.objective_gradient, *point[5:])

    def next_penalty_state(self, before: Point, point: Point, has_ended: bool) -> PenaltyState | None:
        """The penalty's numbers after an iteration, if they change."""
        return None

    def diagnostics(self) -> dict[str, float]:
        return {}

    @property
    def weight(self) -> float | None:
        """R as it is now."""
        return None

    def scale_weight(self, factor: float) -> None:
        """Multiply R by the factor."""

    def first_weight(self, point: Point, scales: Vector) -> float:
        """An R that suits a run from this point, which has its derivatives."""
        return 1.0

    def gap(self, point: Point) -> float:
        """The duality gap. At the penalized minimum of a convex problem, f is within it of the solution."""
        return 0.0

    def multipliers(self, point: Point) -> Vector | None:
        """An estimate for each constraint, exact at the penalized minimum as R goes to 0."""
        return None

    def hessian_terms(self, point: Point) -> tuple[Vector, Matrix] | None:
        """The weight of each constraint's Hessian and the penalty's own curvature; None if there is no closed form."""
        return None if self.is_penalized else (np.zeros(len(point.constraints)), np.zeros((len(point.x),) * 2))


class Penalty(PenalizedObjective):
    """Bounds count among the inequalities. A subclass's docstring is its entry in `HELP`."""

    is_penalized = True
    name: ClassVar[str]

    def __init__(self, evaluator: Evaluator, r: float, start: Point) -> None:
        super().__init__(evaluator)
        bounds = evaluator.problem.bounds
        self._lower = np.flatnonzero(np.isfinite(bounds.lower) & (bounds.lower != bounds.upper))
        self._upper = np.flatnonzero(np.isfinite(bounds.upper) & (bounds.lower != bounds.upper))
        self.equality = np.concatenate([evaluator.rows.equality, np.zeros(len(self._lower) + len(self._upper), bool)])
        self.at_start = self.rows(start.x, start.constraints)
        self.barred = self._barred() & ~self.equality
        self.penalty_state = self._first_penalty_state(r, start)

    def _first_penalty_state(self, r: float, start: Point) -> PenaltyState:
        raise NotImplementedError

    def _barred(self) -> Mask:
        """The inequalities that are kept strictly satisfied."""
        return np.full(len(self.at_start), not self.opens_bounds)

    def penalized_value(self, objective: float, rows: Vector) -> PenalizedValue:
        raise NotImplementedError

    def rows(self, x: Vector, constraints: Vector) -> Vector:
        bounds = self.evaluator.problem.bounds
        if not bounds.exist:
            return constraints
        return np.concatenate([constraints, (x - bounds.lower)[self._lower], (bounds.upper - x)[self._upper]])

    def violations(self, rows: Vector) -> Vector:
        """With the rows' signs."""
        return np.where(self.equality, rows, np.minimum(rows, 0.0))

    def row_jacobian(self, point: Point) -> Matrix:
        axes = np.eye(len(point.x))
        general = axes[:0] if point.jacobian is None else point.jacobian
        return np.vstack([general, axes[self._lower], -axes[self._upper]])

    def admits(self, x: Vector, constraints: Vector) -> bool:
        rows = self.rows(x, constraints)
        return all_finite(rows) and bool((rows[self.barred] > 0).all())

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        """f is not called where a barrier forbids it, for it may be undefined there."""
        return [self.apply(point) for point in self.evaluator.points(xs, self.admits)]

    def apply(self, point: Point) -> Point:
        if point.objective == math.inf or not self.admits(point.x, point.constraints):
            return point._replace(f=math.inf, gradient=None)
        value, by_objective, by_rows = self.penalized_value(point.objective, self.rows(point.x, point.constraints))
        gradient = point.objective_gradient
        if gradient is not None:
            general, lower, upper = np.split(by_rows, np.cumsum([len(point.constraints), len(self._lower)]))
            gradient = by_objective * gradient + (0.0 if point.jacobian is None else point.jacobian.T @ general)
            gradient[self._lower] += lower
            gradient[self._upper] -= upper
        return point._replace(f=value if math.isfinite(value) else math.inf, gradient=gradient)
