"""The runs of a sweep: their values, their starts, and where the active constraints change."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from interopt.engine.run import Run, Watcher
from interopt.engine.run_state import RunState
from interopt.engine.start import BadStart
from interopt.engine.stops import Stop, Termination
from interopt.engine.studies.active import Active
from interopt.engine.studies.continuation import FEASIBLE, held_minimum, predicted_starts
from interopt.engine.studies.solving import run_to_the_end
from interopt.engine.studies.uncertainty.held import HeldSolver
from interopt.engine.uncertainty.estimates import HeldMinimum
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector
from interopt.problems.problem import Problem

# Values are rounded to so many digits of the larger end, so that the third of 0.1:1 is the 0.3 that a user would type.
_DIGITS = 14
# Each halves the step, so a domain that is a thousandth of a step wide is still followed.
_MOST_SHORTER_STEPS = 12
# A prediction must cut the violation by this factor to take the place of the last answer.
_FAR_BETTER = 10.0
# A warm start has so many times the iterations of the first run, and at least the second number.
_MANY_TIMES, _LEAST_PATIENCE = 5, 100
# A point is no lower than a minimum unless by this share of f there, or of its fall.
_SAME_VALUE = 1e-6


def swept_values(first: float, last: float, count: int) -> list[float]:
    """`count` even values, the ends included."""
    decimals = _DIGITS - math.floor(math.log10(max(abs(first), abs(last))))
    shares = (place / (count - 1) for place in range(1, count - 1))
    return [first, *(round(first * (1 - share) + last * share, decimals) + 0.0 for share in shares), last]


def whole_values(first: float, last: float, count: int) -> list[float]:
    """The nearest whole numbers to those. If the range has fewer than `count`, all that it has."""
    first, last = round(first), round(last)
    count = min(count, int(abs(last - first)) + 1)
    return [float(round(each)) for each in (swept_values(first, last, count) if count > 1 else [first])]


def value_of(run: Run) -> float:
    [value] = run.swept.values()
    return value


def answer_of(run: Run, value: float = math.nan) -> HeldMinimum | None:
    """Where an ended run is, unless its problem has no answer. The best point of one that fell short counts."""
    ending = run.state.termination
    if ending is None or ending.verdict.outcome in (Outcome.UNBOUNDED, Outcome.INFEASIBLE):
        return None
    return held_minimum(run, value)


def known_answers(runs: Sequence[Run], names: tuple[str, ...]) -> list[HeldMinimum]:
    """The last two answers in these variables.

    A run that fell short of a minimum may have been on its way to infinity, so it serves only if no other does.
    """
    answers = [found for run in runs if (found := answer_of(run, value_of(run))) and run.problem.names == names]
    return ([each for each in answers if each.is_minimum] or answers)[-2:]


def warm_starts(problem: Problem, known: Sequence[HeldMinimum], value: float) -> list[Vector]:
    """The last answer, and the point that the last two predict.

    That comes first if it suits a family of constraints far better. Where the end of a chain has moved, the last answer
    has one link of the wrong length, and a method takes hundreds of iterations to spread that error over the rest.
    """
    *predicted, last = predicted_starts(known, value)
    if (
        predicted
        and problem.from_formula
        and _FAR_BETTER * _worst_member(problem, predicted[0]) < _worst_member(problem, last)
    ):
        return [*predicted, last]
    return [last, *predicted]


@np.errstate(all="ignore")
def _worst_member(problem: Problem, x: Vector) -> float:
    """The largest violation in a family of constraints. Those that rounding may cause count as none."""
    x, worst = problem.bounds.clip(x), FEASIBLE
    for each in (each for each in problem.constraints if each.family):
        values = np.asarray(each.function(x), float)
        worst = float(np.max(np.abs(values - np.clip(values, each.low, each.high)), initial=worst))
    return worst


def starts_by_shorter_steps(
    solver: HeldSolver, problem_at: Callable[[float], Problem | None], known: list[HeldMinimum], value: float
) -> Iterator[Vector]:
    """Ever better starts for a value at which f is undefined at the last answer, because its domain has moved.

    They come from answers at values on the way, which are no runs.
    """
    step = value - known[-1].value
    for _ in range(_MOST_SHORTER_STEPS):
        step /= 2
        between = known[-1].value + step
        if (problem := problem_at(between)) is None:
            return
        if (found := solver.solve(problem, between, predicted_starts(known, between))).f < math.inf:
            known, step = [known[-1], found], value - between
            yield predicted_starts(known, value)[0]


def patience(earlier: Sequence[Run]) -> int:
    """The iterations after which a warm start counts as a poor one, going by the runs that came first."""
    return max(_LEAST_PATIENCE, _MANY_TIMES * max((run.state.iteration for run in earlier), default=0))


def run_afresh(warm: Run, start: Vector, watcher: Watcher) -> Run | None:
    """A run of the same problem from another start, if that reaches a minimum and the warm run is at no lower point.

    The calls of the run that loses count as extra ones of the other.
    """
    settings, fresh = replace(warm.settings, keeps_to_start=False), None
    try:
        fresh = Run(warm.stated_problem, start, settings, warm.evaluator.resources)
        run_to_the_end(fresh, watcher)
    except BadStart as error:
        warm.evaluator.caller.calls += error.calls
        return None
    finally:
        warm.evaluator.caller.calls += fresh.evaluator.calls if fresh else 0
    if fresh.termination.verdict.outcome != Outcome.MINIMUM:
        return None
    reached = answer_of(warm) if warm.state.termination else held_minimum(warm, math.nan)
    f = fresh.state.point.objective
    if reached and reached.f < f - _SAME_VALUE * max(abs(f), abs(fresh.start.objective - f)):
        return None
    fresh.swept, fresh.evaluator.caller.calls = warm.swept, warm.evaluator.calls
    return fresh


def end_at_the_start(run: Run, x: Vector, outcome: Outcome, cause: str) -> None:
    """Fill in a blank run as one that could not begin at x."""
    run.start = run.origin = Point(x, math.inf, math.inf)
    ending = Termination(Stop(None, "The run could not begin."), Verdict(outcome, cause))
    run.state, run.is_closed = RunState(run.start, run.evaluator.charged, termination=ending), True
    run.history.append(run.row, x)


class Change(NamedTuple):
    """Two neighbouring minima whose active constraints differ."""

    before: Run
    after: Run
    was_active: Active
    is_active: Active


def changes(runs: Sequence[Run]) -> list[Change]:
    """Runs that reached no minimum are passed over. Problems of different sizes cannot be compared."""
    minima = [(run, Active.of(run)) for run in runs if run.termination.verdict.outcome == Outcome.MINIMUM]
    return [
        Change(before, after, was, now)
        for (before, was), (after, now) in pairwise(minima)
        if before.problem.names == after.problem.names
        and len(was.rows) == len(now.rows)
        and not all(map(np.array_equal, was, now))
    ]
