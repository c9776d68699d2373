"""Standard errors of fitted parameters, from the Jacobian at the current point."""

import math
from dataclasses import dataclass

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit

# A combination of parameters that the model feels less than this, relatively, is lost in rounding.
_LEAST_SINGULAR_VALUE = 1e-11


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """NaN stands for an error that cannot be given."""

    errors: Vector
    correlations: Matrix
    degrees_of_freedom: int
    # The root of the sum of squares for each degree of freedom.
    deviation: float
    # Parameters that are fixed or at a bound, and those that the data do not determine.
    held: Mask
    undetermined: Mask


@np.errstate(all="ignore")
def uncertainty(fit: Fit, x: Vector, bounds: Bounds) -> Uncertainty:
    """With SIGMA the weights are taken as true standard deviations; without, the scatter is estimated."""
    held = (x <= bounds.lower) | (x >= bounds.upper)
    factor = fit.linearized(x)[0][:, ~held]
    factor = factor if all_finite(factor) else np.zeros_like(factor)
    lengths = np.linalg.norm(factor, axis=0)
    lengths[lengths == 0] = 1.0
    _, values, directions = np.linalg.svd(factor / lengths, full_matrices=False)
    is_felt = values > _LEAST_SINGULAR_VALUE * values.max(initial=0.0)
    undetermined = np.zeros(len(x), bool)
    undetermined[~held] = np.linalg.norm(directions[~is_felt], axis=0) > 1e-6
    root = np.full((len(x), max(int(is_felt.sum()), 1)), np.nan)
    if is_felt.any():
        root[~held] = directions[is_felt].T / values[is_felt] / lengths[:, None]
    root[undetermined] = np.nan
    freedom = len(fit.rows) - int(is_felt.sum())
    deviation = math.sqrt(fit.sum_of_squares(x) / freedom) if freedom else math.nan
    spreads = np.linalg.norm(root, axis=1)
    correlations = (root / spreads[:, None]) @ (root / spreads[:, None]).T
    return Uncertainty(
        spreads * (deviation if fit.sigma is None else 1.0), correlations, freedom, deviation, held, undetermined
    )
