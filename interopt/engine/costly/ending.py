"""The end of a run whose budget is spent, and going on from it."""

import math

import numpy as np

from interopt.engine.costly import outlook
from interopt.engine.evaluation.budget import BudgetSpent, as_points, as_rows
from interopt.engine.history import History
from interopt.engine.run_state import RunState, UnfinishedIteration
from interopt.engine.stops import FEASIBILITY_TOLERANCE, Stop, StopCode, Termination
from interopt.engine.tools.toolbox import Toolbox
from interopt.errors import counted
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, Verdict
from interopt.problems.code import Measurement
from interopt.problems.problem import Problem


def taken_up(state: RunState, tools: Toolbox) -> RunState:
    """The state from which a cut iteration is made again. The calls that it made are not repeated."""
    if (unfinished := state.unfinished) is None:
        return state
    tools.objective.evaluator.record.hold(as_points(unfinished.calls, len(state.point.x)))
    point = unfinished.point if unfinished.setup == tools.objective.setup else state.point
    return state._replace(point=point, unfinished=None)


def out_of_budget(latest: RunState, began: RunState, tools: Toolbox, history: History, cause: BudgetSpent) -> RunState:
    """The run at its best feasible point. `began` is `latest`, the committed state, as the cut iteration took it up."""
    objective, evaluator = tools.objective, tools.objective.evaluator
    objective.begin(began)
    unfinished = UnfinishedIteration(began.point, objective.setup, as_rows(evaluator.record.all_points()))
    evaluator.record.clear()
    point = _best_feasible(began, tools)
    has_changed = evaluator.charged.calls > latest.counts.calls or not np.array_equal(point.x, latest.point.x)
    state = began._replace(
        point=point,
        counts=evaluator.charged,
        best=evaluator.best,
        iteration=began.iteration + has_changed,
        unfinished=unfinished,
    )
    budget = counted(tools.settings.call_limit, "call")
    stop = Stop(StopCode.EVALUATION_LIMIT, f"The budget of {budget} is spent.")
    reason = f"The budget of {budget} ended the run{_unshown(evaluator.problem)}. "
    reason += _prospects(state, tools, history, cause)
    remedy = Remedy.RAISE_BUDGET if tools.settings.call_limit == tools.settings.budget else Remedy.CONTINUE
    return state._replace(termination=Termination(stop, Verdict(Outcome.LIMIT, reason, Advice(remedy))))


def _unshown(problem: Problem) -> str:
    """Measurements never show a minimum, however many there are."""
    if isinstance(problem.code, Measurement):
        return ""
    return f" before a {'maximum' if problem.maximize else 'minimum'} was shown"


def _best_feasible(state: RunState, tools: Toolbox) -> Point:
    """Under noise the lowest call is only the luckiest, so a feasible point that a fit has chosen stands."""
    objective, point, best = tools.objective, state.point, tools.objective.evaluator.best
    if best is None or best.f == math.inf:
        return point
    is_fitted = state.method_state is not None and state.setup == objective.setup
    is_fitted = is_fitted and tools.settings.method.has_fitted_point(state.method_state)
    if objective.evaluator.violation(point) <= FEASIBILITY_TOLERANCE and (is_fitted or point.objective <= best.f):
        return point
    with np.errstate(all="ignore"):
        penalized = objective.penalty.apply(best)
    return penalized if penalized.f < math.inf else best


def _prospects(state: RunState, tools: Toolbox, history: History, cause: BudgetSpent) -> str:
    evaluator = tools.objective.evaluator
    if evaluator.violation(state.point) > FEASIBILITY_TOLERANCE:
        return "No call so far has met the constraints."
    ended = "The method had ended, and the verdict was cut short. " * cause.is_in_verdict
    if found := outlook.outlook_of(state, tools):
        return ended + outlook.prospects(found, state.point.objective, tools, has_ended=cause.is_in_verdict)
    return ended + outlook.trend(history, state, evaluator.problem.sign)
