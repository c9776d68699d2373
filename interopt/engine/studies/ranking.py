"""Which of several runs did best, when the last digits of f say nothing."""

import math
from collections.abc import Callable, Sequence

from interopt.engine.run import Run
from interopt.engine.stops import FEASIBILITY_TOLERANCE
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import norm_inf
from interopt.numerics.scales import variable_scales

# Other outcomes come after these.
_ORDER = (Outcome.MINIMUM, Outcome.STALLED, Outcome.LIMIT, Outcome.STOPPED, Outcome.SADDLE)
# Runs that end at one minimum agree in f to these shares of it, or of its fall: looser than the verdict's accuracy.
_SAME_VALUE, _SAME_FALL = 1e-6, 1e-8
# They agree in x to this share of its scale, which is wide since a flat minimum gives few digits.
_SAME_POINT = 1e-2
# Minima at different points have equal f only if it agrees to these shares. A far start must not widen the second.
_EQUAL_VALUE, _EQUAL_FALL, _LARGEST_FALL = 1e-8, 1e-10, 1.0


def _value(run: Run) -> float:
    return run.state.point.objective


def _fall(run: Run) -> float:
    return abs(run.start.objective - _value(run))


def have_equal_f(run: Run, other: Run) -> bool:
    fall = min(max(_fall(run), _fall(other)), _LARGEST_FALL)
    return math.isclose(_value(run), _value(other), rel_tol=_EQUAL_VALUE, abs_tol=_EQUAL_FALL * fall)


def _are_as_good(run: Run, other: Run) -> bool:
    x = run.state.point.x
    # From a far start, all minima would look near each other.
    scales = variable_scales(x, run.origin.x.clip(-1.0, 1.0))
    is_near = norm_inf((x - other.state.point.x) / scales) <= _SAME_POINT
    is_level = math.isclose(_value(run), _value(other), rel_tol=_SAME_VALUE, abs_tol=_SAME_FALL * _fall(run))
    return (is_near and is_level) or have_equal_f(run, other)


def levels(runs: Sequence[Run], are_alike: Callable[[Run, Run], bool] = have_equal_f) -> list[list[Run]]:
    """The runs from the lowest f to the highest, in groups that are like their first."""
    groups: list[list[Run]] = []
    for run in sorted(runs, key=_value):
        if groups and are_alike(groups[-1][0], run):
            groups[-1].append(run)
        else:
            groups.append([run])
    return groups


def best_first(runs: Sequence[Run]) -> list[Run]:
    """By outcome and then by f. Runs that reached the same minimum, or minima of equal f, rank by their cost."""

    def cost(run: Run) -> tuple[int, int]:
        return run.state.counts.values, run.state.counts.gradients

    def rank(run: Run) -> tuple[int, bool, float, tuple[int, int]]:
        outcome = run.termination.verdict.outcome
        place = _ORDER.index(outcome) if outcome in _ORDER else len(_ORDER)
        return place, run.row.violation > FEASIBILITY_TOLERANCE, float(f"{_value(run):.8g}"), cost(run)

    minima = [run for run in runs if run.termination.verdict.outcome == Outcome.MINIMUM]
    others = [run for run in runs if run.termination.verdict.outcome != Outcome.MINIMUM]
    return [run for level in levels(minima, _are_as_good) for run in sorted(level, key=cost)] + sorted(others, key=rank)
