"""The neighbourhood of the point under judgement, as the probes see it.

Lengths are relative: a move of length 1 changes some variable by its own size. On a constrained problem
probes follow the active constraints, and measure the Lagrangian.
"""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.verdict.active_set import ActiveSet
from interopt.engine.verdict.candidate import Candidate
from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, norm_inf
from interopt.numerics.scales import principal_axes, variable_scales

# A change of f is real if it is this many times the noise.
SIGNIFICANT = 10.0


class Descent(NamedTuple):
    drop: float
    length: float


class Neighbourhood:
    def __init__(self, candidate: Candidate, exact: bool) -> None:
        self.candidate, self.evaluator, self.exact = candidate, candidate.evaluator, exact
        self.x, self.f = candidate.point.x, candidate.point.objective
        self.scales = variable_scales(self.x, candidate.origin.x if candidate.start is None else candidate.start)
        self.total_decrease = abs(candidate.origin.objective - self.f)
        self.rounding = self.noise = max(EPSILON * abs(self.f), 1e-300)
        self.random = np.random.default_rng(1976)
        self.lower: Point | None = None
        self.deepest = Descent(0.0, 0.0)
        self.met_undefined = False
        self._derivatives = Derivatives(self.evaluator, candidate.origin.x, Differencing(central=True), exact)
        problem, point = self.evaluator.problem, candidate.point
        if exact != candidate.exact or (exact and point.objective_gradient is None):
            point = point.without_derivatives()
        if (exact or problem.is_constrained) and point.objective_gradient is None:
            point = self._derivatives.add_to(point)
        self.point = point
        slope_unit = min(self.total_decrease, abs(self.f)) or self.total_decrease
        equality = self.evaluator.rows.equality
        self.active = ActiveSet(point, problem.bounds, equality, self.scales, slope_unit, self.is_negligible)

    @property
    def threshold(self) -> float:
        return SIGNIFICANT * self.noise

    def threshold_at(self, length: float) -> float:
        """Far off, the terms of f are larger than here, and so is their rounding."""
        return self.threshold + SIGNIFICANT * 1e3 * self.rounding * min(length, 10.0)

    def length(self, move: Vector) -> float:
        return norm_inf(move / self.scales)

    def unit(self, move: Vector) -> Vector:
        return move / self.length(move)

    def is_negligible(self, gain: float, distance: float) -> bool:
        """Whether a point that f can fall `gain` from, over `distance`, still counts as the minimum.

        Only ratios appear, so no scaling of f or of x changes the answer.
        """
        level, total_decrease = abs(self.f), self.total_decrease
        if gain <= self.threshold:
            return True
        if distance <= 1e-13 and self.length(self.x - self.candidate.origin.x) <= 1e-3:
            # The run began at the minimum, so its fall is no measure of anything.
            return True
        if gain <= 1e-10 * level:
            return distance <= 1e-3
        if gain > 1e-6 * total_decrease:
            return False
        if gain <= 1e-6 * level:
            return distance <= 1e-3
        # What is left has a minimum near f = 0, where f has no digits to count.
        # Either the model says that the rest of f will go, or f has as good as gone already.
        is_vanishing = 0.4 * level <= gain <= 1.2 * level
        if distance <= 1e-5:
            return (
                is_vanishing
                or max(gain, level) <= 1e-12 * total_decrease
                or (distance <= 1e-9 and gain <= 1e-14 * total_decrease)
            )
        # At a singular minimum x closes in slowly, long after f has.
        return distance <= 1e-2 and max(gain, level) <= (1e-12 if is_vanishing else 1e-15) * total_decrease

    def rise(self, move: Vector) -> float:
        """How much higher it is after the move; infinity if that is infeasible or undefined."""
        x, active = self._inside_bounds(self.x + move), self.active
        if x is None:
            return math.inf
        values = self.evaluator.constraints(x)
        drift = 0.0
        if len(values):
            wanted = self.point.constraints + active.jacobian @ move
            x, values = self._back_onto_constraints(x, values, wanted)
            if x is None:
                return math.inf
            drift = float(active.multipliers @ (values - wanted))
        probe = self.evaluator.complete(x, values)
        self.met_undefined |= probe.f == math.inf
        rise = probe.f - self.f - drift
        if -rise > self.deepest.drop and -rise > self.threshold_at(self.length(move)) - self.threshold:
            self.lower, self.deepest = probe, Descent(-rise, self.length(move))
        return rise

    def slope_at(self, move: Vector | None = None) -> Vector | None:
        """The gradient of the Lagrangian; None if the move leaves the bounds or meets undefined ground."""
        point = self.point
        if move is not None:
            x = self._inside_bounds(self.x + move)
            if x is None:
                return None
            point = self._derivatives.only_at(x)
        elif point.objective_gradient is None:
            point = self.point = self._derivatives.add_to(point)
        return self.lagrangian_slope(point)

    def exact_slope_at(self, move: Vector) -> Vector | None:
        """As `slope_at`, from the problem's own derivatives even if the probes otherwise do without them."""
        x = self._inside_bounds(self.x + move)
        exact = Derivatives(self.evaluator, self.candidate.origin.x, Differencing(), exact=True)
        return None if x is None else self.lagrangian_slope(exact.only_at(x))

    def lagrangian_slope(self, point: Point) -> Vector | None:
        slope = point.objective_gradient
        if slope is not None and point.jacobian is not None:
            slope = slope - point.jacobian.T @ self.active.multipliers
        return slope if slope is not None and all_finite(slope) else None

    def directions(self) -> Matrix:
        """Columns that span the open directions: the method's conjugate ones where they can be used."""
        inverse_hessian_factor = self.candidate.inverse_hessian_factor
        if inverse_hessian_factor is None or self.active.count or not all_finite(inverse_hessian_factor):
            return self.active.tangents()
        return principal_axes(inverse_hessian_factor, self.scales)

    def follow(self, direction: Vector, step: float) -> Descent:
        """Go on along a direction for as long as it descends."""
        drop = -self.rise(step * direction)
        while drop > 0 and step * self.length(direction) < max(100, 1 / norm_inf(self.unit(direction))):
            further = -self.rise(4 * step * direction)
            if further <= drop:
                break
            step, drop = 4 * step, further
        return Descent(drop, step * self.length(direction))

    def _inside_bounds(self, x: Vector) -> Vector | None:
        clipped = self.evaluator.problem.bounds.clip(x)
        return clipped if clipped is x or self.length(clipped - x) <= 1e-15 else None

    def _back_onto_constraints(self, x: Vector, values: Vector, wanted: Vector) -> tuple[Vector | None, Vector]:
        active, distance = self.active, self.length(x - self.x)
        for _ in range(12):
            if not all_finite(values):
                return None, values
            correction = active.correction(wanted - values)
            if self.length(correction) <= max(1e-9 * distance, 1e-15):
                break
            corrected = self._inside_bounds(x + correction)
            if corrected is None:
                return None, values
            x, values = corrected, self.evaluator.constraints(corrected)
        # Rows that depend on others are not corrected, so each row is checked against its own allowance.
        allowance = np.abs(active.jacobian * self.scales).max(axis=1) * max(1e-7 * distance, 1e-14)
        here = self.point.constraints
        too_low = values < np.minimum(here, 0.0) - allowance
        too_high = self.evaluator.rows.equality & (values > np.maximum(here, 0.0) + allowance)
        return (x if all_finite(values) and not (too_low | too_high).any() else None), values
