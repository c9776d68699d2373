"""Values of f around the point, which bear the curvature out or find a lower point."""

import math
from enum import Enum, auto

import numpy as np

from interopt.engine.verdict.sparse.conditions import Conditions
from interopt.engine.verdict.sparse.curvature import FLAT, Curvature
from interopt.engine.verdict.thresholds import (
    FAR,
    FARTHEST,
    LOCAL,
    MARGIN,
    NEARBY,
    SIGNIFICANT,
    THREE_DIGITS,
    TWO_DIGITS,
)
from interopt.methods.point import Point, violations
from interopt.numerics.arrays import Vector, all_finite, norm_inf

# Newton corrections back onto the constraints: how many, and the distance from them at which they have converged.
_MOST_CORRECTIONS, _CORRECTED = 8, 3e-10
# A search steps out by decades, over these distances.
_DISTANCES = tuple(FARTHEST * 10.0**-power for power in reversed(range(6)))
# A Newton step that gains nothing is shortened by this factor, so many times.
_SHORTENING, _MOST_SHORTENINGS = 6, 8


class Side(Enum):
    """What f does along one way of a direction."""

    RISES = auto()
    FALLS = auto()
    LEVEL = auto()
    # It is level as far as a constraint, or the edge of its domain.
    BLOCKED = auto()


class Probes:
    """`lower` is the lowest feasible point that was met, and `distance` where f had first fallen by the accuracy."""

    def __init__(self, conditions: Conditions, curvature: Curvature, accuracy: float) -> None:
        self._conditions, self._curvature, self._accuracy = conditions, curvature, accuracy
        self._evaluator, self._bounds = conditions.evaluator, conditions.evaluator.problem.bounds
        self._noise = SIGNIFICANT * conditions.rounding
        self.lower: Point | None = None
        self.decrease = self.distance = 0.0
        self._has_met_constraint = False

    def confirm(self, direction: Vector) -> bool:
        """Whether the Lagrangian rises on both sides as its Hessian says. No probe need be feasible for that."""
        conditions, curvature = self._conditions, float(direction @ self._curvature.times(direction))
        distances = (each for each in (NEARBY, LOCAL, FAR) if curvature * each**2 / 2 > TWO_DIGITS * self._noise)
        if (distance := next(distances, None)) is None:
            return False
        for way in (distance, -distance):
            x = self._bounds.clip(conditions.x + way * direction * conditions.units)
            move, point = (x - conditions.x) / conditions.units, self._evaluator.point(x)
            expected = float(move @ self._curvature.times(move)) / 2
            changes = point.constraints / conditions.row_norms - conditions.values
            rise = point.f - conditions.f - conditions.row_multipliers @ changes - conditions.bound_multipliers @ move
            if not abs(rise - expected) <= (1 - 1 / MARGIN) * abs(expected) + self._noise:
                return False
        return True

    def descend(self, move: Vector) -> None:
        """Try a step that the model offers, and shorter ones."""
        for power in range(_MOST_SHORTENINGS):
            before = self.decrease
            self._rise(move / _SHORTENING**power)
            if before > self._accuracy and self.decrease == before:
                return

    def search(self, direction: Vector) -> Side:
        self._has_met_constraint, was_level = False, False
        for distance in _DISTANCES:
            before, rise = self.decrease, self._rise(distance * direction)
            threshold = self._noise * (1 + THREE_DIGITS * distance)
            threshold += FLAT * self._curvature.unit * distance**2 * float(direction @ direction)
            if before > self._accuracy and self.decrease == before:
                break
            if rise > threshold:
                is_blocked = was_level and (self._has_met_constraint or rise == math.inf)
                return Side.BLOCKED if is_blocked else Side.RISES
            was_level = distance >= NEARBY
        if self.decrease > self._accuracy:
            return Side.FALLS
        return Side.BLOCKED if self._has_met_constraint else Side.LEVEL

    def _rise(self, move: Vector) -> float:
        """Of f, at a feasible point near x + move on the firmly active constraints; infinity if none is found."""
        conditions = self._conditions
        x = self._bounds.clip(wanted := conditions.x + move * conditions.units)
        self._has_met_constraint |= bool((x != wanted).any())
        if (found := self._back_onto_constraints(x)) is None:
            return math.inf
        point = self._evaluator.complete(*found)
        # f may be low only because the constraints are not quite met. It gets no credit for that.
        errors = point.constraints / conditions.row_norms * self._curvature.rows
        decrease = conditions.f - point.f + min(float(conditions.row_multipliers @ errors), 0.0)
        others = violations(point.constraints / conditions.row_norms, conditions.equality)[~self._curvature.rows]
        decrease -= conditions.slope * float(others.sum())
        if decrease > max(self.decrease, self._noise):
            if self.decrease <= self._accuracy:
                self.distance = norm_inf((point.x - conditions.x) / conditions.units)
            self.lower, self.decrease = point, decrease
        drift = errors - conditions.values * self._curvature.rows
        return point.f - conditions.f - float(conditions.row_multipliers @ drift)

    def _back_onto_constraints(self, x: Vector) -> tuple[Vector, Vector] | None:
        conditions, rows, held, before = self._conditions, self._curvature.rows, self._curvature.held, math.inf
        for _ in range(_MOST_CORRECTIONS):
            values = self._evaluator.constraints(x)
            if not all_finite(values):
                return None
            distances = values / conditions.row_norms
            is_violated = violations(distances, conditions.equality) > _CORRECTED
            is_on_bound = (x <= self._bounds.lower) | (x >= self._bounds.upper)
            is_new = bool((is_violated & ~rows).any() or (is_on_bound & ~held).any())
            self._has_met_constraint |= is_new
            rows, held = rows | is_violated, held | is_on_bound
            # Dependent constraints may never be met better than the point itself meets them.
            if (error := norm_inf(distances[rows])) <= _CORRECTED or (error > before / 2 and not is_new):
                break
            jacobian = self._evaluator.jacobian_entries(x)[0].scaled(1 / conditions.row_norms, conditions.units)
            move = conditions.projected(jacobian, rows, held, np.zeros(len(x)), -distances)[0]
            x, before = self._bounds.clip(x + move * conditions.units), error
        else:
            values = self._evaluator.constraints(x)
        own, error = (
            norm_inf(violations(each, conditions.equality))
            for each in (conditions.values, values / conditions.row_norms)
        )
        return (x, values) if error <= MARGIN * max(own, _CORRECTED) and not conditions.violated(values).any() else None
