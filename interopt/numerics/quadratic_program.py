"""The step to the minimum of a quadratic model under linear constraints, by DAQP.

The model's inverse Hessian is factor·factorᵀ. With move = factor·z its curvature in z is the identity, so the
task is to find the feasible z nearest to the free minimum.
"""

from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Matrix, Vector, all_finite, norm, norm_inf
from interopt.numerics.bounds import Bounds

# Stands for a missing limit in the problem given to DAQP, whose size is 1.
_INFINITY = 1e20
# Tried in turn: with nearly dependent constraints, rounding alone can make the tightest one infeasible.
_FEASIBILITY_TOLERANCES = (1e-14, 1e-11, 1e-8)
# DAQP's flag for a solution within the tolerance. Its other positive flags allow a violation of any size.
_OPTIMAL = 1
_NO_MULTIPLIERS: Vector = np.zeros(0)


class LinearConstraints(NamedTuple):
    """low <= matrix·move <= high"""

    matrix: Matrix
    low: Vector
    high: Vector


class QPSolution(NamedTuple):
    """The step to the model's minimum: move = factor·z."""

    z: Vector
    move: Vector
    # One for each linear constraint; positive where its lower limit is active, negative where its upper one is.
    multipliers: Vector


def nearest_point(target: Vector, rows: Matrix, low: Vector, high: Vector) -> tuple[Vector, Vector] | None:
    """The z nearest to `target` with low <= rows·z <= high, and the multipliers; None if there is none."""
    import daqp

    lengths = np.linalg.norm(rows, axis=1)
    if not (all_finite(lengths) and all_finite(target)) or (((low > 0) | (high < 0)) & (lengths == 0)).any():
        return None
    used = (lengths > 0) & (np.isfinite(low) | np.isfinite(high))
    rows, low, high = rows[used] / lengths[used, None], low[used] / lengths[used], high[used] / lengths[used]
    # DAQP's tolerances are absolute, so the problem is scaled to size 1.
    unit = max(norm(target), norm_inf(np.maximum(low, 0)), norm_inf(np.minimum(high, 0)))
    multipliers = np.zeros(len(used))
    if not unit or not used.any():
        return target, multipliers
    upper, lower = (np.clip(end / unit, -_INFINITY, _INFINITY) for end in (high, low))
    # Equalities go in as two-sided inequalities, in which form DAQP tolerates redundant ones.
    senses = np.zeros(len(rows), np.intc)
    for tolerance in _FEASIBILITY_TOLERANCES:
        z, _, flag, details = daqp.solve(
            np.eye(len(target)),
            -target / unit,
            np.ascontiguousarray(rows),
            upper,
            lower,
            senses.copy(),
            primal_tol=tolerance,
            iter_limit=1000 + 10 * len(rows),
        )
        if flag > 0 and all_finite(z) and (flag == _OPTIMAL or _is_within(rows @ z, lower, upper)):
            multipliers[used] = -unit * details["lam"] / lengths[used]
            return unit * np.asarray(z), multipliers
    return None


def _is_within(values: Vector, lower: Vector, upper: Vector) -> bool:
    return norm_inf(values - np.clip(values, lower, upper)) <= _FEASIBILITY_TOLERANCES[-1]


def model_step(
    x: Vector, gradient: Vector, factor: Matrix, bounds: Bounds, linear: LinearConstraints | None = None
) -> QPSolution | None:
    """The step from x that minimizes the model within the bounds and `linear`; None if none is feasible."""
    z = -gradient.dot(factor)
    move = factor.dot(z)
    if linear is None and (not bounds.exist or bounds.contain(x + move)):
        return QPSolution(z, move, _NO_MULTIPLIERS)
    rows, low, high = factor, bounds.lower - x, bounds.upper - x
    if linear is not None:
        rows = np.vstack([factor, linear.matrix @ factor])
        low, high = np.concatenate([low, linear.low]), np.concatenate([high, linear.high])
    found = nearest_point(z, rows, low, high)
    if found is None:
        return None
    z, multipliers = found
    bound_multipliers, low, high = multipliers[: len(x)], low[: len(x)], high[: len(x)]
    move = np.where(bound_multipliers > 0, low, np.where(bound_multipliers < 0, high, np.clip(factor @ z, low, high)))
    return QPSolution(z, move, multipliers[len(x) :])
