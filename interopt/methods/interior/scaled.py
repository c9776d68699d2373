"""The problem in scaled units, with a slack s > 0 for each bound and inequality."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from interopt.methods.interior.differences import Grouping, differenced_hessian, grouping
from interopt.methods.interior.state import InteriorState, Scaling
from interopt.methods.point import Point
from interopt.methods.tools import Lagrangian
from interopt.numerics.arrays import EPSILON, Mask, Vector, all_finite, norm_inf
from interopt.numerics.bounds import Bounds
from interopt.numerics.entries import Entries, joined

# Gradients at the start are scaled into this range. The upper end is Wächter and Biegler's.
_LEAST_GRADIENT, _LARGEST_GRADIENT = 1e-4, 100.0
# f is also scaled up until its slopes add up to this, or the first barrier weight would drown it.
_LEAST_TOTAL_SLOPE = 0.1
# But by no more than this upward, for a gradient may vanish at the start by accident.
_MOST_MAGNIFIED = 1e6
# Sizes within this factor of 1 tell more of the start than of the variable.
_USUAL_SIZE = 100
# A cost on each slack, as a share of the barrier weight, which would push a slack that f ignores to infinity.
DAMPING = 1e-4
# Within so many roundings of a bound, x no longer tells its distance.
_ROUNDINGS = 100
# The relative step for a difference of exact Jacobians.
_DIFFERENCE_STEP = 1e-7


def variable_units(scales: Vector) -> Vector:
    """No unit is below the mean, or 1: among many variables, some start near 0 by accident."""
    return np.maximum(scales, min(1.0, float(scales.mean())))


def evened(units: Vector) -> Vector:
    return units / np.clip(units, 1 / _USUAL_SIZE, _USUAL_SIZE)


def scaling_at(point: Point, jacobian: Entries, units: Vector) -> Scaling:
    def factors(norms: Vector) -> Vector:
        usable = np.where((norms > 0) & np.isfinite(norms), norms, 1.0)
        return np.asarray(np.minimum(np.clip(usable, _LEAST_GRADIENT, _LARGEST_GRADIENT) / usable, _MOST_MAGNIFIED))

    count = len(point.constraints)
    rows = factors(jacobian.scaled(np.ones(count), units).row_norms(count))
    slopes = np.abs(finite(point.g) * units)
    objective = float(factors(np.array([norm_inf(slopes)]))[0])
    if 0 < (total := float(slopes.sum())) < _LEAST_TOTAL_SLOPE:
        objective = min(max(objective, _LEAST_TOTAL_SLOPE / total), _MOST_MAGNIFIED)
    return Scaling(objective, rows, units)


def finite(values: Vector) -> Vector:
    """A derivative that is undefined, as that of sqrt(x) at 0, is left out."""
    return values if all_finite(values) else np.where(np.isfinite(values), values, 0.0)


class ScaledProblem:
    """Moves, gradients and matrices are scaled; points are not."""

    def __init__(self, lagrangian: Lagrangian, bounds: Bounds, at: Callable[[Vector], Point], scaling: Scaling) -> None:
        self.lagrangian, self.bounds, self.at, self.scaling = lagrangian, bounds, at, scaling
        self.size, self.equality = len(bounds.lower), lagrangian.equality
        self.inequality = ~self.equality
        lower, upper = np.flatnonzero(np.isfinite(bounds.lower)), np.flatnonzero(np.isfinite(bounds.upper))
        # For each finite bound: its variable, the way inward, and its value.
        self.bounded = np.concatenate([lower, upper])
        self.inward = np.concatenate([np.ones(len(lower)), -np.ones(len(upper))])
        self.limits = np.concatenate([bounds.lower[lower], bounds.upper[upper]])
        self.of_bounds, self.of_rows = slice(len(self.bounded)), slice(len(self.bounded), None)

    def gradient(self, point: Point) -> Vector:
        return finite(self.scaling.objective * point.g * self.scaling.units)

    def jacobian(self, jacobian: Entries) -> Entries:
        return jacobian._replace(values=finite(jacobian.values)).scaled(self.scaling.rows, self.scaling.units)

    def values(self, point: Point) -> Vector:
        return self.scaling.rows * point.constraints

    def hessian(self, state: InteriorState, objective_weight: float) -> Entries:
        """Of the Lagrangian f - multipliers·c, but for the part that is left to the secants."""
        scaling, x, weights = self.scaling, state.point.x, -self.multipliers(state) * self.scaling.rows
        found = self.lagrangian.hessian(x, objective_weight * scaling.objective, weights)
        if (grouped := self._grouping(state)) is not None:
            above, below = self.bounds.upper - x, x - self.bounds.lower
            steps = np.minimum(_DIFFERENCE_STEP * np.maximum(scaling.units, np.abs(x)), np.maximum(above, below) / 2)
            steps = np.where(above > steps, steps, -steps)
            found = joined(
                [found, differenced_hessian(self.lagrangian.jacobian, x, state.jacobian, grouped, steps, weights)]
            )
        return found._replace(values=finite(found.values)).scaled(scaling.units, scaling.units)

    def rows_left_to_secants(self, state: InteriorState) -> Mask:
        grouped, rows = self._grouping(state), self.lagrangian.rows_without_hessian
        return rows if grouped is None else rows & ~grouped.rows

    def _grouping(self, state: InteriorState) -> Grouping | None:
        rows = self.lagrangian.rows_without_hessian
        return grouping(state.jacobian, rows, self.size) if rows.any() and self.lagrangian.is_sparse else None

    def moved(self, x: Vector, move: Vector) -> Vector:
        return self.bounds.clip(x + move * self.scaling.units)

    def distances(self, x: Vector) -> Vector:
        """To each bound."""
        return np.asarray(self.inward * (x[self.bounded] - self.limits) / self.scaling.units[self.bounded])

    def slacks_at(self, point: Point, stepped: Vector) -> Vector:
        """Slacks that have taken a step, put right: a bound's is its distance, and none is below its row's value."""
        distances = self.distances(point.x)
        rounding = _ROUNDINGS * EPSILON * np.abs(self.limits) / self.scaling.units[self.bounded]
        of_bounds = np.where(distances > rounding, distances, stepped[self.of_bounds])
        return np.concatenate([of_bounds, np.maximum(stepped[self.of_rows], self.values(point)[self.inequality])])

    def residuals(self, point: Point, slacks: Vector) -> Vector:
        """Of the equations c = 0 and c - s = 0."""
        residuals = self.values(point)
        residuals[self.inequality] -= slacks[self.of_rows]
        return residuals

    def on_rows(self, of_equalities: Vector | float, of_inequalities: Vector) -> Vector:
        rows = np.empty(len(self.equality))
        rows[self.equality], rows[self.inequality] = of_equalities, of_inequalities
        return rows

    def on_variables(self, of_bounds: Vector) -> Vector:
        """For each variable, the sum over its bounds."""
        return np.bincount(self.bounded, of_bounds, self.size).astype(float, copy=False)

    def multipliers(self, state: InteriorState) -> Vector:
        return self.on_rows(state.equality_duals, state.duals[self.of_rows])

    def bound_multipliers(self, state: InteriorState) -> Vector:
        return self.on_variables(self.inward * state.duals[self.of_bounds])

    def barrier_term(self, slacks: Vector) -> float:
        """What the barrier adds to f, for a weight of 1."""
        return float(DAMPING * slacks.sum() - np.log(slacks).sum())

    def barrier_slopes(self, slacks: Vector) -> Vector:
        return DAMPING - 1 / slacks

    def at_point(self, state: InteriorState, point: Point, slacks: Vector) -> InteriorState:
        """The state moved to a point, with the derivatives there."""
        point, jacobian = self.lagrangian.linearized(point)
        return replace(state, point=point, jacobian=jacobian, slacks=slacks)
