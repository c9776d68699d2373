"""Telling whether f falls for ever as x moves out."""

import math
from itertools import pairwise

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.history import History
from interopt.engine.stops import FEASIBILITY_TOLERANCE
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import norm_inf, quick_norm

# Growth since the start. A run that ends so far out is checked for divergence; from the second on, each iteration is.
_FAR, _VERY_FAR = 1e8, 1e20
# Beyond this growth of x or f, or this value, further probes would overflow.
_HUGE_GROWTH, _HUGE_VALUE = 1e100, 1e290
# Multiples of the way so far at which f must still fall. A bowl that is very wide looks like a slope from its rim.
_FURTHER = (1 / 16, 4.0, 1e3, 1e6)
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
    is_near = point.objective > -_HUGE_GROWTH and quick_norm(point.x) < _VERY_FAR
    return not is_near and _growth(point, start) >= _VERY_FAR


def has_fallen_far(point: Point, start: Point) -> bool:
    return point.objective < start.objective - _FAR * max(1.0, abs(start.objective))


def may_be_near_pole(point: Point, start: Point) -> bool:
    gradient = point.objective_gradient
    return gradient is not None and norm_inf(gradient * start.x) > _VERY_FAR * abs(start.objective - point.objective)


def judge_divergence(evaluator: Evaluator, point: Point, start: Point) -> Verdict | None:
    """The verdict on a far point; None if f turns up further out, so that a minimum may be ahead."""
    size = norm_inf(point.x)
    if evaluator.violation(point) > FEASIBILITY_TOLERANCE * max(1.0, size):
        return None
    if size > _HUGE_GROWTH * max(1.0, norm_inf(start.x)) or point.objective < -_HUGE_VALUE:
        return unbounded(evaluator, point) if point.objective < start.objective else None
    # Only the variables that have run off go on. The others would climb the walls of the valley.
    running = np.abs(point.x) > math.sqrt(_FAR) * np.maximum(1.0, np.abs(start.x))
    ray, values = (point.x - start.x) * (running if running.any() else 1.0), [point.objective]
    for share in _FURTHER:
        further = evaluator.point(point.x + share * ray)
        if further.f == math.inf or evaluator.violation(further) > FEASIBILITY_TOLERANCE * norm_inf(further.x):
            # Beyond the first probe, that is overflow or rounding.
            return unbounded(evaluator, point) if len(values) > 1 and has_fallen_far(point, start) else None
        if further.f > values[-1]:
            return None
        values.append(further.f)
    if values[-2] - values[-1] > (values[0] - values[-2]) * _least_share_without_limit(size):
        return unbounded(evaluator, point)
    if values[-1] == values[0] and not is_very_far(point, start):
        # Level ground may be a valley of equal minima.
        return None
    from interopt.engine.verdict.wording import running_away

    reason = f"A plateau: f only levels off as {running_away(evaluator.problem, point.x, running)}."
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.BOUND_INFIMUM), StallCause.PLATEAU)


def _least_share_without_limit(size: float) -> float:
    """How much of its fall over one factor in x must f repeat over the next, to have no limit?

    A slope of L^-p against L = log(x) has none up to p = 1, which is -log(log(x)). 1/log(x) has p = 2.
    """
    reached, step = math.log(max(size, 1.0)), math.log(_FURTHER[-2])
    return max(0.5, math.pow((reached + step / 2) / (reached + 3 * step / 2), 1.5))


def unbounded(evaluator: Evaluator, point: Point, certain: bool = True) -> Verdict:
    problem, largest = evaluator.problem, int(abs(point.x).argmax())
    return Verdict(
        Outcome.UNBOUNDED,
        f"f {'is' if certain else 'appears to be'} unbounded {'above' if problem.maximize else 'below'}: it has "
        f"reached {problem.sign * point.objective:.3g}, with {problem.label_of(largest)} at {point.x[largest]:.3g}, "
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
