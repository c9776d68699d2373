"""The first iterate: inside the bounds, with slacks and multipliers."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from interopt.methods.interior.filter import measured, new_filter
from interopt.methods.interior.scaled import ScaledProblem, evened, scaling_at
from interopt.methods.interior.secants import no_secants
from interopt.methods.interior.state import InteriorState
from interopt.methods.point import Point
from interopt.methods.tools import Lagrangian
from interopt.numerics.arrays import Vector, all_finite, norm_inf
from interopt.numerics.bounds import Bounds
from interopt.numerics.entries import NO_ENTRIES

# A cold start has this barrier weight, and lies this far inside, in units or as a share of the range.
FIRST_BARRIER, _PUSH = 0.1, 1e-2
# Where f is undefined so far inside, these shares of the way are tried.
_SHORTER_PUSHES = (1.0, 1e-2, 1e-5)
# Least squares gives huge multipliers where the constraints are nearly dependent. None are better.
_LARGEST_ESTIMATE = 1e3
# A slack where x could not be moved off its bound.
_LEAST_SLACK = 1e-12


def first_state(
    lagrangian: Lagrangian, bounds: Bounds, at: Callable[[Vector], Point], point: Point, units: Vector, barrier: float
) -> InteriorState:
    """A smaller barrier weight than the first makes a warm start, which stays closer to the point."""
    units = evened(units)
    push = _PUSH * math.sqrt(barrier / FIRST_BARRIER)
    point, jacobian = lagrangian.linearized(_inside(bounds, at, point, units, push))
    scaling = scaling_at(point, jacobian, units)
    problem = ScaledProblem(lagrangian, bounds, at, scaling)
    distances, values = problem.distances(point.x), problem.values(point)[problem.inequality]
    slacks = np.concatenate([np.maximum(distances, _LEAST_SLACK), np.maximum(values, push)])
    is_known = lagrangian.has_objective_hessian and not lagrangian.rows_without_hessian.any()
    state = InteriorState(
        point,
        jacobian,
        scaling,
        slacks,
        np.ones(len(slacks)) if barrier == FIRST_BARRIER else barrier / slacks,
        np.zeros(int(problem.equality.sum())),
        barrier,
        new_filter(max(1.0, measured(problem, point, slacks, barrier).infeasibility)),
        None if is_known else no_secants(problem.size, has_objective_hessian=lagrangian.has_objective_hessian),
    )
    return with_estimated_multipliers(problem, state)


def with_estimated_multipliers(problem: ScaledProblem, state: InteriorState) -> InteriorState:
    """The equalities' multipliers by least squares."""
    state = replace(state, equality_duals=np.zeros(len(state.equality_duals)))
    if not len(state.equality_duals):
        return state
    system, jacobian = problem.lagrangian.system, problem.jacobian(state.jacobian)
    slope = problem.gradient(state.point) - problem.bound_multipliers(state)
    slope = slope - jacobian.transposed_times(problem.multipliers(state), problem.size)
    if system.factorize(NO_ENTRIES, jacobian, np.ones(problem.size), problem.inequality.astype(float)) is None:
        return state
    found = system.solve(np.concatenate([slope, np.zeros(len(problem.equality))]))[problem.size :][problem.equality]
    is_sensible = all_finite(found) and norm_inf(found) <= _LARGEST_ESTIMATE
    return replace(state, equality_duals=found) if is_sensible else state


def _inside(bounds: Bounds, at: Callable[[Vector], Point], point: Point, units: Vector, push: float) -> Point:
    for share in _SHORTER_PUSHES:
        margin = share * push * np.minimum(np.maximum(units, np.abs(point.x)), bounds.upper - bounds.lower)
        x = np.clip(point.x, bounds.lower + margin, bounds.upper - margin)
        if (x == point.x).all():
            break
        if (inside := at(x)).f < math.inf:
            return inside
    return point
