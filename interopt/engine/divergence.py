"""Noticing that a run will never end, because f falls for ever as x moves out."""

import math
from itertools import pairwise

from interopt.engine.evaluation.evaluator import Gate
from interopt.engine.history import History
from interopt.methods.point import Point
from interopt.methods.verdict import Finding, Outcome, Trouble
from interopt.numerics.arrays import largest_size, norm

# In sizes of the start: from here on each iteration is checked; and from here on, a run that ends.
FAR_WHILE_RUNNING = 1e20
FAR_AT_THE_END = 1e8
_FIRST_DRIFT_CHECK = 1024


def how_far(point: Point, start: Point) -> float:
    """How many times x has outgrown the start. A value near the end of the doubles counts as far too."""
    if point.objective < -1e100 * max(1.0, abs(start.objective)) or point.objective < -1e300:
        return FAR_WHILE_RUNNING
    return largest_size(point.x) / max(1.0, largest_size(start.x))


def is_very_far(point: Point, start: Point) -> bool:
    """It is asked at every iteration, so the plain case is told first."""
    is_near = point.objective > -1e100 and norm(point.x) < FAR_WHILE_RUNNING
    return not is_near and how_far(point, start) >= FAR_WHILE_RUNNING


def may_be_near_pole(point: Point, start: Point) -> bool:
    gradient = point.objective_gradient
    return gradient is not None and largest_size(gradient * start.x) > 1e20 * abs(start.objective - point.objective)


def judge_runaway(gate: Gate, point: Point, start: Point) -> Finding | None:
    """None if f turns up again further along the ray from the start, so that a minimum may be near."""
    if gate.violation(point) > 1e-6 * max(1.0, largest_size(point.x)):
        return None
    hopeless = largest_size(point.x) > 1e100 * max(1.0, largest_size(start.x)) or point.objective < -1e290
    if not hopeless:
        further = gate.point(point.x + (point.x - start.x) / 16)
        if further.f > point.objective or gate.violation(further) > 1e-6 * largest_size(point.x):
            return None
        # Like a logarithm or faster, f has no limit. Like 1/x, it has one.
        near, middle = (gate.point(start.x + share * (point.x - start.x)).f for share in (1e-6, 1e-3))
        if math.isfinite(near - middle) and not middle - point.objective > 0.5 * max(near - middle, 0.0):
            return Finding(
                Outcome.STALLED,
                f"A plateau: f only levels off as x runs out to {largest_size(point.x):.3g}, and never turns.",
                "The best value lies at infinity: bound the variables, or check the formula.",
                Trouble.PLATEAU,
            )
    return unbounded(gate, point)


def unbounded(gate: Gate, point: Point, certain: bool = True) -> Finding:
    problem = gate.problem
    name = problem.names[int(abs(point.x).argmax())]
    return Finding(
        Outcome.UNBOUNDED,
        f"f {'is' if certain else 'appears to be'} unbounded {'above' if problem.maximize else 'below'}: it has "
        f"reached {problem.sign * point.objective:.3g}, with {name} at {point.x[abs(point.x).argmax()]:.3g}, "
        f"and is still {'rising' if problem.maximize else 'falling'}.",
        "Check the signs in the formula, or add bounds with SUBJECT TO.",
    )


def is_drifting(history: History, iteration: int) -> bool:
    """Whether each doubling of the iterations has gained as much as the last, with x moving ever outward."""
    if iteration < _FIRST_DRIFT_CHECK or iteration & (iteration - 1):
        return False
    marks = [iteration // 8, iteration // 4, iteration // 2, iteration - 1]
    gains = [abs(history[later].f - history[earlier].f) for earlier, later in pairwise(marks)]
    sizes = [largest_size(x) for mark in marks if (x := history.x(mark)) is not None]
    keeps_gaining = gains[2] >= 0.95 * gains[1] >= 0.9 * gains[0] > 0
    return keeps_gaining and len(sizes) == 4 and all(b > 1.1 * a for a, b in pairwise(sizes))
