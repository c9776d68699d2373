"""Telling whether f falls for ever as x moves out."""

import math
from itertools import pairwise

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.history import History
from interopt.engine.stops import FEASIBILITY_TOLERANCE
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import norm, norm_inf

# Growth since the start. A run that ends so far out is checked for divergence; from the second on, each iteration is.
_FAR, _VERY_FAR = 1e8, 1e20
# Beyond this growth of x or f, or this value, further probes would overflow.
_HUGE_GROWTH, _HUGE_VALUE = 1e100, 1e290
# A shorter run may still be on its way into a valley.
_FIRST_DRIFT_CHECK = 1024
# In a drift, each doubling of the iterations keeps this share of the last one's gain, and x grows by this factor.
_DRIFT_GAIN, _DRIFT_GROWTH = 0.95, 1.1


def _growth(point: Point, start: Point) -> float:
    """How many times x has outgrown the start. A value near the end of the doubles counts as very far."""
    if point.objective < -_HUGE_GROWTH * max(1.0, abs(start.objective)) or point.objective < -1e10 * _HUGE_VALUE:
        return _VERY_FAR
    return norm_inf(point.x) / max(1.0, norm_inf(start.x))


def is_far(point: Point, start: Point) -> bool:
    return _growth(point, start) >= _FAR


def is_very_far(point: Point, start: Point) -> bool:
    # This is asked at every iteration, so the quick test comes first.
    is_near = point.objective > -_HUGE_GROWTH and norm(point.x) < _VERY_FAR
    return not is_near and _growth(point, start) >= _VERY_FAR


def has_fallen_far(point: Point, start: Point) -> bool:
    return point.objective < start.objective - _FAR * max(1.0, abs(start.objective))


def may_be_near_pole(point: Point, start: Point) -> bool:
    gradient = point.objective_gradient
    return gradient is not None and norm_inf(gradient * start.x) > _VERY_FAR * abs(start.objective - point.objective)


def judge_divergence(evaluator: Evaluator, point: Point, start: Point) -> Verdict | None:
    """The verdict on a far point; None if f turns up further along the ray from the start, so a minimum may be near."""
    size, ray = norm_inf(point.x), point.x - start.x
    if evaluator.violation(point) > FEASIBILITY_TOLERANCE * max(1.0, size):
        return None
    if size <= _HUGE_GROWTH * max(1.0, norm_inf(start.x)) and point.objective >= -_HUGE_VALUE:
        further = evaluator.point(point.x + ray / 16)
        if further.f > point.objective or evaluator.violation(further) > FEASIBILITY_TOLERANCE * size:
            return None
        # Over equal factors in x, a logarithm falls by equal amounts and has no limit. 1/x falls ever less.
        near, middle = (evaluator.point(start.x + share * ray).f for share in (1e-6, 1e-3))
        if math.isfinite(near - middle) and not middle - point.objective > max(near - middle, 0.0) / 2:
            reason = f"A plateau: f only levels off as x runs out to {size:.3g}, and never turns."
            return Verdict(Outcome.STALLED, reason, Advice(Remedy.BOUND_INFIMUM), StallCause.PLATEAU)
    return unbounded(evaluator, point)


def unbounded(evaluator: Evaluator, point: Point, certain: bool = True) -> Verdict:
    problem, largest = evaluator.problem, int(abs(point.x).argmax())
    return Verdict(
        Outcome.UNBOUNDED,
        f"f {'is' if certain else 'appears to be'} unbounded {'above' if problem.maximize else 'below'}: it has "
        f"reached {problem.sign * point.objective:.3g}, with {problem.names[largest]} at {point.x[largest]:.3g}, "
        f"and is still {'rising' if problem.maximize else 'falling'}.",
        Advice(Remedy.CHECK_SIGNS),
    )


def is_drifting(history: History, iteration: int) -> bool:
    """Whether each doubling of the iterations has gained as much as the last, with x moving ever outward."""
    if iteration < _FIRST_DRIFT_CHECK or iteration.bit_count() > 1:
        return False
    marks = [iteration // 8, iteration // 4, iteration // 2, iteration - 1]
    gains = [abs(history[later].f - history[earlier].f) for earlier, later in pairwise(marks)]
    norms = [norm_inf(x) for mark in marks if (x := history.x(mark)) is not None]
    keeps_gaining = gains[0] > 0 and all(later >= _DRIFT_GAIN * earlier for earlier, later in pairwise(gains))
    return keeps_gaining and len(norms) == len(marks) and all(b > _DRIFT_GROWTH * a for a, b in pairwise(norms))
