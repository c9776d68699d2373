"""A point at which the problem has been evaluated."""

from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector

NO_CONSTRAINTS: Vector = np.zeros(0)


class Point(NamedTuple):
    """`f` is what the method minimizes: infinity where f is undefined, and with the penalty if there is one.

    `objective` is the same without the penalty. Both are negated for `MAXIMIZE`.
    """

    x: Vector
    f: float
    objective: float
    # Each is wanted at 0 or above, or for an equality at 0.
    constraints: Vector = NO_CONSTRAINTS
    gradient: Vector | None = None
    objective_gradient: Vector | None = None
    jacobian: Matrix | None = None

    @property
    def g(self) -> Vector:
        assert self.gradient is not None, "ask Tools.with_gradient first"
        return self.gradient

    def without_derivatives(self) -> "Point":
        return Point(self.x, self.f, self.objective, self.constraints)


def violations(values: Vector, equality: Mask) -> Vector:
    """By how much each row is violated."""
    return np.where(equality, np.abs(values), np.maximum(-values, 0.0))
