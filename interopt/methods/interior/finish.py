"""The last iterate, put exactly on the bounds that hold it, so that a weight of 0 reads 0."""

from dataclasses import replace

import numpy as np

from interopt.methods.interior.convergence import is_feasible, stationarity
from interopt.methods.interior.scaled import ScaledProblem
from interopt.methods.interior.state import InteriorState
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, all_finite
from interopt.numerics.entries import NO_ENTRIES

# A bound holds a variable that is within so many units of it, if its multiplier is larger than that distance.
_ON_BOUND = 1e-6


def with_balanced_bounds(problem: ScaledProblem, state: InteriorState) -> InteriorState:
    """The state with each active bound's multiplier equal to the slope that is left for it."""
    slacks, duals = state.slacks[problem.of_bounds], state.duals.copy()
    left = problem.inward * stationarity(problem, state)[problem.bounded] * _is_active(problem, state)
    duals[problem.of_bounds] = np.maximum(duals[problem.of_bounds] + left, np.minimum(duals[problem.of_bounds], slacks))
    return replace(state, duals=duals)


def on_active_bounds(problem: ScaledProblem, state: InteriorState, accuracy: float) -> InteriorState:
    """The state as it is, if f, the constraints or a derivative would suffer."""
    is_active, x = _is_active(problem, state), state.point.x.copy()
    x[problem.bounded[is_active]] = problem.limits[is_active]
    if (x == state.point.x).all():
        return state
    point = problem.at(x)
    if point.f < np.inf and not is_feasible(problem, replace(state, point=point)):
        point = _with_rows_kept(problem, state, point, problem.on_variables(is_active.astype(float)) > 0)
    is_as_good = problem.scaling.objective * (point.f - state.point.f) <= accuracy
    if not is_as_good or not is_feasible(problem, replace(state, point=point)):
        return state
    moved = problem.at_point(state, point, state.slacks)
    return moved if all_finite(moved.point.g) and all_finite(moved.jacobian.values) else state


def _is_active(problem: ScaledProblem, state: InteriorState) -> Mask:
    return state.slacks[problem.of_bounds] < np.minimum(_ON_BOUND, state.duals[problem.of_bounds])


def _with_rows_kept(problem: ScaledProblem, state: InteriorState, point: Point, held: Mask) -> Point:
    """The point after the shortest move of the other variables that meets the active rows again."""
    rows = problem.equality | (problem.values(point) < _ON_BOUND)
    jacobian, system = problem.jacobian(state.jacobian), problem.lagrangian.system
    jacobian = jacobian.chosen(rows[jacobian.rows] & ~held[jacobian.columns])
    if system.factorize(NO_ENTRIES, jacobian, np.ones(problem.size), (~rows).astype(float)) is None:
        return point
    wanted = np.where(problem.equality, 0.0, np.maximum(problem.values(point), 0.0)) - problem.values(point)
    move = system.solve(np.concatenate([np.zeros(problem.size), wanted * rows]))[: problem.size]
    return problem.at(problem.moved(point.x, move * ~held))
