"""The Lagrangian's curvature in the directions that the firmly active constraints leave free.

With all Hessians at hand, the inertia of the KKT matrix tells of every such direction, and inverse iteration finds the
flattest. Without them, differences of gradients give the curvature in a Krylov subspace.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from interopt.engine.derivatives.lagrangian import has_all_hessians
from interopt.engine.verdict.sparse.conditions import Conditions, restricted
from interopt.engine.verdict.thresholds import SHORT_STEP
from interopt.errors import HessianError, UserError
from interopt.methods.interior.scaled import finite
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm, norm_inf
from interopt.numerics.entries import NO_ENTRIES, Entries
from interopt.numerics.kkt import KKTSystem

# So much of the largest curvature is added to all, so that a level direction is no singularity.
_LEAST_SHIFT = 1e-11
# The shift grows by this factor, so many times, until no direction curves downward.
_SHIFT_GROWTH, _MOST_SHIFTS = 10, 24
# The size of the subspace: by inverse iteration, and from gradients.
_INVERSE_ITERATIONS, _KRYLOV_DIRECTIONS = 8, 60
# A vector that has shrunk to this share is rounding, and so is one that leaves the active constraints by it.
_LOST = 1e-6
# A curvature below this share of the largest is lost in rounding.
FLAT = 1e-13
# So many of the flattest directions are probed.
_FLATTEST = 3


class Curvature:
    """`downward` counts the directions of negative curvature: of all if `is_complete`, or else among `measured`.

    Unless it `frees_weak` constraints, all that the point touches are held, with a multiplier or without.
    """

    def __init__(self, conditions: Conditions, *, frees_weak: bool = True) -> None:
        self._conditions, self._system = conditions, KKTSystem()
        self.rows, self.held = conditions.active(firmly=True) if frees_weak else conditions.reached()
        self._jacobian = restricted(conditions.jacobian, self.rows, self.held)
        self._random = np.random.default_rng(1976)
        self.hessian: Entries | None = None
        # A row that is left out still needs a pivot.
        self._unused = (~self.rows).astype(float)
        # `unit` is the size of the largest curvature.
        self.downward, self.unit = 0, 1.0
        if has_all_hessians(conditions.evaluator.problem):
            # A Hessian that fails, or is too large to factorize, is no worse than none.
            with suppress(UserError, HessianError):
                self._factorize()
        self.is_complete = self.hessian is not None
        if self.is_complete:
            basis = self._krylov_basis(self._solved(self._random_move()), self._solved, _INVERSE_ITERATIONS)
            products = np.array([self.times(each) for each in basis]).reshape(basis.shape)
        else:
            basis, products = self._by_gradients()
        values, vectors = np.linalg.eigh((products @ basis.T + basis @ products.T) / 2)
        self.measured, self.values, directions = len(values), values, vectors.T @ basis
        if self.is_complete:
            self.newton_step = (
                -self._solved(conditions.residual) / self.unit if len(basis) else np.zeros(conditions.size)
            )
        else:
            self.unit = max(norm_inf(values), conditions.slope) or 1.0
            self.downward = int((values < -_LOST * self.unit).sum())
            self.newton_step = (
                -((directions @ conditions.residual) / (np.abs(values) + _LEAST_SHIFT * self.unit)) @ directions
            )
        self.newton_gain = max(-float(conditions.residual @ self.newton_step) / 2, 0.0)
        # The Newton step points along an inflection or an asymptote, and a random direction meets any kink.
        generic = self._solved(self._random_move()) + basis[-1] if len(basis) else self.newton_step
        others = [each for each in (self.newton_step, generic) if self._is_free(each)]
        self.directions = [each / norm_inf(each) for each in (*directions[:_FLATTEST], *others)]

    def times(self, move: Vector) -> Vector:
        """The Hessian times a move; from gradients, times what the bounds allow of it."""
        if self.hessian is not None:
            return self.hessian.symmetric_times(move)
        conditions, bounds = self._conditions, self._conditions.evaluator.problem.bounds
        step = SHORT_STEP / (norm_inf(move) or 1.0)
        ahead, behind = (bounds.clip(conditions.x + way * step * move * conditions.units) for way in (1, -1))
        if bounds.contain(conditions.x + step * move * conditions.units):
            here = conditions.residual + conditions.bound_multipliers
            return finite((self._slope_at(ahead) - here) / step)
        # Each variable moves the way in which it has room.
        forward = np.abs(ahead - conditions.x) >= np.abs(behind - conditions.x)
        slopes = (
            self._slope_at(np.where(forward, ahead, conditions.x)),
            self._slope_at(np.where(forward, conditions.x, behind)),
        )
        return finite((slopes[0] - slopes[1]) / step)

    def _slope_at(self, x: Vector) -> Vector:
        conditions = self._conditions
        gradient, jacobian = conditions.derivatives_at(x)
        return gradient - jacobian.transposed_times(conditions.row_multipliers / conditions.row_norms, conditions.size)

    def _factorize(self) -> None:
        conditions = self._conditions
        weights = -conditions.row_multipliers / conditions.row_norms
        hessian = conditions.evaluator.hessian_entries(conditions.x, 1.0, weights).scaled(
            conditions.units, conditions.units
        )
        free = hessian.chosen(~self.held[hessian.rows] & ~self.held[hessian.columns])
        if not all_finite(free.values):
            return
        self.unit = norm_inf(free.values) or conditions.slope or 1.0
        free = free._replace(values=free.values / self.unit)
        for power in range(_MOST_SHIFTS):
            shift = np.where(self.held, 1.0, _LEAST_SHIFT * _SHIFT_GROWTH**power)
            downward = self._system.factorize(free, self._jacobian, shift, self._unused)
            self.downward = self.downward or downward or 0
            if downward == 0:
                self.hessian = hessian._replace(values=finite(hessian.values))
                return

    def _by_gradients(self) -> tuple[Matrix, Matrix]:
        conditions, products = self._conditions, []
        if self._system.factorize(NO_ENTRIES, self._jacobian, np.ones(conditions.size), self._unused) is None:
            return np.zeros((0, conditions.size)), np.zeros((0, conditions.size))

        def following(direction: Vector) -> Vector:
            products.append(self.times(direction))
            return self._solved(products[-1])

        downhill, other = self._solved(conditions.residual), self._solved(self._random_move())
        first = (
            downhill / norm(downhill) + _LOST**0.5 * other / norm(other) if downhill.any() and other.any() else other
        )
        basis = self._krylov_basis(first, following, _KRYLOV_DIRECTIONS)
        return basis, np.array(products).reshape(basis.shape)

    def _krylov_basis(self, vector: Vector, following: Callable[[Vector], Vector], most: int) -> Matrix:
        basis = np.zeros((0, len(vector)))
        while len(basis) < most:
            length = norm(vector)
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            if not norm(vector) > _LOST * length or not self._is_free(vector):
                break
            basis = np.vstack([basis, vector / norm(vector)])
            vector = following(basis[-1])
        return basis

    def _is_free(self, move: Vector) -> bool:
        return norm(self._jacobian.times(move, self._conditions.count)) < _LOST * norm(move)

    def _solved(self, vector: Vector) -> Vector:
        """The free move that the factorized matrix turns into the vector."""
        right = np.concatenate([vector * ~self.held, np.zeros(self._conditions.count)])
        return finite(self._system.solve(right)[: len(vector)]) * ~self.held

    def _random_move(self) -> Vector:
        return self._random.standard_normal(self._conditions.size)
