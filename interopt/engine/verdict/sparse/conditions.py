"""The first-order conditions at a point: violations, active constraints, multipliers and what they leave unbalanced.

Moves are in the variables' units, and each row is divided by its largest entry, so that its value is a distance.
"""

import numpy as np

from interopt.engine.feasibility.least_violation import tolerances
from interopt.engine.verdict.candidate import Candidate
from interopt.methods.interior.scaled import finite, variable_units
from interopt.methods.point import violations
from interopt.numerics.arrays import EPSILON, Mask, Vector, all_finite, norm_inf
from interopt.numerics.entries import NO_ENTRIES, Entries
from interopt.numerics.kkt import KKTSystem
from interopt.numerics.scales import variable_scales

# A constraint that is further away than this is not active.
_NEAR = 1e-4
# One binds firmly if its multiplier, as a share of the slopes, is so many times its distance, and more than rounding.
_FIRMLY, _LEAST_MULTIPLIER = 100, 1e-9
# A residual below this share of the slopes counts as balanced.
BALANCED = 1e-6
# Rounds in which constraints join and leave the estimate. They seldom take more than three.
_MOST_ROUNDS = 12


class Conditions:
    """gradient = Jᵀ·row_multipliers + bound_multipliers + residual, and the multipliers have the right signs."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate, self.evaluator = candidate, candidate.evaluator
        point, problem = candidate.point, candidate.evaluator.problem
        self.x, self.f, self.equality = point.x, point.objective, self.evaluator.rows.equality
        self.size, self.count = len(self.x), len(self.equality)
        self.units = variable_units(variable_scales(self.x, candidate.origin.x))
        gradient, jacobian = self.derivatives_at(self.x)
        self.is_defined = all_finite(gradient) and all_finite(jacobian.values)
        self.gradient, jacobian = finite(gradient), jacobian._replace(values=finite(jacobian.values))
        norms = jacobian.row_norms(self.count)
        self.allowed_violations = tolerances(norms[:, None])
        self.row_norms = np.where(norms > 0, norms, 1.0)
        self.jacobian = jacobian.scaled(1 / self.row_norms, np.ones(self.size))
        self.values = point.constraints / self.row_norms
        self._below, self._above = (
            (self.x - problem.bounds.lower) / self.units,
            (problem.bounds.upper - self.x) / self.units,
        )
        self.fixed = problem.bounds.lower == problem.bounds.upper
        # The rounding in the Lagrangian's value is that of its terms.
        self._row_sizes = self.jacobian._replace(values=np.abs(self.jacobian.values)).times(
            np.abs(self.x) / self.units, self.count
        )
        self._projector = KKTSystem()
        self._take(np.zeros(self.count), np.zeros(self.size))

    def derivatives_at(self, x: Vector) -> tuple[Vector, Entries]:
        """The gradient and the Jacobian, by the scaled variables."""
        jacobian = self.evaluator.jacobian_entries(x)[0] if self.count else NO_ENTRIES
        return self.evaluator.gradient(x) * self.units, jacobian.scaled(np.ones(self.count), self.units)

    def violated(self, values: Vector) -> Mask:
        return ~(violations(values, self.equality) <= self.allowed_violations)

    def find_multipliers(self) -> None:
        """The method's, if they balance the gradient; otherwise the better of those and an estimate."""
        if self.candidate.multipliers is not None:
            rows, bounds = self.candidate.multipliers
            self._take(rows * self.row_norms, bounds * self.units)
            if self.imbalance <= BALANCED:
                return
        given, error = (self.row_multipliers, self.bound_multipliers), norm_inf(self.residual) + self.gap
        self._estimate()
        if norm_inf(self.residual) + self.gap > error:
            self._take(*given)

    def _take(self, rows: Vector, bounds: Vector) -> None:
        self.row_multipliers = np.where(self.equality, rows, np.maximum(rows, 0.0))
        rest = self.gradient - self.jacobian.transposed_times(self.row_multipliers, self.size)
        distances = np.abs(np.where(bounds > 0, self._below, self._above))
        self.bound_multipliers = np.where(self.fixed, rest, np.where(np.isfinite(distances), bounds, 0.0))
        self.bound_distances = np.where(self.bound_multipliers != 0, distances, 0.0)
        self.residual = rest - self.bound_multipliers
        # The size of the terms that must balance.
        self.slope = max(norm_inf(self.gradient[~self.fixed]), norm_inf(self.row_multipliers))

    def _estimate(self) -> None:
        """By least squares over the constraints that are near, less those whose multipliers have the wrong sign."""
        rows, held = is_near, is_at_bound = self.reached()
        inward = np.where(self._below <= self._above, 1.0, -1.0)
        for _ in range(_MOST_ROUNDS):
            multipliers = self.projected(self.jacobian, rows, held, self.gradient, np.zeros(self.count))[1]
            rest = self.gradient - self.jacobian.transposed_times(multipliers, self.size)
            is_blocking = self.jacobian.times(rest * ~held, self.count) > 0
            next_rows = self.equality | (is_near & np.where(rows, multipliers > 0, is_blocking))
            next_held = self.fixed | (is_at_bound & (rest * inward > 0))
            if (next_rows == rows).all() and (next_held == held).all():
                break
            rows, held = next_rows, next_held
        self._take(multipliers, rest * next_held)

    def projected(
        self, jacobian: Entries, rows: Mask, held: Mask, move: Vector, changes: Vector
    ) -> tuple[Vector, Vector]:
        """The nearest move that changes those rows so much and leaves the held variables, and the rows' multipliers."""
        if not rows.any():
            return move * ~held, np.zeros(self.count)
        if (
            self._projector.factorize(
                NO_ENTRIES, restricted(jacobian, rows, held), np.ones(self.size), (~rows).astype(float)
            )
            is None
        ):
            return np.zeros(self.size), np.zeros(self.count)
        solution = finite(self._projector.solve(np.concatenate([move * ~held, changes * rows])))
        return solution[: self.size], solution[self.size :]

    @property
    def imbalance(self) -> float:
        """The KKT residual, as a share of the slopes."""
        return norm_inf(self.residual) / self.slope if self.slope else 0.0

    @property
    def gap(self) -> float:
        """The duality gap: what f would gain, to first order, if all constraints with a multiplier were met exactly."""
        by_rows = np.abs(self.row_multipliers * self.values)[~self.equality].sum()
        by_equalities = abs(self.row_multipliers[self.equality] @ self.values[self.equality])
        return float(by_rows + by_equalities + np.abs(self.bound_multipliers) @ self.bound_distances)

    @property
    def rounding(self) -> float:
        by_gradient = np.abs(self.gradient * self.x / self.units)
        terms = np.concatenate([[self.f], by_gradient, self.row_multipliers * self._row_sizes])
        return EPSILON * float(np.abs(terms).sum())

    def active(self, *, firmly: bool = False) -> tuple[Mask, Mask]:
        """The rows and the variables that are held. A barrier leaves a tiny multiplier on all others too."""

        def binds(multipliers: Vector, distances: Vector) -> Mask:
            least = np.maximum(_FIRMLY * distances, _LEAST_MULTIPLIER) if firmly else np.maximum(distances, 0.0)
            return (distances <= _NEAR) & (np.abs(multipliers) > self.slope * least)

        held = self.fixed | binds(self.bound_multipliers, self.bound_distances)
        return self.equality | binds(self.row_multipliers, self.values), held

    def reached(self) -> tuple[Mask, Mask]:
        """The rows and the variables that leave no room for a probe."""
        return self.equality | (self.values <= _NEAR), np.minimum(self._below, self._above) <= _NEAR

    def multipliers(self) -> tuple[Vector, Vector]:
        """In the problem's own units, and 0 for what is not active."""
        rows, held = self.active()
        return np.where(rows, self.row_multipliers / self.row_norms, 0.0), np.where(
            held, self.bound_multipliers / self.units, 0.0
        )


def restricted(jacobian: Entries, rows: Mask, held: Mask) -> Entries:
    return jacobian.chosen(rows[jacobian.rows] & ~held[jacobian.columns])
