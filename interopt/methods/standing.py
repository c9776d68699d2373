"""Which of two points is the better answer, where either may violate the constraints."""

import math

from interopt.methods.point import Point, violations
from interopt.methods.tools import Constraints, Tools

# A point that violates no constraint by more can be an answer, as the evaluator's best point can.
FEASIBLE = 1e-8
# The same for the end of a search, as in the verdict.
NEARLY_FEASIBLE = 1e-6


def standing(point: Point, tools: Tools, tolerance: float = FEASIBLE) -> tuple[float, float]:
    """A key that sorts feasible points by f, then the others by their largest violation, then the undefined ones."""
    if point.f == math.inf:
        return math.inf, math.inf
    if not len(point.constraints):
        return 0.0, point.f
    violation = float(violations(point.constraints, tools.use(Constraints).equality).max())
    return violation * (violation > tolerance), point.f


def best_of(points: list[Point], tools: Tools, tolerance: float = FEASIBLE) -> Point:
    """The first of equals."""
    if not len(points[0].constraints):
        return min(points, key=lambda point: point.f)
    return min(points, key=lambda point: standing(point, tools, tolerance))
