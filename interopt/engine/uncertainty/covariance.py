"""The covariance of the variables, from the curvature of f in the directions that the constraints leave free."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite, norm

ONE_SIGMA = math.erf(math.sqrt(0.5))
# A singular value of a matrix with unit columns is lost in rounding below this.
_LEAST_SINGULAR_VALUE = 1e-11
# The same for a Hessian with a unit diagonal. Along a level valley it curves as much as x is off, which is far more.
_LEAST_EIGENVALUE = 1e-9
# A quantity with a larger share than this along a level direction is undetermined; less may be rounding.
_LEVEL_SHARE = 1e-6
# A variable with a smaller share than this in the free directions is set by the constraints.
_FREE_SHARE = 1e-9


def _no_matrix() -> Matrix:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The variables' standard errors and correlations. NaN stands for one that cannot be given."""

    errors: Vector
    correlations: Matrix
    # Of a fit: its rows, less the parameters that they determine, and the square root of f over that.
    degrees_of_freedom: int
    deviation: float
    # Variables that are fixed, at a bound or set by the constraints, and those that f does not determine.
    held: Mask
    undetermined: Mask
    # The rise of f that is one standard error, and whether it was estimated from the residuals.
    errordef: float = 1.0
    is_estimated: bool = False
    # The covariance is root·rootᵀ. At x + root·w, f has risen by errordef·|w|².
    root: Matrix = field(default_factory=_no_matrix)
    # Columns along which f is level. They are orthonormal when each variable is measured in its `units`.
    level_directions: Matrix = field(default_factory=_no_matrix)
    units: Vector = field(default_factory=lambda: np.zeros(0))
    # The labels of the constraints that hold with equality.
    active: tuple[str, ...] = ()

    @np.errstate(all="ignore")
    def error_of(self, gradient: Vector) -> float:
        """The standard error of a quantity with this gradient. It may have one though its variables have none."""
        gradient = np.where(self.held, 0.0, gradient)
        along_level = norm(gradient @ self.level_directions)
        if not all_finite(gradient) or along_level > 10 * _LEVEL_SHARE * norm(gradient * self.units):
            return math.nan
        return norm(gradient @ self.root)

    def quantile(self, level: float) -> float:
        """Half the width of an interval, in standard errors: by Student's t if the scatter was estimated."""
        if not self.is_estimated:
            from statistics import NormalDist

            return -NormalDist().inv_cdf((1 - level) / 2)
        from scipy.special import stdtrit

        return -float(stdtrit(self.degrees_of_freedom, (1 - level) / 2))

    def interval_rise(self, level: float) -> float:
        """The rise of a profile at the ends of an interval: by the F test or by χ², with one degree of freedom."""
        return self.errordef * self.quantile(level) ** 2

    def region_rise(self, level: float) -> float:
        """The same at the border of a region of two variables, for which both laws have closed forms."""
        chi_square, freedom = -2 * math.log1p(-level), self.degrees_of_freedom
        return self.errordef * (freedom * math.expm1(chi_square / freedom) if self.is_estimated else chi_square)


class Curvature(NamedTuple):
    """Free directions, as columns: those in which a step of 1 makes f rise by 1, and those in which it is level."""

    rising: Matrix
    level: Matrix
    units: Vector


def free_directions(units: Vector, held: Mask, normals: Matrix) -> Matrix:
    """Columns that move no held variable and no active constraint. They are orthonormal in `units`."""
    basis = np.eye(len(units))[:, ~held]
    scaled = (normals * units)[:, ~held]
    if scaled.any():
        lengths = np.linalg.norm(scaled, axis=1)
        _, values, directions = np.linalg.svd(scaled[lengths > 0] / lengths[lengths > 0, None])
        basis = basis @ directions[np.count_nonzero(values > _LEAST_SINGULAR_VALUE) :].T
        basis[np.linalg.norm(basis, axis=1) < _FREE_SHARE] = 0.0
    return np.asarray(units[:, None] * basis)


def _units(lengths: Vector) -> Vector:
    return 1 / np.where(lengths > 0, lengths, 1.0)


def curvature_from_factor(factor: Matrix, held: Mask, normals: Matrix) -> Curvature:
    """For a Hessian of 2·factorᵀ·factor, which is never formed, since that would lose half the digits."""
    factor = np.where(held, 0.0, factor)
    factor = factor if all_finite(factor) else np.zeros_like(factor)
    units = _units(np.linalg.norm(factor, axis=0))
    basis = free_directions(units, held, normals)
    _, values, directions = np.linalg.svd(factor @ basis, full_matrices=False)
    rises = values > _LEAST_SINGULAR_VALUE * values.max(initial=1.0)
    return Curvature(basis @ directions[rises].T / values[rises], basis @ directions[~rises].T, units)


def curvature_from_hessian(hessian: Matrix, held: Mask, normals: Matrix) -> Curvature:
    """A direction in which f curves downward counts as level."""
    half = np.where(held | held[:, None], 0.0, hessian / 2)
    half = half if all_finite(half) else np.zeros_like(half)
    units = _units(np.sqrt(np.abs(np.diag(half))))
    basis = free_directions(units, held, normals)
    values, directions = np.linalg.eigh(basis.T @ half @ basis)
    rises = values > _LEAST_EIGENVALUE * values.max(initial=1.0)
    return Curvature(basis @ directions[:, rises] / np.sqrt(values[rises]), basis @ directions[:, ~rises], units)


@np.errstate(all="ignore")
def uncertainty_of(curvature: Curvature, errordef: float, active: tuple[str, ...]) -> Uncertainty:
    """The uncertainty, but for what only a fit has."""
    rising, level, units = curvature
    held = np.count_nonzero(np.hstack([rising, level]), axis=1) == 0
    undetermined = np.linalg.norm(level, axis=1) > _LEVEL_SHARE * units
    is_known = ~(held | undetermined)
    lengths = np.where(is_known, np.linalg.norm(rising, axis=1), np.nan)
    directions, scale = rising / lengths[:, None], math.sqrt(errordef)
    correlations = np.where(is_known & is_known[:, None], directions @ directions.T, np.nan)
    shown = lengths * scale, correlations, 0, math.nan, held, undetermined
    return Uncertainty(*shown, errordef, False, rising * scale, level, units, active)
