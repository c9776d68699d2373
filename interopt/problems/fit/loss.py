"""Losses: how a value u for each row adds up to f.

f is on the scale of -2 log L, so that its rise by 1 is one standard error. Slopes and curvatures are halved, which
makes them u and 1 for least squares.
"""

import math
from dataclasses import dataclass

import numpy as np

from interopt.numerics.arrays import Vector
from interopt.problems.formula.graph import Value


class Squares:
    """u is the residual."""

    def terms(self, u: Vector) -> Vector:
        return u * u

    def total(self, u: Vector) -> float:
        return float(u @ u)

    def slopes(self, u: Vector) -> Vector:
        return u

    def curvatures(self, u: Vector) -> Value:
        return 1.0


class _Summed:
    def terms(self, u: Vector) -> Vector:
        raise NotImplementedError

    def total(self, u: Vector) -> float:
        return float(self.terms(u).sum())


@dataclass(frozen=True)
class SoftL1(_Summed):
    """u is the residual, which counts by its square well within the scale, and by its size far beyond it."""

    scale: float

    def terms(self, u: Vector) -> Vector:
        return np.asarray(2 * u * (u / (1 + np.hypot(1.0, u / self.scale))))

    def slopes(self, u: Vector) -> Vector:
        return np.asarray(u / np.hypot(1.0, u / self.scale))

    def curvatures(self, u: Vector) -> Value:
        return np.hypot(1.0, u / self.scale) ** -3

    def log_normalizer(self, variance: float) -> float:
        """The logarithm of the integral of exp(-term / (2 variance)) over u."""
        from scipy.special import k1e

        return math.log(2 * self.scale * k1e(self.scale**2 / variance))


@dataclass(frozen=True, eq=False)
class Deviance(_Summed):
    """u is the expected count, which may be 0 only where none was counted."""

    counts: Vector

    def terms(self, u: Vector) -> Vector:
        counts, excess = self.counts, (u - self.counts) / self.counts
        # Near the count, log1p keeps the digits that cancel. Far below it, the excess has lost those of u.
        logarithm = np.where(excess > -0.5, np.log1p(excess), np.log(u / counts))
        return 2 * np.where(counts > 0, counts * (excess - logarithm), np.where(u < 0, np.nan, u))

    def slopes(self, u: Vector) -> Vector:
        return np.where(self.counts > 0, (u - self.counts) / u, 1.0)

    def curvatures(self, u: Vector) -> Value:
        return np.where(self.counts > 0, self.counts / u / u, 0.0)

    def information(self, u: Vector) -> Vector:
        """The curvature that is expected of such counts, after Fisher. Unlike the true one, empty bins have some."""
        return np.where(u > np.finfo(float).tiny, 1 / u, 0.0)


class LogLikelihood(_Summed):
    """u is the row's log-likelihood."""

    def terms(self, u: Vector) -> Vector:
        return -2 * u

    def slopes(self, u: Vector) -> Vector:
        return np.full(len(u), -1.0)

    def curvatures(self, u: Vector) -> Value:
        return 0.0


Loss = Squares | SoftL1 | Deviance | LogLikelihood
