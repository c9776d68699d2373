"""Penalty functions, after Fiacco and McCormick 1968: they turn constraints into part of the function."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from interopt.arrays import Mask, Matrix, Vector, all_finite
from interopt.engine.gate import Gate
from interopt.methods.point import Point


class Terms(NamedTuple):
    """What each constraint adds, with the first and second derivative by the constraint's value."""

    values: Vector
    slopes: Vector
    bends: Vector


def _square(values: Vector, weight: float) -> Terms:
    return Terms(weight * values**2, 2 * weight * values, np.full(len(values), 2 * weight))


def _logarithm(values: Vector, r: float) -> Terms:
    return Terms(-r * np.log(values), -r / values, r / values**2)


def _outside(values: Vector, r: float) -> Terms:
    square = _square(np.minimum(values, 0.0), 1 / r)
    return square._replace(bends=square.bends * (values < 0))


def _where(chosen: Mask, first: Terms, second: Terms) -> Terms:
    return Terms(*(np.where(chosen, one, other) for one, other in zip(first, second, strict=True)))


class Landscape:
    """The function that a method sees. This one is the objective itself."""

    is_penalized: ClassVar[bool] = False
    opens_bounds: ClassVar[bool] = False

    def __init__(self, gate: Gate) -> None:
        self.gate = gate

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        return self.gate.points(xs)

    def lift(self, point: Point) -> Point:
        """The point with `f` and `gradient` worked out from its other fields."""
        return Point(point.x, point.objective, *point[2:4], point.objective_gradient, *point[5:])


class Penalty(Landscape):
    """Bounds count among the inequalities. A subclass's docstring is its entry in `HELP`."""

    is_penalized = True
    name: ClassVar[str]

    def __init__(self, gate: Gate, r: float, start: Point) -> None:
        super().__init__(gate)
        bounds = gate.problem.bounds
        self.r = r
        self._lower = np.flatnonzero(np.isfinite(bounds.lower) & (bounds.lower != bounds.upper))
        self._upper = np.flatnonzero(np.isfinite(bounds.upper) & (bounds.lower != bounds.upper))
        self.equality = np.concatenate([gate.rows.equality, np.zeros(len(self._lower) + len(self._upper), bool)])
        self.barred = self._barred(self.rows(start.x, start.constraints)) & ~self.equality

    def _barred(self, at_start: Vector) -> Mask:
        """The inequalities that a barrier keeps strictly satisfied."""
        return np.ones(len(at_start), bool)

    def terms(self, rows: Vector) -> Terms:
        raise NotImplementedError

    def rows(self, x: Vector, constraints: Vector) -> Vector:
        bounds = self.gate.problem.bounds
        return np.concatenate([constraints, (x - bounds.lower)[self._lower], (bounds.upper - x)[self._upper]])

    def row_jacobian(self, point: Point) -> Matrix:
        axes = np.eye(len(point.x))
        general = axes[:0] if point.jacobian is None else point.jacobian
        return np.vstack([general, axes[self._lower], -axes[self._upper]])

    def admits(self, x: Vector, constraints: Vector) -> bool:
        rows = self.rows(x, constraints)
        return all_finite(rows) and bool((rows[self.barred] > 0).all())

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        """f is not called where a barrier forbids it, for it may be undefined there."""
        return [self.lift(point) for point in self.gate.points(xs, self.admits)]

    def lift(self, point: Point) -> Point:
        if point.objective == math.inf or not self.admits(point.x, point.constraints):
            return point._replace(f=math.inf, gradient=None)
        terms = self.terms(self.rows(point.x, point.constraints))
        gradient = point.objective_gradient
        if gradient is not None:
            general, lower, upper = np.split(terms.slopes, np.cumsum([len(point.constraints), len(self._lower)]))
            gradient = gradient.copy() if point.jacobian is None else gradient + point.jacobian.T @ general
            gradient[self._lower] += lower
            gradient[self._upper] -= upper
        value = point.objective + float(terms.values.sum())
        return point._replace(f=value if math.isfinite(value) else math.inf, gradient=gradient)


class InverseBarrier(Penalty):
    """Adds R·Σ 1/g for the inequalities g >= 0 and Σ h²/√R for the equalities: Carroll's barrier, and the
    default. It needs a start strictly inside the inequalities, and finds one if need be.
    """

    name = "INVERSE"

    def terms(self, rows: Vector) -> Terms:
        barrier = Terms(self.r / rows, -self.r / rows**2, 2 * self.r / rows**3)
        return _where(self.equality, _square(rows, 1 / math.sqrt(self.r)), barrier)


class LogBarrier(Penalty):
    """Adds -R·Σ ln g and Σ h²/R. Its minimum lies above the true one by about R for each inequality."""

    name = "LOG"

    def terms(self, rows: Vector) -> Terms:
        return _where(self.equality, _square(rows, 1 / self.r), _logarithm(rows, self.r))


class Exterior(Penalty):
    """Adds (Σ min(0, g)² + Σ h²)/R. It starts anywhere and nears the minimum from outside, so f is also
    evaluated beyond the bounds.
    """

    name = "EXTERIOR"
    opens_bounds = True

    def _barred(self, at_start: Vector) -> Mask:
        return np.zeros(len(at_start), bool)

    def terms(self, rows: Vector) -> Terms:
        return _where(self.equality, _square(rows, 1 / self.r), _outside(rows, self.r))


class Mixed(Penalty):
    """LOG for the inequalities that hold strictly at the start of the run, and EXTERIOR for the rest."""

    name = "MIXED"
    opens_bounds = True

    def _barred(self, at_start: Vector) -> Mask:
        return at_start > 0

    def terms(self, rows: Vector) -> Terms:
        inequality = _where(self.barred, _logarithm(rows, self.r), _outside(rows, self.r))
        return _where(self.equality, _square(rows, 1 / self.r), inequality)


PENALTIES: dict[str, type[Penalty]] = {kind.name: kind for kind in (InverseBarrier, LogBarrier, Exterior, Mixed)}
