"""The search for a feasible start (Hilleary 1966, chart 1)."""

import math

import numpy as np

from interopt.methods.advice import Note
from interopt.methods.direct.pattern import PatternState, next_base
from interopt.methods.point import Point
from interopt.methods.tools import Constraints, Tools
from interopt.numerics.arrays import Vector

_MOST_BASES = 1000


def is_feasible(constraints: Vector) -> bool:
    return not len(constraints) or bool(constraints.min() >= 0)


def feasible_start(point: Point, steps: Vector, tools: Tools) -> Point | None:
    """A pattern search on the squared violations. Where that fails, Gauss-Newton steps get a try."""

    def violation(x: Vector) -> Point:
        x = tools.bounds.clip(x)
        values = tools.use(Constraints).values(x)
        total = float(np.sum(np.minimum(values, 0.0) ** 2))
        return Point(x, math.inf if math.isnan(total) else total, math.nan, values)

    state = PatternState(violation(point.x), steps, first_value=math.nan)
    for _ in range(_MOST_BASES):
        if state.has_shrunk or not state.point.f:
            break
        state = next_base(state, violation, 0.25, tools)
    found = None if state.point.f else tools.use(Constraints).complete(state.point.x, state.point.constraints)
    if (found is None or found.f == math.inf) and (x := tools.use(Constraints).interior_point(point.x)) is not None:
        found = tools.at(x)
    if found is None or found.f == math.inf or not is_feasible(found.constraints):
        return None
    tools.note(Note("The start violates a constraint, so the method first moved to a feasible point."))
    return found
