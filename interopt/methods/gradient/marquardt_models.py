"""The linearized residuals of LM, and their damped steps. Lengths are measured after scaling by `diagonal`."""

from typing import Any

import numpy as np

from interopt.numerics.arrays import EPSILON, Mask, Matrix, Vector, all_finite, norm
from interopt.numerics.bounds import Bounds
from interopt.numerics.jacobians import is_stored_densely
from interopt.numerics.quadratic_program import model_step

# LSMR ends at this relative error, or after so many iterations. Later steps make up for what it leaves.
_SOLVER_TOLERANCE, _SOLVER_ITERATIONS = 1e-7, 1000
# So many times, the variables that a step takes beyond their bounds are put on them, and the rest solved for again.
_MOST_BOUND_ROUNDS = 3


class DenseModel:
    """By the singular values of the scaled Jacobian."""

    def __init__(self, x: Vector, factor: Any, residuals: Vector, diagonal: Vector, bounds: Bounds) -> None:
        self._x, self._factor, self._residuals, self.diagonal, self._bounds = x, factor, residuals, diagonal, bounds
        self._gradient: Vector = factor.T @ residuals
        self.is_usable = all_finite(self._gradient) and all_finite(diagonal)
        self._free = ~(((x <= bounds.lower) & (self._gradient > 0)) | ((x >= bounds.upper) & (self._gradient < 0)))

    def decompose(self, radius: float, damping: float) -> None:
        """Prepare for steps of about this length. `damping` is that of the last one."""
        directions = self._decomposed(self._factor * self._free / self.diagonal)
        self._directions: Matrix = directions / self.diagonal[:, None] * self._free[:, None]

    def _decomposed(self, scaled: Matrix) -> Matrix:
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        is_significant = values > 10 * EPSILON * values[0]
        self._projections = -(self._residuals @ left) * values * is_significant
        self._squares = np.where(is_significant, values**2, values[0] ** 2 or 1.0)
        return np.asarray(right.T)

    def damping_for(self, radius: float) -> float:
        """Newton's method on the reciprocal of the step's length, which is nearly linear in the damping."""
        damping = 0.0
        for _ in range(30):
            step = self._projections / (self._squares + damping)
            length = norm(step)
            if not length > 1.1 * radius:
                break
            damping += (length / radius - 1) / float(np.sum((step / length) ** 2 / (self._squares + damping)))
        return damping

    def move(self, damping: float) -> Vector:
        move: Vector = self._directions @ (self._projections / (self._squares + damping))
        return move if self._bounds.contain(self._x + move) else self._within_bounds(move, damping)

    def _within_bounds(self, move: Vector, damping: float) -> Vector:
        x, bounds = self._x, self._bounds
        solution = model_step(x, self._gradient, self._directions / np.sqrt(self._squares + damping), bounds)
        return bounds.clip(x + move) - x if solution is None else solution.move

    def gain(self, move: Vector) -> float:
        change = self._factor @ move
        return -float(change @ (2 * self._residuals + change))


class SubspaceModel(DenseModel):
    """For a Jacobian that is too large to factorize: the same, within the span of the gradient and of damped steps
    by LSMR, after Byrd, Schnabel and Shultz 1988.
    """

    def decompose(self, radius: float, damping: float) -> None:
        slopes = self._gradient * self._free / self.diagonal
        spanning = [slopes, self._solved(self._residuals, self._free, damping / 4)]
        if norm(spanning[-1]) > 2 * radius:
            # With this damping or more, no step can leave the trust region.
            most = norm(slopes) / radius
            spanning += [self._solved(self._residuals, self._free, share * most) for share in (1e-2, 1e-4)]
        basis = np.linalg.qr(np.column_stack(spanning))[0] * (self._free / self.diagonal)[:, None]
        self._directions = basis @ self._decomposed(np.column_stack([self._factor @ each for each in basis.T]))

    def _solved(self, residuals: Vector, free: Mask, damping: float) -> Vector:
        """The scaled step of the free variables."""
        from scipy.sparse.linalg import LinearOperator, lsmr

        factor, transposed, units = self._factor, self._factor.T, free / self.diagonal
        scaled = LinearOperator(
            factor.shape, lambda step: factor @ (units * step), lambda rows: units * (transposed @ rows), dtype=float
        )
        limits = {"atol": _SOLVER_TOLERANCE, "btol": _SOLVER_TOLERANCE, "maxiter": _SOLVER_ITERATIONS}
        return np.asarray(lsmr(scaled, -residuals, damping**0.5, conlim=0, **limits)[0])

    def _within_bounds(self, move: Vector, damping: float) -> Vector:
        x, bounds, free = self._x, self._bounds, self._free
        candidates, longest = [bounds.clip(x + move) - x], 1.1 * norm(move * self.diagonal)
        for _ in range(_MOST_BOUND_ROUNDS):
            if not (is_beyond := bounds.clip(x + move) != x + move).any():
                break
            free = free & ~is_beyond
            to_bounds = np.where(free, 0.0, candidates[-1])
            move = to_bounds + self._solved(self._residuals + self._factor @ to_bounds, free, damping) / self.diagonal
            move = move * min(1.0, longest / (norm(move * self.diagonal) or longest))
            candidates.append(bounds.clip(x + move) - x)
        return max(candidates, key=self.gain)


def model_of(x: Vector, factor: Any, residuals: Vector, diagonal: Vector, bounds: Bounds) -> DenseModel:
    return (DenseModel if is_stored_densely(factor) else SubspaceModel)(x, factor, residuals, diagonal, bounds)
