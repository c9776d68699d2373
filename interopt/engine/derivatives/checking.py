"""The user's gradient against differences, with a bound on their error by Richardson extrapolation."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, Indices, Vector, axis

# A component costs four calls or more, so no more than this many are checked one by one.
MOST_CHECKED = 200
# More are checked in this many groups, and the groups that fail are halved, in at most so many checks in all.
_GROUPS, MOST_CHECKS = 50, 2 * MOST_CHECKED
# Relative steps. The longest suits a noisy f, the shortest one with large higher derivatives.
_STEPS = (1e-3, 1e-5, 1e-7)
# For a variable far below its scale. Rounding may rule here, so these can clear a component but never condemn it.
_SHORT_STEPS = (1e-9, 1e-11)
# The noise and the truncation error are only estimates, so each is allowed this many times over.
_SAFETY = 10
# A slope with this relative error needs no shorter step.
_ACCURATE = 1e-7


class Tolerance(NamedTuple):
    """The error that a component may have: a share of it, and as much as would cost `gain` in f at a minimum."""

    relative: float = 1e-6
    gain: float = 0.0


class Component(NamedTuple):
    """`error_bound` is how far `measured` may be off; infinity if it could not be measured."""

    variable: int
    given: float
    measured: float
    error_bound: float
    allowance: float = 0.0

    @property
    def is_wrong(self) -> bool:
        is_close = abs(self.given - self.measured) <= _SAFETY * self.error_bound + self.allowance
        return not is_close and self.error_bound < math.inf


class GradientCheck(NamedTuple):
    """The components that were checked one by one, and the number of others that agreed as part of a group."""

    components: list[Component]
    agreed_in_groups: int = 0

    @property
    def wrong(self) -> list[Component]:
        return [each for each in self.components if each.is_wrong]

    @property
    def checked(self) -> int:
        return self.agreed_in_groups + sum(math.isfinite(each.error_bound) for each in self.components)


def most_calls(has_gradient: bool) -> int:
    """Of f, for one component."""
    return 4 * (len(_STEPS) + has_gradient * len(_SHORT_STEPS))


def check_gradient(
    evaluator: Evaluator, point: Point, gradient: Vector, scales: Vector, noise: float, tolerance: Tolerance
) -> GradientCheck:
    """All components but those of fixed variables. Many are checked by the slope along a move of a whole group."""
    bounds = evaluator.problem.bounds
    movable = np.flatnonzero(bounds.lower < bounds.upper)
    waiting: list[Indices] = list(movable[:, None])
    if len(movable) > MOST_CHECKED:
        # Like goes with like, so that no large component hides the error of a small one. The last is taken first.
        waiting = np.array_split(movable[np.argsort(np.abs(gradient * scales)[movable])], _GROUPS)
    random, components, agreed = np.random.default_rng(1976), [], 0
    # Random shares keep errors from cancelling. Near a bound, a variable moves away from it.
    signs = np.where(point.x - bounds.lower < _STEPS[0] * scales, 1.0, random.choice((-1.0, 1.0), len(scales)))
    moves = np.where(bounds.upper - point.x < _STEPS[0] * scales, -1.0, signs) * random.uniform(0.5, 1, len(scales))
    for _ in range(MOST_CHECKS):
        if not waiting:
            break
        if len(group := waiting.pop()) == 1:
            [index] = group.tolist()
            given = float(gradient[index])
            components.append(check_component(evaluator, point, index, given, scales[index], noise, tolerance))
            continue
        direction = np.zeros(len(scales))
        direction[group] = (moves * scales)[group]
        stricter = Tolerance(tolerance.relative / math.sqrt(len(group)), tolerance.gain)
        slope = Component(-1, float(gradient[group] @ direction[group]), math.nan, math.inf)
        slope = _checked(evaluator, point, slope, direction, 1.0, noise, stricter)
        if slope.is_wrong or slope.error_bound == math.inf:
            waiting += np.array_split(group, 2)
        else:
            agreed += len(group)
    return GradientCheck(sorted(components), agreed)


def check_component(
    evaluator: Evaluator, point: Point, index: int, given: float, scale: float, noise: float, tolerance: Tolerance
) -> Component:
    """The first estimate that agrees with `given`, or else the most exact. Without a gradient, `given` is ignored."""
    unchecked = Component(index, given, math.nan, math.inf)
    return _checked(evaluator, point, unchecked, axis(index, len(point.x)), scale, noise, tolerance)


def _checked(
    evaluator: Evaluator, point: Point, best: Component, unit: Vector, scale: float, noise: float, tolerance: Tolerance
) -> Component:
    index, given, has_gradient = best.variable, best.given, evaluator.problem.gradient is not None

    def estimate(share: float) -> Component:
        slope, error_bound, curvature = _slope(evaluator, point, unit, share * scale, noise)
        allowance = tolerance.relative * abs(slope) + math.sqrt(2 * tolerance.gain * abs(curvature))
        return Component(index, given, slope, error_bound, allowance)

    for latest in map(estimate, _STEPS):
        if has_gradient and abs(given - latest.measured) <= latest.allowance < math.inf:
            return latest
        if latest.error_bound < best.error_bound:
            best = latest
        if best.error_bound <= _ACCURATE * abs(best.measured):
            break
    for latest in map(estimate, _SHORT_STEPS if has_gradient and best.is_wrong else ()):
        if not latest.is_wrong and abs(latest.measured - best.measured) > _SAFETY * latest.error_bound:
            return latest
    return best


def _slope(evaluator: Evaluator, point: Point, unit: Vector, step: float, noise: float) -> tuple[float, float, float]:
    """A directional derivative, a bound on its error, and the curvature.

    Two slopes of second order, one over half the step of the other, differ by about their error.
    """
    sides = [sign for sign in (1, -1) if evaluator.admits(point.x + sign * step * unit)]
    if not sides or not step * step:
        return math.nan, math.inf, 0.0

    def rises_at(*offsets: float) -> list[float]:
        points = evaluator.points([point.x + each * step * unit for each in offsets])
        return [each.objective - point.objective for each in points]

    rises = rises_at(1.0, -1.0, 0.5, -0.5) if len(sides) == 2 else rises_at(*(sides[0] / each for each in (1, 2, 4)))
    if len(sides) == 2 and (rises[0] == math.inf) != (rises[1] == math.inf):
        # f is undefined on one side, which is as good as a bound.
        first = int(rises[0] == math.inf)
        sides, rises = [sides[first]], [*rises[first::2], *rises_at(sides[first] / 4)]
    if len(sides) == 2:
        wide, narrow = (rises[0] - rises[1]) / (2 * step), (rises[2] - rises[3]) / step
        second_difference = rises[0] + rises[1]
        # At a kink the two sides' slopes stay apart however short the step, and any slope between is right.
        kink = abs(4 * (rises[2] + rises[3]) - second_difference) / step / 4
    else:
        wide, narrow = (4 * rises[1] - rises[0]) / (sides[0] * step), (4 * rises[2] - rises[1]) * 2 / (sides[0] * step)
        second_difference, kink = 4 * (rises[0] - 2 * rises[1]), 0.0
    rounding = _SAFETY * (noise + EPSILON * abs(point.objective) + EPSILON * abs(rises[0])) / step
    return (4 * narrow - wide) / 3, abs(wide - narrow) + kink + rounding, second_difference / (step * step)
