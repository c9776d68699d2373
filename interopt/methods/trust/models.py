"""The models that a state implies."""

import math

import numpy as np

from interopt.methods.trust import noise
from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import EPSILON, Indices, Matrix, Vector
from interopt.numerics.kriging import HillyKriging, Kriging

# The cost of a fit grows with the cube of the number of points.
_MOST_POINTS = 72
# The radius lies between these shares of the length: the models reach across the region, and keep some remainder.
_LEAST_REACH, _MOST_REACH = 1e-3, 1.0
# Larger outputs are cut off, so that their differences do not overflow.
_LARGEST = 1e250
# The knees that are tried, as shares of the highest rise of f; and the log-likelihood that one must gain.
_KNEES, _KNEE_COST = 10.0 ** -np.arange(12.0), 1.0


def points_wanted(state: TrustState) -> int:
    """How many of the nearest calls are fitted: half as many again as a quadratic needs, and more under noise."""
    size = len(state.point.x)
    wanted = (3 * (size + 1) * (size + 2) // 4 + 4) * (2 if state.noise.any() else 1)
    wanted = _MOST_POINTS if state.is_measured else wanted
    return max(min(wanted, _MOST_POINTS), 2 * size + 2)


class Models:
    """Of f and of each constraint, as functions of z, where x = point.x + frame·z.

    `fit` is of the changes from `base`, the outputs at the point. Those of f may be compressed.
    """

    def __init__(self, state: TrustState, count: int = 0) -> None:
        """`count` is the number of nearest calls to fit, if not the usual one."""
        self.state, self.centre = state, state.point.x
        self.length = min(max(state.length, state.radius / _MOST_REACH), state.radius / _LEAST_REACH)
        # The region is |z| <= reach.
        self.frame, self.reach = state.axes * self.length, state.radius / self.length
        self._inverse_frame = np.linalg.inv(self.frame)
        zs = self.z(state.xs)
        self.used: Indices = np.argsort((zs * zs).sum(axis=1), kind="stable")[: count or points_wanted(state)]
        self.outputs = np.clip(state.outputs[self.used], -_LARGEST, _LARGEST)
        errors = noise.errors(state, self.outputs)
        self.base: Vector = self.outputs[0]
        self.errors: Vector = errors[0]
        changes = self.outputs - self.base
        kind = HillyKriging if state.is_measured else Kriging
        self.fit = kind(zs[self.used], changes, errors, self._amplitudes(changes, errors), self.reach)
        self._knee = math.inf
        if len(self.used) > len(self.centre) + 2 and not state.noise[0, 0]:
            self._compress(changes)

    @property
    def is_rough(self) -> bool:
        """Whether any output has shown rounding or noise."""
        return bool((self.errors > EPSILON * np.abs(self.base)).any())

    def _amplitudes(self, changes: Matrix, errors: Matrix) -> Vector:
        """Those of the state at the present length, guessed where it has none, and within reason of the data."""
        sizes, known = np.maximum(np.abs(changes), errors).max(axis=0), self.state.amplitudes
        sizes[sizes < 1 / _LARGEST] = 1.0
        amplitudes = np.where(known > 0, known * (self.length / self.state.length) ** 2, sizes / self.reach**2)
        return np.clip(amplitudes, 1e-40 * sizes, 1e12 * sizes)

    def _compress(self, changes: Matrix) -> None:
        """Fit the logarithm of the rises of f beyond a knee, if that makes the data more likely (Box and Cox 1964).

        Otherwise one huge value, as on the wall of an exponential, would swamp all the others.
        """
        rises, size = changes[:, 0], len(self.centre)
        lowest = max(np.sort(np.abs(rises))[size // 2 + 1], -2 * rises.min(), 100 * self.errors[0])
        knees = (top := rises.max()) * _KNEES
        if not len(knees := knees[knees > lowest]):
            return
        logarithms, freedom = np.log1p(rises[:, None] / knees), len(rises) - size - 1
        misfits = self.fit.misfits(np.column_stack([rises, logarithms * knees]) / top)
        costs = freedom / 2 * np.log(np.maximum(misfits, 1e-300))
        costs[1:] += freedom * logarithms.mean(axis=0) + _KNEE_COST
        if best := int(costs.argmin()):
            self._knee = float(knees[best - 1])
            self.fit.refit(np.column_stack([logarithms[:, best - 1] * self._knee, changes[:, 1:]]))

    def _expanded(self, changes: Matrix) -> Matrix:
        if self._knee < math.inf:
            changes[:, 0] = self._knee * np.expm1(np.minimum(changes[:, 0] / self._knee, 100.0))
        return changes

    def z(self, xs: Matrix) -> Matrix:
        return (xs - self.centre) @ self._inverse_frame.T

    def x(self, zs: Matrix) -> Matrix:
        return self.centre + zs @ self.frame.T

    def changes(self, zs: Matrix) -> Matrix:
        """The predicted outputs less `base`, a row for each row of `zs`."""
        return self._expanded(self.fit.mean(zs))

    def rises(self, zs: Matrix) -> Matrix:
        """The predicted outputs, but with f less its base, so that its small changes keep their digits."""
        outputs = self.changes(zs)
        outputs[:, 1:] += self.base[1:]
        return outputs

    def deviations(self, zs: Matrix, *, of_change: bool = False) -> Matrix:
        """The standard deviations of the predicted outputs, or of their changes from the point."""
        deviations = self.fit.deviation(zs, of_change=of_change)
        deviations[:, 0] *= 1 + self.changes(zs)[:, 0] / self._knee
        return deviations

    def smoothed(self) -> Matrix:
        """The outputs of the calls in `used`, without their noise."""
        return np.where(self.state.noise.any(axis=0), self.base + self._expanded(self.fit.smoothed), self.outputs)

    def updated(self, xs: Matrix, outputs: Matrix) -> Matrix:
        """New calls' outputs without their noise: between the prediction and the call, nearer the surer of the two."""
        zs = self.z(xs)
        errors = np.hypot(self.state.noise[0], self.state.noise[1] * outputs)
        total, surprises = np.hypot(errors, self.deviations(zs)), outputs - self.base - self.changes(zs)
        # Noise explains only so much, however sure the models were.
        shares = np.divide(errors, total, out=np.zeros_like(errors), where=errors > 0) ** 2
        return np.asarray(outputs - np.clip(shares * surprises, -3 * errors, 3 * errors))
