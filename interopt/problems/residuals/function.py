"""A sum of losses of residuals, with the gradient and the linearization that the engine asks of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from interopt.numerics.arrays import Vector, all_finite
from interopt.numerics.jacobians import as_dense, has_finite_cells, is_stored_densely, with_rows_scaled
from interopt.problems import limits
from interopt.problems.residuals.differences import JacobianDifferences
from interopt.problems.residuals.losses import ResidualLoss
from interopt.problems.residuals.patterns import Batch

# Once a step changes f by less than this share, the error of forward differences begins to decide where a run ends.
_NEAR_THE_END = 1e-4
# A residual's weight is at least this share of its weight in reweighted least squares, which is never negative.
_LEAST_WEIGHT = 0.1
# A sparse Jacobian or an operator is made dense up to so many variables and cells, where that is the quicker way.
_DENSE_VARIABLES, _DENSE_CELLS = 150, 1_000_000
# With more rows than this, a QR factorization first saves more than it costs.
_MANY_ROWS = 300
# The residuals of so many points are kept. Their derivatives are nearly always wanted at the latest one.
_KEPT = 3


class ResidualCalls(Protocol):
    """The user's code."""

    @property
    def jacobian(self) -> Callable[[Vector], Any] | None: ...

    @property
    def for_differences(self) -> Batch: ...

    def residuals(self, x: Vector) -> Vector: ...


@dataclass(frozen=True, eq=False)
class Linearization:
    x: Vector
    residuals: Vector
    # An array, a sparse array or an operator.
    jacobian: Any
    is_given: bool
    is_accurate: bool


class ResidualFunction:
    """f is twice SciPy's cost. `scales` are fixed units for the variables, in place of those that LM finds."""

    def __init__(
        self,
        calls: ResidualCalls,
        loss: ResidualLoss,
        differences: JacobianDifferences,
        scales: Vector | None = None,
    ) -> None:
        self.loss, self.scales, self._calls, self._differences = loss, scales, calls, differences
        self.jacobians = 0
        self._kept: dict[bytes, Vector] = {}
        # At the point that a method has last stepped from, and at the latest one of all.
        self._stepped_from: Linearization | None = None
        self._latest: Linearization | None = None
        self._model: tuple[Any, Vector] = (None, np.zeros(0))

    def residuals(self, x: Vector) -> Vector:
        if (found := self._kept.get(key := x.tobytes())) is not None:
            return found
        if self._stepped_from and self._stepped_from.x.tobytes() == key:
            return self._stepped_from.residuals
        self.keep(x, found := self._calls.residuals(x))
        return found

    def keep(self, x: Vector, residuals: Vector) -> None:
        self._kept[x.tobytes()] = residuals
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]

    def value(self, x: Vector) -> float:
        # A loss that levels off has a value even where the residuals have none.
        return self.loss.total(residuals) if all_finite(residuals := self.residuals(x)) else math.nan

    def linearization(self, x: Vector, *, given: bool, accurately: bool = False) -> Linearization:
        """With the user's own Jacobian if that is `given` and finite here, and otherwise by differences."""
        key = x.tobytes()
        for known in (self._latest, self._stepped_from):
            if known and known.x.tobytes() == key and known.is_given == given and known.is_accurate >= accurately:
                return known
        residuals, is_accurate = self.residuals(x), True
        jacobian = self._calls.jacobian(x) if given and self._calls.jacobian else None
        if jacobian is None or not has_finite_cells(jacobian):
            accurately = accurately or self._is_near_the_end(residuals)
            jacobian, is_accurate = self._differences.at(
                self._calls.for_differences, x, residuals, accurately=accurately
            )
        self.jacobians += 1
        self._latest = Linearization(x.copy(), residuals, jacobian, given, is_accurate)
        return self._latest

    def _is_near_the_end(self, residuals: Vector) -> bool:
        if self._latest is None:
            return False
        now, before = self.loss.total(residuals), self.loss.total(self._latest.residuals)
        return abs(now - before) <= _NEAR_THE_END * abs(now)

    def gradient(self, x: Vector, *, given: bool = True, accurately: bool = False) -> Vector:
        if not all_finite(self.residuals(x)):
            return np.full(len(x), np.nan)
        found = self.linearization(x, given=given, accurately=accurately)
        return np.asarray(2 * (found.jacobian.T @ self.loss.slopes(found.residuals)))

    def linearized(self, x: Vector, *, given: bool) -> tuple[Any, Vector]:
        """R and q such that |R·step + q|² models f, but for a constant. R is an array unless the problem is large."""
        if (found := self.linearization(x, given=given)) is not self._stepped_from:
            self._stepped_from, self._model = found, self._model_of(found.jacobian, found.residuals)
        return self._model

    def _model_of(self, jacobian: Any, residuals: Vector) -> tuple[Any, Vector]:
        (rows, size), slopes, weights = jacobian.shape, self.loss.slopes(residuals), self.loss.curvatures(residuals)
        if size <= _DENSE_VARIABLES and rows * size <= _DENSE_CELLS:
            jacobian = as_dense(jacobian)
        if np.ndim(weights):
            reweighted = np.abs(slopes / np.where(residuals == 0, 1.0, residuals))
            roots = np.sqrt(np.fmax(weights, _LEAST_WEIGHT * reweighted))
            jacobian, slopes = with_rows_scaled(jacobian, roots), np.where(roots > 0, slopes / roots, 0.0)
        if not is_stored_densely(jacobian):
            return jacobian, slopes
        if size > limits.MATRIX_VARIABLES:
            from scipy.sparse.linalg import aslinearoperator

            return aslinearoperator(jacobian), slopes
        if rows <= max(_MANY_ROWS, 2 * size):
            return jacobian, slopes
        triangle = np.asarray(np.linalg.qr(np.vstack([jacobian.T, slopes]).T, mode="r"))
        return triangle[:size, :size], triangle[:size, size]
