"""The function along a line: F(step) of Guirguis 1976."""

import copy
import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import cached_property

import numpy as np

from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, Vector, norm_inf, quick_norm
from interopt.numerics.bounds import Bounds

# A search that is still descending this many times the size of x away has found no minimum.
DIVERGENCE_DISTANCE = 1e25
# The first interval spans at least this many of the shortest steps that change x, so that it can be subdivided.
_LEAST_REACH = 1e3


class InitialStep(Enum):
    """Where the first trial step, which is half of a line's `reach`, comes from."""

    # The previous search's step. Such a method has no estimate of its own, and relies on accurate searches.
    LAST_STEP = auto()
    # A quasi-Newton method's first guess.
    ROUGH = auto()
    # The step to the minimum of the method's model.
    NATURAL = auto()


class LineFunction:
    """f(origin + step·direction) as a function of the step, which is evaluated once for each step.

    `direction` has unit length. `slope`, at the origin, is known only to gradient methods. `reach` is the end of the
    first interval of uncertainty, and no search goes beyond `limit`.
    """

    # Set by the engine where the slope at other steps can be had.
    differentiate: Callable[[Point], Point] | None = None
    initial_step = InitialStep.LAST_STEP
    # What a gradient costs, in calls of f.
    gradient_cost = 1
    # Set if the line bends along them.
    bounds: Bounds | None = None

    def __init__(
        self,
        origin: Point,
        direction: Vector,
        evaluate: Callable[[Sequence[Vector]], list[Point]],
        slope: float | None,
        reach: float,
        limit: float = math.inf,
    ) -> None:
        self.origin = origin
        self.direction = direction
        self.slope = slope
        self.limit = limit
        self._evaluate = evaluate
        self._points = {0.0: origin}
        # The change of f that rounding alone can cause.
        self.rounding = 2 * EPSILON * abs(origin.f)
        # No less than `resolution`, which is seldom needed and takes long.
        self._coarsest_resolution = EPSILON * max(1.0, quick_norm(origin.x))
        is_ample = reach > _LEAST_REACH * self._coarsest_resolution
        self.reach = reach if is_ample else max(reach, _LEAST_REACH * self.resolution)

    @cached_property
    def x_scale(self) -> float:
        return max(1.0, norm_inf(self.origin.x))

    @cached_property
    def resolution(self) -> float:
        """The shortest step that changes x."""
        moving = self.direction != 0
        return max(EPSILON * float(np.abs(self.origin.x[moving] / self.direction[moving]).min()), 1e-300)

    def __call__(self, step: float) -> float:
        return (self._points.get(step) or self.point(step)).f

    def point(self, step: float) -> Point:
        point = self._points.get(step)
        if point is None:
            point = self._points[step] = self._evaluate([self.x(step)])[0]
        return point

    @property
    def tried(self) -> list[float]:
        """The steps that have been evaluated, in order."""
        return list(self._points)[1:]

    def copy(self) -> "LineFunction":
        """The same line, on which a search can be rehearsed without steering the real one."""
        other = copy.copy(self)
        other._points = self._points.copy()
        return other

    def sample(self, steps: Sequence[float]) -> list[Point]:
        """Points for a picture. They are not remembered, so they cannot steer the search."""
        return self._evaluate([self.x(step) for step in steps])

    def slope_at(self, step: float) -> float:
        assert self.differentiate is not None
        point = self._points[step] = self.differentiate(self.point(step))
        return float(point.g.dot(self.bounds.unblocked(point.x, self.direction) if self.bounds else self.direction))

    def x(self, step: float) -> Vector:
        return self.origin.x + step * self.direction

    def lowest(self, low: float = -math.inf, high: float = math.inf) -> float:
        """The step with the lowest value so far, in a range. Of equals, the one evaluated first."""
        return min((step for step in self._points if low <= step <= high), key=self)

    def is_resolved(self, step: float) -> bool:
        """Whether the step changes x."""
        return step >= self._coarsest_resolution or step >= self.resolution

    def is_level(self, step: float) -> bool:
        """Whether f at the step differs from f at the origin by no more than rounding."""
        return abs(self(step) - self.origin.f) <= self.rounding

    def reverse(self) -> None:
        self.direction = -self.direction
        self._points = {-step: point for step, point in self._points.items()}

    def vertex(self, first: float, second: float, third: float) -> float | None:
        """The step at the minimum of the parabola through three steps; None if it has no minimum."""
        if len({first, second, third}) < 3:
            return None
        at_second, at_first, at_third = self(second), self(first), self(third)
        slope = (at_second - at_first) / (second - first)
        second_difference = ((at_third - at_first) / (third - first) - slope) / (third - second)
        if not 0 < second_difference < math.inf:
            return None
        lowest = (first + second - slope / second_difference) / 2
        return lowest if math.isfinite(lowest) else None
