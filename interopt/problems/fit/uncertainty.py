"""Standard errors of fitted parameters, from the Jacobian at the current point."""

import math
from dataclasses import dataclass

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit

# A singular value of the column-scaled Jacobian below this share of the largest is lost in rounding.
_LEAST_SINGULAR_VALUE = 1e-11
# A parameter with a component above this in the Jacobian's null space is undetermined; less may be rounding.
_NULL_SPACE_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The parameters' standard errors and correlations. NaN stands for one that cannot be given."""

    errors: Vector
    correlations: Matrix
    degrees_of_freedom: int
    # The residual standard deviation: sqrt(sum of squares / degrees of freedom).
    deviation: float
    # Parameters that are fixed or at a bound, and those that the data do not determine.
    held: Mask
    undetermined: Mask


@np.errstate(all="ignore")
def uncertainty(fit: Fit, x: Vector, bounds: Bounds) -> Uncertainty:
    """The uncertainty at x. With SIGMA the weights are true standard deviations; without, the scatter is estimated."""
    held = (x <= bounds.lower) | (x >= bounds.upper)
    factor = fit.linearized(x)[0][:, ~held]
    factor = factor if all_finite(factor) else np.zeros_like(factor)
    lengths = np.linalg.norm(factor, axis=0)
    lengths[lengths == 0] = 1.0
    _, values, directions = np.linalg.svd(factor / lengths, full_matrices=False)
    is_significant = values > _LEAST_SINGULAR_VALUE * values.max(initial=0.0)
    undetermined = np.zeros(len(x), bool)
    undetermined[~held] = np.linalg.norm(directions[~is_significant], axis=0) > _NULL_SPACE_SHARE
    root = np.full((len(x), max(int(is_significant.sum()), 1)), np.nan)
    if is_significant.any():
        root[~held] = directions[is_significant].T / values[is_significant] / lengths[:, None]
    root[undetermined] = np.nan
    freedom = len(fit.rows) - int(is_significant.sum())
    deviation = math.sqrt(fit.sum_of_squares(x) / freedom) if freedom else math.nan
    unscaled_errors = np.linalg.norm(root, axis=1)
    correlations = (root / unscaled_errors[:, None]) @ (root / unscaled_errors[:, None]).T
    return Uncertainty(
        unscaled_errors * (deviation if fit.sigma is None else 1.0),
        correlations,
        freedom,
        deviation,
        held,
        undetermined,
    )
