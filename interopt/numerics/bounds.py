"""Lower and upper limits on the variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interopt.numerics.arrays import EPSILON, Mask, Vector, is_zero


@dataclass(frozen=True, eq=False)
class Bounds:
    """lower <= x <= upper, with infinity where a variable has no bound."""

    lower: Vector
    upper: Vector

    @classmethod
    def none(cls, size: int) -> "Bounds":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @cached_property
    def exist(self) -> bool:
        return not is_zero(np.isfinite(self.lower) | np.isfinite(self.upper))

    @cached_property
    def are_equal(self) -> Mask:
        """Where they fix the variable."""
        return np.equal(self.lower, self.upper)

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.exist else x

    def contain(self, x: Vector) -> bool:
        return not self.exist or bool(((self.lower <= x) & (x <= self.upper)).all())

    def unblocked(self, x: Vector, direction: Vector) -> Vector:
        """The direction, less the components that a bound stops at x."""
        if not self.exist:
            return direction
        return np.where(np.where(direction > 0, x < self.upper, x > self.lower), direction, 0.0)

    def max_step(self, x: Vector, direction: Vector) -> float:
        """The largest t >= 0 for which x + t·direction is within the bounds."""
        if not self.exist:
            return np.inf
        moving = direction != 0
        ahead = np.where(direction > 0, self.upper, self.lower)[moving]
        return max(float(((ahead - x[moving]) / direction[moving]).min(initial=np.inf)), 0.0)

    def snap(self, x: Vector, origin: Vector) -> Vector:
        """x, put exactly on any bound that the step from `origin` has missed or crossed by rounding alone."""
        rounding = 8 * EPSILON * np.abs(x - origin) + 2 * EPSILON * np.abs(x) * (x != origin)
        return np.where(x - self.lower <= rounding, self.lower, np.where(self.upper - x <= rounding, self.upper, x))
