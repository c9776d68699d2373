"""The filter line search with second-order corrections. Constants are those of Wächter and Biegler, §2.3 and §2.4."""

import math
from typing import NamedTuple

import numpy as np

from interopt.methods.interior.newton import Direction, NewtonSystem, longest_step
from interopt.methods.interior.scaled import ScaledProblem
from interopt.methods.interior.state import Filter, InteriorState, StepKind
from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, Vector, norm_inf

# A step must gain these shares of the infeasibility, in it or in the barrier function.
_MARGIN_OF_INFEASIBILITY, _MARGIN_OF_VALUE = 1e-5, 1e-8
_ARMIJO = 1e-8
# The powers in the switching condition, which says when a step must lower the barrier function.
_SLOPE_POWER, _INFEASIBILITY_POWER = 2.3, 1.1
# In the filter's unit: a point is nearly feasible below the first, and is refused above the second.
_NEARLY_FEASIBLE, _MOST_INFEASIBLE = 1e-4, 1e4
# Corrections go on, so many times, while each leaves no more than this share of the infeasibility.
_MOST_CORRECTIONS, _CORRECTION_GAIN = 4, 0.99
# The share of the shortest step that a linear model would accept at which the search gives up.
_SHORTEST = 0.05
# A step keeps at least this share of each slack.
_LEAST_KEPT = 0.01
# After so many searches in a row that it alone has cut short, the filter is out of date.
_MOST_REFUSALS = 5
_ROUNDING = 10 * EPSILON


class Trial(NamedTuple):
    point: Point
    slacks: Vector
    infeasibility: float
    # The barrier function.
    value: float


class Accepted(NamedTuple):
    trial: Trial
    direction: Direction
    length: float
    kind: StepKind
    filter: Filter


def boundary_fraction(barrier: float) -> float:
    return 1 - max(min(_LEAST_KEPT, barrier), _ROUNDING)


def new_filter(unit: float) -> Filter:
    return Filter(np.array([[_MOST_INFEASIBLE * unit, -math.inf]]), unit)


def with_corner(filter_: Filter, trial: Trial) -> Filter:
    return filter_._replace(corners=np.vstack([filter_.corners, _corner(trial)]))


def passes(filter_: Filter, trial: Trial) -> bool:
    return bool((filter_.corners > (trial.infeasibility, trial.value)).any(axis=1).all())


def _corner(trial: Trial) -> tuple[float, float]:
    return (1 - _MARGIN_OF_INFEASIBILITY) * trial.infeasibility, trial.value - _MARGIN_OF_VALUE * trial.infeasibility


def measured(problem: ScaledProblem, point: Point, slacks: Vector, barrier: float) -> Trial:
    if point.f == math.inf:
        return Trial(point, slacks, math.inf, math.inf)
    value = problem.scaling.objective * point.f + barrier * problem.barrier_term(slacks)
    return Trial(point, slacks, float(np.abs(problem.residuals(point, slacks)).sum()), value)


class FilterSearch:
    def __init__(
        self, problem: ScaledProblem, state: InteriorState, system: NewtonSystem, direction: Direction
    ) -> None:
        self._problem, self._state, self._system, self._direction = problem, state, system, direction
        self.here = measured(problem, state.point, state.slacks, state.barrier)
        by_barrier = state.barrier * problem.barrier_slopes(state.slacks) @ direction.slacks
        self._slope = float(problem.gradient(state.point) @ direction.x + by_barrier)
        self._fraction = boundary_fraction(state.barrier)
        self.longest = longest_step(state.slacks, direction.slacks, self._fraction)
        sizes = np.maximum(1.0, np.abs(state.point.x / problem.scaling.units))
        # A step that is lost in the rounding of x is taken untested, for the sake of the multipliers.
        self.is_tiny = max(norm_inf(direction.x / sizes), norm_inf(direction.slacks[problem.of_rows])) < _ROUNDING
        # What rounding alone leaves of the infeasibility. It must not pass for progress, or stand in its way.
        terms = problem.jacobian(state.jacobian)
        self.rounding = _ROUNDING * float(np.abs(terms.values) @ sizes[terms.columns])
        self._was_refused_by_filter = False
        self.is_nearly_feasible = self.here.infeasibility <= _NEARLY_FEASIBLE * state.filter.unit

    def search(self) -> Accepted | None:
        length, shortest = self.longest, self._shortest()
        while length > shortest or length == self.longest:
            trial = self._trial(self._direction, length)
            if self._is_acceptable(trial, length):
                return self._accepted(trial, self._direction, length, StepKind.NEWTON)
            is_curved = length == self.longest and self.here.infeasibility <= trial.infeasibility < math.inf
            if is_curved and trial.infeasibility > self.rounding and (corrected := self._corrected(trial)):
                return corrected
            length /= 2
        return None

    def _trial(self, direction: Direction, length: float) -> Trial:
        problem, state = self._problem, self._state
        point = problem.at(problem.moved(state.point.x, length * direction.x))
        stepped = state.slacks + length * direction.slacks
        return measured(
            problem, point, stepped if point.f == math.inf else problem.slacks_at(point, stepped), state.barrier
        )

    def _corrected(self, trial: Trial) -> Accepted | None:
        """A step that allows for the constraints' curvature, as the refused trial has shown it."""
        problem, state, length = self._problem, self._state, self.longest
        residuals = problem.residuals(state.point, state.slacks)
        for _ in range(_MOST_CORRECTIONS):
            residuals = length * residuals + problem.residuals(trial.point, trial.slacks)
            direction = self._system.direction(state.barrier, residuals)
            length, before = longest_step(state.slacks, direction.slacks, self._fraction), trial.infeasibility
            trial = self._trial(direction, length)
            if self._is_acceptable(trial, self.longest):
                return self._accepted(trial, direction, length, StepKind.CORRECTED)
            if not trial.infeasibility < _CORRECTION_GAIN * before:
                break
        return None

    def _must_lower_value(self, length: float) -> bool:
        """The switching condition: the step promises more for the barrier function than there is infeasibility."""
        infeasibility = self.here.infeasibility
        if self._slope >= 0 or infeasibility <= self.rounding:
            return infeasibility <= self.rounding
        promise = math.log(length) + _SLOPE_POWER * math.log(-self._slope)
        return promise > _INFEASIBILITY_POWER * math.log(infeasibility)

    def _lowers_value(self, trial: Trial, length: float) -> bool:
        here = self.here
        rounding = _ROUNDING * (abs(here.value) + abs(self._problem.scaling.objective * here.point.f))
        return trial.value - here.value <= _ARMIJO * length * self._slope + rounding

    def _is_acceptable(self, trial: Trial, length: float) -> bool:
        filter_, here = self._state.filter, self.here
        if not trial.value < math.inf or self.is_tiny:
            return trial.value < math.inf
        if self.is_nearly_feasible and self._must_lower_value(length):
            gains = self._lowers_value(trial, length)
        else:
            infeasibility, value = _corner(here)
            gains = trial.infeasibility <= infeasibility or trial.value <= value
        is_acceptable = gains and passes(filter_, trial)
        if not is_acceptable:
            self._was_refused_by_filter = gains and trial.infeasibility < filter_.corners[0, 0]
        return is_acceptable

    def _accepted(self, trial: Trial, direction: Direction, length: float, kind: StepKind) -> Accepted:
        filter_, tested = self._state.filter, length if kind is StepKind.NEWTON else self.longest
        filter_ = filter_._replace(refusals=(filter_.refusals + 1) * self._was_refused_by_filter)
        if filter_.refusals >= _MOST_REFUSALS:
            filter_ = new_filter(filter_.unit)
        if not (self.is_tiny or (self._must_lower_value(tested) and self._lowers_value(trial, tested))):
            filter_ = with_corner(filter_, self.here)
        return Accepted(trial, direction, length, kind, filter_)

    def _shortest(self) -> float:
        infeasibility, descent = self.here.infeasibility, -self._slope
        shortest = _MARGIN_OF_INFEASIBILITY
        if descent > 0:
            shortest = min(shortest, _MARGIN_OF_VALUE * infeasibility / descent)
            if infeasibility and self.is_nearly_feasible:
                power = _INFEASIBILITY_POWER * math.log(infeasibility) - _SLOPE_POWER * math.log(descent)
                shortest = min(shortest, math.exp(min(power, 0.0)))
        # Shorter steps leave x as it is, or gain less than the rounding of f.
        unseen = EPSILON * abs(self.here.value) / descent if descent > 0 else 0.0
        return max(_SHORTEST * shortest, EPSILON / max(norm_inf(self._direction.x), EPSILON), min(unseen, _SHORTEST))
