"""The penalties of Fiacco and McCormick 1968, which add a term for each constraint, weighted by R."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.penalties.base import PenalizedValue, Penalty, PenaltyState
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector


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
    """f plus a term for each row. Its state is R."""

    uses_weight = True

    @property
    def weight(self) -> float:
        return self.penalty_state[0]

    def _first_penalty_state(self, r: float, start: Point) -> PenaltyState:
        return (r,)

    def terms(self, rows: Vector) -> PenaltyTerms:
        raise NotImplementedError

    def penalized_value(self, objective: float, rows: Vector) -> PenalizedValue:
        terms = self.terms(rows)
        return PenalizedValue(objective + float(terms.values.sum()), 1.0, terms.slopes)

    def scale_weight(self, factor: float) -> None:
        self.penalty_state = (factor * self.weight,)

    @np.errstate(all="ignore")
    def multipliers(self, point: Point) -> Vector:
        return -self.terms(self.rows(point.x, point.constraints)).slopes[: len(point.constraints)]

    @np.errstate(all="ignore")
    def gap(self, point: Point) -> float:
        rows = self.rows(point.x, point.constraints)
        return float(np.abs(self.terms(rows).slopes * rows).sum())

    def hessian_terms(self, point: Point) -> tuple[Vector, Matrix]:
        terms, jacobian = self.terms(self.rows(point.x, point.constraints)), self.row_jacobian(point)
        return terms.slopes[: len(point.constraints)], (jacobian.T * terms.curvatures) @ jacobian

    def first_weight(self, point: Point, scales: Vector) -> float:
        """A power of ten at which a barrier adds a tenth of what f varies by, and no exterior term gives way much."""
        assert point.objective_gradient is not None
        variation = float(np.abs(point.objective_gradient) @ scales) or abs(point.objective) or 1.0
        steepness = np.abs(self.row_jacobian(point)) @ scales
        # A start close to a boundary says nothing about the room beyond it.
        rows = np.maximum(self.rows(point.x, point.constraints), steepness / 10)
        self.penalty_state, weights = (1.0,), []
        if self.barred.any():
            weights.append(variation / 10 / np.abs(self.terms(rows).slopes * rows)[self.barred].sum())
        if (exterior := steepness[~self.barred & (steepness > 0)]).size:
            weights.append((float(np.median(exterior)) ** 2 / variation / 30) ** (1 / self.path_exponent))
        weight = min(weights, default=1.0)
        return float(f"1e{round(math.log10(weight))}") if 0 < weight < math.inf else 1.0


class InverseBarrier(Weighted):
    """Adds R·Σ 1/g for the inequalities g >= 0 and Σ h²/√R for the equalities: Carroll's barrier, and the
    default. It needs a start strictly inside the inequalities, and finds one if need be.
    """

    name = "INVERSE"
    path_exponent = 0.5

    def terms(self, rows: Vector) -> PenaltyTerms:
        barrier = PenaltyTerms(self.weight / rows, -self.weight / rows**2, 2 * self.weight / rows**3)
        return _where(self.equality, _square(rows, 1 / math.sqrt(self.weight)), barrier)


class LogBarrier(Weighted):
    """Adds -R·Σ ln g and Σ h²/R. Its minimum lies above the true one by about R for each inequality."""

    name = "LOG"

    def terms(self, rows: Vector) -> PenaltyTerms:
        return _where(self.equality, _square(rows, 1 / self.weight), _logarithm(rows, self.weight))


class Exterior(Weighted):
    """Adds (Σ min(0, g)² + Σ h²)/R. It starts anywhere and nears the minimum from outside, so f is also
    evaluated beyond the bounds.
    """

    name = "EXTERIOR"
    opens_bounds = True

    def terms(self, rows: Vector) -> PenaltyTerms:
        return _where(self.equality, _square(rows, 1 / self.weight), _outside(rows, self.weight))


class Mixed(Weighted):
    """LOG for the inequalities that hold strictly at the start of the run, and EXTERIOR for the rest."""

    name = "MIXED"
    opens_bounds = True

    def _barred(self) -> Mask:
        return self.at_start > 0

    def terms(self, rows: Vector) -> PenaltyTerms:
        inequality = _where(self.barred, _logarithm(rows, self.weight), _outside(rows, self.weight))
        return _where(self.equality, _square(rows, 1 / self.weight), inequality)
