"""A component of the user's gradient against differences, with a bound on their error by Richardson extrapolation."""

import math
from typing import NamedTuple

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, axis

# A component costs four calls or more, so no more than this many are checked.
MOST_CHECKED = 200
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


def most_calls(has_gradient: bool) -> int:
    """Of f, for one component."""
    return 4 * (len(_STEPS) + has_gradient * len(_SHORT_STEPS))


def check_component(
    evaluator: Evaluator, point: Point, index: int, given: float, scale: float, noise: float, tolerance: Tolerance
) -> Component:
    """The first estimate that agrees with `given`, or else the most exact. Without a gradient, `given` is ignored."""
    best, has_gradient = Component(index, given, math.nan, math.inf), evaluator.problem.gradient is not None

    def estimate(share: float) -> Component:
        slope, error_bound, curvature = _slope(evaluator, point, index, share * scale, noise)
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


def _slope(evaluator: Evaluator, point: Point, index: int, step: float, noise: float) -> tuple[float, float, float]:
    """A partial derivative, a bound on its error, and the curvature.

    Two slopes of second order, one over half the step of the other, differ by about their error.
    """
    unit = axis(index, len(point.x))
    sides = [sign for sign in (1, -1) if evaluator.admits(point.x + sign * step * unit)]
    if not sides or not step * step:
        return math.nan, math.inf, 0.0
    offsets = (1.0, -1.0, 0.5, -0.5) if len(sides) == 2 else tuple(sides[0] * each for each in (1.0, 0.5, 0.25))
    points = evaluator.points([point.x + each * step * unit for each in offsets])
    rises = [each.objective - point.objective for each in points]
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
