"""The augmented Lagrangian by which CMA-ES ranks its points under constraints, after Atamna, Auger and Hansen.

Unlike a penalty it is smooth at the minimum, and its weights can stay finite, so the distribution need not collapse.
"""

import math
from typing import NamedTuple

import numpy as np

from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector

# The multipliers take this share of the classical step, since the mean is no minimum of the last Lagrangian.
_DAMPED_STEP = 0.2
# A weight rises while its term is below the first multiple of the merit's change, or its constraint changes by less
# than the second share of itself.
_NEGLIGIBLE_TERM, _SLOW_CHANGE = 10.0, 0.2
# Weights that grew for ever, as where the constraints contradict each other, would overflow.
_HEAVIEST = 1e100


class Lagrangian(NamedTuple):
    multipliers: Vector
    weights: Vector
    # The point at the latest mean that had a value.
    centre: Point

    @classmethod
    def balanced(cls, points: list[Point]) -> "Lagrangian":
        """One whose terms vary over these points as f does. All of them have a value."""
        values, constraints = np.array([each.f for each in points]), np.array([each.constraints for each in points])
        spread, spreads = float(np.ptp(values)) or 1.0, np.ptp(constraints, axis=0)
        weights = np.minimum(spread / np.where(spreads > 0, spreads, 1.0) ** 2, _HEAVIEST)
        return cls(np.zeros(len(weights)), weights, points[0])

    def merits(self, values: Vector, constraints: Matrix, equality: Mask) -> Vector:
        """For points with these values of f, and a row of constraints each."""
        # An inequality that holds with room to spare adds a constant.
        slack = np.where(equality, constraints, np.minimum(constraints, self.multipliers / self.weights))
        return np.asarray(values + (slack * (self.weights / 2 * slack - self.multipliers)).sum(axis=1))

    def updated(self, centre: Point, equality: Mask) -> "Lagrangian":
        """The Lagrangian after the mean has moved to this point."""
        old, new, size = self.centre.constraints, centre.constraints, len(centre.x)
        before, after = self.merits(np.array([self.centre.f, centre.f]), np.array([old, new]), equality)
        multipliers = self.multipliers - _DAMPED_STEP * self.weights * new
        is_light = (self.weights * new**2 < _NEGLIGIBLE_TERM * abs(after - before) / size) | (
            np.abs(new - old) < _SLOW_CHANGE * np.abs(old)
        )
        factor = 2 ** (1 / math.sqrt(size))
        weights = np.minimum(self.weights * np.where(is_light, factor**0.25, 1 / factor), _HEAVIEST)
        is_active = equality | (self.weights * new < self.multipliers)
        return Lagrangian(
            np.where(equality, multipliers, np.maximum(multipliers, 0.0)),
            np.where(is_active, weights, self.weights),
            centre,
        )
