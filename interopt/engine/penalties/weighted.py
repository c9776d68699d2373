"""The penalties of Fiacco and McCormick 1968, which add a term for each constraint, weighted by R."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from interopt.engine.penalties.base import PenalizedValue, Penalty, PenaltyState
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Vector


class PenaltyTerms(NamedTuple):
    """What each constraint adds, with the first and second derivative by the constraint's value."""

    values: Vector
    slopes: Vector
    curvatures: Vector


def _square(values: Vector, weight: float) -> PenaltyTerms:
    return PenaltyTerms(weight * values**2, 2 * weight * values, np.full(len(values), 2 * weight))


def _logarithm(values: Vector, r: float) -> PenaltyTerms:
    return PenaltyTerms(-r * np.log(values), -r / values, r / values**2)


def _outside(values: Vector, r: float) -> PenaltyTerms:
    square = _square(np.minimum(values, 0.0), 1 / r)
    return square._replace(curvatures=square.curvatures * (values < 0))


def _where(chosen: Mask, first: PenaltyTerms, second: PenaltyTerms) -> PenaltyTerms:
    return PenaltyTerms(*(np.where(chosen, one, other) for one, other in zip(first, second, strict=True)))


class Weighted(Penalty):
    """The stage is R."""

    uses_weight = True
    # Near the solution, the minimum for each R is a smooth function of this power of R.
    path_exponent: ClassVar[float] = 1.0

    @property
    def r(self) -> float:
        return self.penalty_state[0]

    def _first_penalty_state(self, r: float, start: Point) -> PenaltyState:
        return (r,)

    def terms(self, rows: Vector) -> PenaltyTerms:
        raise NotImplementedError

    def penalized_value(self, objective: float, rows: Vector) -> PenalizedValue:
        terms = self.terms(rows)
        return PenalizedValue(objective + float(terms.values.sum()), 1.0, terms.slopes)

    def multipliers(self, point: Point) -> Vector:
        """Estimates, for every row, that are exact at the penalized minimum as R goes to 0."""
        with np.errstate(all="ignore"):
            return -self.terms(self.rows(point.x, point.constraints)).slopes

    def gap(self, point: Point) -> float:
        """The duality gap. At the penalized minimum of a convex problem, f is within it of the solution."""
        with np.errstate(all="ignore"):
            return float(np.abs(self.multipliers(point) * self.rows(point.x, point.constraints)).sum())


class InverseBarrier(Weighted):
    """Adds R·Σ 1/g for the inequalities g >= 0 and Σ h²/√R for the equalities: Carroll's barrier, and the
    default. It needs a start strictly inside the inequalities, and finds one if need be.
    """

    name = "INVERSE"
    path_exponent = 0.5

    def terms(self, rows: Vector) -> PenaltyTerms:
        barrier = PenaltyTerms(self.r / rows, -self.r / rows**2, 2 * self.r / rows**3)
        return _where(self.equality, _square(rows, 1 / math.sqrt(self.r)), barrier)


class LogBarrier(Weighted):
    """Adds -R·Σ ln g and Σ h²/R. Its minimum lies above the true one by about R for each inequality."""

    name = "LOG"

    def terms(self, rows: Vector) -> PenaltyTerms:
        return _where(self.equality, _square(rows, 1 / self.r), _logarithm(rows, self.r))


class Exterior(Weighted):
    """Adds (Σ min(0, g)² + Σ h²)/R. It starts anywhere and nears the minimum from outside, so f is also
    evaluated beyond the bounds.
    """

    name = "EXTERIOR"
    opens_bounds = True

    def terms(self, rows: Vector) -> PenaltyTerms:
        return _where(self.equality, _square(rows, 1 / self.r), _outside(rows, self.r))


class Mixed(Weighted):
    """LOG for the inequalities that hold strictly at the start of the run, and EXTERIOR for the rest."""

    name = "MIXED"
    opens_bounds = True

    def _barred(self) -> Mask:
        return self.at_start > 0

    def terms(self, rows: Vector) -> PenaltyTerms:
        inequality = _where(self.barred, _logarithm(rows, self.r), _outside(rows, self.r))
        return _where(self.equality, _square(rows, 1 / self.r), inequality)
