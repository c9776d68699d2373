"""The losses of SciPy's `least_squares` that FIT lacks, in the form of those that it has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from interopt.numerics.arrays import Matrix, Vector
from interopt.problems.fit.loss import SoftL1, Squares
from interopt.problems.formula.graph import Value


class ResidualLoss(Protocol):
    """f as a function of the residuals u, with half its first and second derivatives by each."""

    def total(self, u: Vector) -> float: ...

    def slopes(self, u: Vector) -> Vector: ...

    def curvatures(self, u: Vector) -> Value: ...


@dataclass(frozen=True)
class Huber:
    """The square within the scale, and a straight line beyond it."""

    scale: float

    def total(self, u: Vector) -> float:
        inner = self.slopes(u)
        return float(inner @ (2 * u - inner))

    def slopes(self, u: Vector) -> Vector:
        return np.clip(u, -self.scale, self.scale)

    def curvatures(self, u: Vector) -> Value:
        return 1.0 * (np.abs(u) <= self.scale)


@dataclass(frozen=True)
class Cauchy:
    """Grows with the logarithm far beyond the scale."""

    scale: float

    def total(self, u: Vector) -> float:
        return self.scale**2 * float(np.log1p((u / self.scale) ** 2).sum())

    def slopes(self, u: Vector) -> Vector:
        return u / (1 + (u / self.scale) ** 2)

    def curvatures(self, u: Vector) -> Value:
        weights = 1 / (1 + (u / self.scale) ** 2)
        return weights * (2 * weights - 1)


@dataclass(frozen=True)
class Arctan:
    """Levels off far beyond the scale."""

    scale: float

    def total(self, u: Vector) -> float:
        return self.scale**2 * float(np.arctan((u / self.scale) ** 2).sum())

    def slopes(self, u: Vector) -> Vector:
        return u / (1 + (u / self.scale) ** 4)

    def curvatures(self, u: Vector) -> Value:
        weights = 1 / (1 + (u / self.scale) ** 4)
        return weights * (4 * weights - 3)


@dataclass(frozen=True)
class GivenLoss:
    """`rho` takes the squares of the scaled residuals, and returns three rows: its values and two derivatives."""

    rho: Callable[[Vector], Matrix]
    scale: float

    def total(self, u: Vector) -> float:
        return self.scale**2 * float(self.rho((u / self.scale) ** 2)[0].sum())

    def slopes(self, u: Vector) -> Vector:
        return np.asarray(u * self.rho((u / self.scale) ** 2)[1])

    def curvatures(self, u: Vector) -> Value:
        squares = (u / self.scale) ** 2
        _, first, second = self.rho(squares)
        return first + 2 * squares * second


NAMED_LOSSES: dict[str, Callable[[Any], ResidualLoss]] = {
    "linear": lambda scale: Squares(),
    "huber": Huber,
    "soft_l1": SoftL1,
    "cauchy": Cauchy,
    "arctan": Arctan,
}
