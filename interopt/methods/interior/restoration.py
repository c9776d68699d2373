"""Restoration of feasibility: damped Newton steps on half the sum of the squared residuals, within a barrier.

For given x the best slacks of the rows are known in closed form, so the search is in x alone.
"""

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from interopt.methods.interior.filter import boundary_fraction
from interopt.methods.interior.newton import NewtonSystem, centred, longest_step
from interopt.methods.interior.scaled import DAMPING, ScaledProblem
from interopt.methods.interior.state import InteriorState, Restoration, StepKind, StepRecord
from interopt.methods.point import Point, violations
from interopt.numerics.arrays import Vector, norm_inf

# The barrier's weight is at most so many times the mean squared violation, and falls by this factor when it binds.
# With much less, the steps jam against the bounds.
_BARRIER_RATIO, _BARRIER_FACTOR = 3, 0.1
# Levenberg and Marquardt's damping, as a multiple of the largest violation: at first, its range, and its factor.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING, _DAMPING_FACTOR = 1e-3, 1e-12, 1e6, 10
# The violation is stationary if a step promises less than this share of the sum.
_NO_GAIN = 1e-8
_ARMIJO, _MOST_HALVINGS = 1e-4, 30
# A stationary point may be a saddle, so the search is shaken so often, by so many units.
_MOST_PERTURBATIONS, _PERTURBATION = 3, 0.03


class Finding(Enum):
    MOVED = auto()
    # The violation has no slope and no downward curvature, as far as that is known.
    LEAST = auto()
    STUCK = auto()


def begun(problem: ScaledProblem, state: InteriorState, infeasibility: float) -> InteriorState:
    barrier = _most_barrier(problem, state.point)
    duals = barrier / _largest_violation(problem, state.point) / state.slacks
    return replace(state, duals=duals, restoration=Restoration(infeasibility, barrier, _FIRST_DAMPING))


def restoring_step(problem: ScaledProblem, state: InteriorState) -> tuple[InteriorState, Finding]:
    """The merit function is divided by the largest violation, which keeps the multipliers near 1."""
    assert state.restoration is not None
    softness, restoration = _largest_violation(problem, state.point), state.restoration
    restoration = restoration._replace(barrier=min(restoration.barrier, _most_barrier(problem, state.point)))
    barrier = restoration.barrier / softness
    slacks = _slacks(problem, state.point, state.slacks, restoration.barrier)
    residuals = problem.residuals(state.point, slacks)
    duals = np.concatenate([state.duals[problem.of_bounds], barrier / slacks[problem.of_rows]])
    state = replace(
        state,
        slacks=slacks,
        duals=centred(duals, slacks, barrier),
        equality_duals=-residuals[problem.equality] / softness,
        restoration=restoration,
    )
    hessian = problem.hessian(state, 0.0)
    system = NewtonSystem(problem, state, hessian, np.zeros(problem.size), softness)
    # Far from a minimum of the violation its Hessian is seldom definite, and Gauss and Newton's step is the better one.
    if is_indefinite := not system.has_right_inertia(restoration.damping):
        system = NewtonSystem(
            problem, state, hessian._replace(values=0 * hessian.values), np.zeros(problem.size), softness
        )
        if not system.has_right_inertia(restoration.damping):
            return state, Finding.STUCK
    direction = system.direction(barrier, residuals)
    changes = problem.jacobian(state.jacobian).times(direction.x, len(residuals))
    by_bounds = (problem.barrier_slopes(slacks) * direction.slacks)[problem.of_bounds].sum()
    slope, squares = float(residuals @ changes + restoration.barrier * by_bounds), float(residuals @ residuals)
    gap = restoration.barrier * len(slacks)
    if max(-slope, gap) <= _NO_GAIN * squares and restoration.damping <= _FIRST_DAMPING:
        return _at_stationary_point(problem, state, is_saddle=is_indefinite)
    fraction, here = boundary_fraction(barrier), _merit(problem, state.point, slacks, restoration.barrier)
    length = longest = longest_step(slacks[problem.of_bounds], direction.slacks[problem.of_bounds], fraction)
    if -slope <= max(gap, _NO_GAIN * squares):
        restoration = restoration._replace(barrier=_BARRIER_FACTOR * restoration.barrier)
    for _ in range(_MOST_HALVINGS):
        point = problem.at(problem.moved(state.point.x, length * direction.x))
        stepped = _slacks(problem, point, slacks + length * direction.slacks, barrier * softness)
        allowed = here + _ARMIJO * length * slope + _NO_GAIN * _ARMIJO * squares
        if _merit(problem, point, stepped, barrier * softness) <= allowed:
            break
        length /= 2
    else:
        return _perturbed(problem, state) or state, Finding.STUCK if _has_been_shaken(state) else Finding.MOVED
    damping = restoration.damping * (1 / _DAMPING_FACTOR if length == 1 else min(longest / length, _DAMPING_FACTOR))
    after = replace(
        problem.at_point(state, point, stepped),
        duals=state.duals + longest_step(state.duals, direction.duals, fraction) * direction.duals,
        restoration=restoration._replace(damping=max(damping, _LEAST_DAMPING)),
        last_step=StepRecord(StepKind.RESTORING, length, longest),
    )
    return after, Finding.STUCK if damping > _MOST_DAMPING else Finding.MOVED


def _at_stationary_point(
    problem: ScaledProblem, state: InteriorState, *, is_saddle: bool
) -> tuple[InteriorState, Finding]:
    """Curvature cannot tell a minimum from an inflection, so the search must also lead back from close by."""
    if (shaken := _perturbed(problem, state)) is not None:
        return shaken, Finding.MOVED
    return state, Finding.STUCK if is_saddle else Finding.LEAST


def _has_been_shaken(state: InteriorState) -> bool:
    return state.restoration is not None and state.restoration.perturbations >= _MOST_PERTURBATIONS


def _perturbed(problem: ScaledProblem, state: InteriorState) -> InteriorState | None:
    assert state.restoration is not None
    if _has_been_shaken(state):
        return None
    count = state.restoration.perturbations + 1
    move = _PERTURBATION * np.random.default_rng(count).uniform(-1, 1, problem.size)
    # No more than half the way to any bound.
    outward = problem.inward * move[problem.bounded] < 0
    room = np.full(problem.size, np.inf)
    room[problem.bounded[outward]] = state.slacks[problem.of_bounds][outward] / 2
    point = problem.at(problem.moved(state.point.x, np.clip(move, -room, room)))
    if point.f == math.inf:
        point = state.point
    shaken = problem.at_point(state, point, problem.slacks_at(point, state.slacks))
    shaken = begun(problem, shaken, state.restoration.began_at)
    assert shaken.restoration is not None
    restoration = shaken.restoration._replace(perturbations=count)
    return replace(shaken, restoration=restoration, last_step=StepRecord(StepKind.RESTORING))


def _violations(problem: ScaledProblem, point: Point) -> Vector:
    return violations(problem.values(point), problem.equality)


def _largest_violation(problem: ScaledProblem, point: Point) -> float:
    return max(norm_inf(_violations(problem, point)), _LEAST_DAMPING)


def _most_barrier(problem: ScaledProblem, point: Point) -> float:
    amounts = _violations(problem, point)
    count = len(problem.bounded) + len(amounts)
    return _BARRIER_RATIO * max(float(amounts @ amounts), _LEAST_DAMPING**2) / count


def _slacks(problem: ScaledProblem, point: Point, stepped: Vector, barrier: float) -> Vector:
    """A row's is the root of s·(s - c) = barrier, in the form that does not cancel."""
    values = problem.values(point)[problem.inequality]
    larger = (np.abs(values) + np.sqrt(values**2 + 4 * barrier)) / 2
    of_bounds = problem.slacks_at(point, stepped)[problem.of_bounds]
    return np.concatenate([of_bounds, np.where(values > 0, larger, barrier / larger)])


def _merit(problem: ScaledProblem, point: Point, slacks: Vector, barrier: float) -> float:
    if point.f == math.inf:
        return math.inf
    residuals = problem.residuals(point, slacks)
    return float(residuals @ residuals) / 2 + barrier * (
        problem.barrier_term(slacks) - DAMPING * float(slacks[problem.of_rows].sum())
    )
