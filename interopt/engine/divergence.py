"""Noticing that a run will never end, because f falls for ever as x moves out."""

import math
from itertools import pairwise

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.history import History
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import norm, norm_inf

# In sizes of the start: from here on each iteration is checked; and from here on, a run that ends.
FAR_WHILE_RUNNING = 1e20
FAR_AT_THE_END = 1e8
_FIRST_DRIFT_CHECK = 1024


def how_far(point: Point, start: Point) -> float:
    """How many times x has outgrown the start. A value near the end of the doubles counts as far too."""
    if point.objective < -1e100 * max(1.0, abs(start.objective)) or point.objective < -1e300:
        return FAR_WHILE_RUNNING
    return norm_inf(point.x) / max(1.0, norm_inf(start.x))


def is_very_far(point: Point, start: Point) -> bool:
    """It is asked at every iteration, so the plain case is told first."""
    is_near = point.objective > -1e100 and norm(point.x) < FAR_WHILE_RUNNING
    return not is_near and how_far(point, start) >= FAR_WHILE_RUNNING


def may_be_near_pole(point: Point, start: Point) -> bool:
    gradient = point.objective_gradient
    return gradient is not None and norm_inf(gradient * start.x) > 1e20 * abs(start.objective - point.objective)


def judge_divergence(evaluator: Evaluator, point: Point, start: Point) -> Verdict | None:
    """None if f turns up again further along the ray from the start, so that a minimum may be near."""
    if evaluator.violation(point) > 1e-6 * max(1.0, norm_inf(point.x)):
        return None
    hopeless = norm_inf(point.x) > 1e100 * max(1.0, norm_inf(start.x)) or point.objective < -1e290
    if not hopeless:
        further = evaluator.point(point.x + (point.x - start.x) / 16)
        if further.f > point.objective or evaluator.violation(further) > 1e-6 * norm_inf(point.x):
            return None
        # Like a logarithm or faster, f has no limit. Like 1/x, it has one.
        near, middle = (evaluator.point(start.x + share * (point.x - start.x)).f for share in (1e-6, 1e-3))
        if math.isfinite(near - middle) and not middle - point.objective > 0.5 * max(near - middle, 0.0):
            return Verdict(
                Outcome.STALLED,
                f"A plateau: f only levels off as x runs out to {norm_inf(point.x):.3g}, and never turns.",
                Advice(Remedy.BOUND_INFIMUM),
                StallCause.PLATEAU,
            )
    return unbounded(evaluator, point)


def unbounded(evaluator: Evaluator, point: Point, certain: bool = True) -> Verdict:
    problem = evaluator.problem
    name = problem.names[int(abs(point.x).argmax())]
    return Verdict(
        Outcome.UNBOUNDED,
        f"f {'is' if certain else 'appears to be'} unbounded {'above' if problem.maximize else 'below'}: it has "
        f"reached {problem.sign * point.objective:.3g}, with {name} at {point.x[abs(point.x).argmax()]:.3g}, "
        f"and is still {'rising' if problem.maximize else 'falling'}.",
        Advice(Remedy.CHECK_SIGNS),
    )


def is_drifting(history: History, iteration: int) -> bool:
    """Whether each doubling of the iterations has gained as much as the last, with x moving ever outward."""
    if iteration < _FIRST_DRIFT_CHECK or iteration & (iteration - 1):
        return False
    marks = [iteration // 8, iteration // 4, iteration // 2, iteration - 1]
    gains = [abs(history[later].f - history[earlier].f) for earlier, later in pairwise(marks)]
    norms = [norm_inf(x) for mark in marks if (x := history.x(mark)) is not None]
    keeps_gaining = gains[2] >= 0.95 * gains[1] >= 0.9 * gains[0] > 0
    return keeps_gaining and len(norms) == 4 and all(b > 1.1 * a for a, b in pairwise(norms))
