"""When the barrier weight falls, and when the method has converged."""

from dataclasses import replace

import numpy as np

from interopt.methods.interior.filter import new_filter
from interopt.methods.interior.scaled import ScaledProblem, finite
from interopt.methods.interior.state import Errors, InteriorState
from interopt.methods.point import violations
from interopt.numerics.arrays import EPSILON, Vector, norm_inf

# The weight falls once the errors are within so many times it: to the second share of it, or to its third power.
_SOLVED, _FACTOR, _POWER = 10, 0.2, 1.5
# Errors are relative to the multipliers once their mean exceeds this.
_LARGE_MULTIPLIERS = 100
# The last weight leaves this share of the accuracy as the gap.
_LAST_GAP = 0.2
# The duality gap is asked to be so many times TOL, as a share of f: it falls only as fast as the weight does.
_GAP_IN_TOLERANCES = 1e4
# A large constant in f says nothing of its accuracy, but the run may have begun at the minimum. So the measure is the
# total decrease, down to this share of |f|.
_LEAST_DECREASE = 0.01
# Near f = 0, its accuracy is that of an f of this share of its first slope, or of 1 if that is larger.
_NEAR_ZERO = 1e-5
# An f of so many times that accuracy is small, but not 0, and still has its digits counted.
_SMALL_BUT_REAL = 1e3
# f is known no better than this share of its terms. A weight that aims at more sends the multipliers to infinity.
_ROUNDING_OF_F = 5 * EPSILON
# The violation that may be left, as a share of a row's scaled gradient and in its own units; and rounding.
_FEASIBLE, _ROUNDING = 1e-9, 1e-14
# The scaled slope that may be left, as a share of the multipliers or of 1.
_BALANCED = 1e-7


def stationarity(problem: ScaledProblem, state: InteriorState) -> Vector:
    """The gradient of the Lagrangian."""
    by_rows = problem.jacobian(state.jacobian).transposed_times(problem.multipliers(state), problem.size)
    return problem.gradient(state.point) - by_rows - problem.bound_multipliers(state)


def with_errors(problem: ScaledProblem, state: InteriorState) -> InteriorState:
    scaling = problem.scaling
    primal = norm_inf(violations(state.point.constraints, problem.equality))
    dual = norm_inf(stationarity(problem, state) / scaling.units) / scaling.objective
    return replace(state, errors=Errors(primal, dual, float(state.slacks @ state.duals) / scaling.objective))


def accuracy(state: InteriorState, tolerance: float, first_value: float) -> float:
    """What may be left to gain, in the scaled f."""
    f, factor = state.point.f, state.scaling.objective
    level = min(abs(f), max(abs(first_value - f), _LEAST_DECREASE * abs(f)))
    share, floor = max(_GAP_IN_TOLERANCES * tolerance, EPSILON), _NEAR_ZERO * min(1.0, 1 / factor)
    is_zero = abs(f) <= _SMALL_BUT_REAL * share * floor
    rounding = _ROUNDING_OF_F * float(np.abs(finite(state.point.g)) @ np.abs(state.point.x))
    return factor * max(share * (floor if is_zero else level), rounding)


def last_barrier(state: InteriorState, accuracy: float) -> float:
    return _LAST_GAP * accuracy / max(len(state.slacks), 1)


def lowered(state: InteriorState, last: float) -> InteriorState:
    """The state with the next barrier weight."""
    barrier = max(min(_FACTOR * state.barrier, state.barrier**_POWER), last)
    return replace(state, barrier=barrier, filter=new_filter(state.filter.unit))


def can_lower(state: InteriorState, last: float) -> bool:
    """The last weight follows f, and is not worth a change by less than half."""
    return bool(len(state.slacks)) and state.barrier > 2 * last


def with_next_barrier(problem: ScaledProblem, state: InteriorState, last: float) -> InteriorState:
    """The weight is lowered for as long as the point solves the barrier problem well enough (Fiacco and McCormick)."""
    multipliers = np.abs(np.concatenate([state.duals, state.equality_duals]))
    size = max(1.0, float(multipliers.sum()) / max(len(multipliers), 1) / _LARGE_MULTIPLIERS)
    dual, primal = norm_inf(stationarity(problem, state)), norm_inf(problem.residuals(state.point, state.slacks))
    products = state.slacks * state.duals
    # Rounding keeps the other errors above a weight that is shared among many slacks.
    while can_lower(state, last) and norm_inf(products - state.barrier) / size <= _SOLVED * state.barrier:
        if max(dual / size, primal) > _SOLVED * max(state.barrier, _FEASIBLE):
            break
        state = lowered(state, last)
    return state


def is_feasible(problem: ScaledProblem, state: InteriorState) -> bool:
    scaling, count = problem.scaling, len(problem.equality)
    sizes = np.maximum(scaling.units, np.abs(state.point.x))
    steepness = state.jacobian.scaled(np.ones(count), sizes).row_norms(count)
    allowed = np.maximum(_FEASIBLE * np.minimum(np.maximum(steepness, 1 / scaling.rows), 1.0), _ROUNDING * steepness)
    return not (violations(state.point.constraints, problem.equality) > allowed).any()


def is_balanced(problem: ScaledProblem, state: InteriorState) -> bool:
    size = max(1.0, norm_inf(state.duals), norm_inf(state.equality_duals))
    return norm_inf(stationarity(problem, state)) <= _BALANCED * size


def has_converged(problem: ScaledProblem, state: InteriorState, move: Vector, accuracy: float) -> bool:
    """Whether the total duality gap, and all else that f may yet change by, is within the accuracy.

    `move` is the last Newton step, which is longer than the next would be.
    """
    by_residuals = abs(float(problem.multipliers(state) @ problem.residuals(state.point, state.slacks)))
    by_slope = float(np.abs(stationarity(problem, state)) @ np.abs(move))
    return float(state.slacks @ state.duals) + by_residuals + by_slope <= accuracy and is_feasible(problem, state)
