"""AUTO's run from the best point, and when it is made.

A verdict may take thousands of calls at a kink, which cannot be set aside from every search. So under a limit, a best
point that has long stood is polished and judged early. The search has the calls that this leaves, and if it finds
nothing better, that verdict stands.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.methods.auto import AutoState
from interopt.methods.global_search.descents import AUTO, local_run, with_gradient
from interopt.methods.global_search.state import GlobalState
from interopt.methods.standing import NEARLY_FEASIBLE, standing
from interopt.methods.tools import Tools, Traits
from interopt.methods.verdict import Outcome, Verdict

# An early polish waits until this share of the calls is spent, and the second share since the last gain or verdict.
_EARLIEST, _STANDING = 0.7, 0.25
# A point that is lower than the judged one by less than these shares of f, or of its fall, is no other answer.
_SAME_VALUE, _SAME_FALL = 1e-10, 1e-12
# Without a limit, AUTO acts on no further verdict once the calls are so many times those planned.
_MOST_OVERRUN = 1.5


def is_due(state: GlobalState, tools: Tools) -> bool:
    traits, total = tools.use(Traits), state.last_call - state.first_call
    if traits.calls_made >= state.stop_call:
        return True
    is_late = traits.calls_left < math.inf and traits.calls_made >= state.first_call + _EARLIEST * total
    return is_late and traits.calls_made >= state.gain_call + _STANDING * total and not _verdict_stands(state, tools)


def _verdict_stands(state: GlobalState, tools: Tools) -> bool:
    if state.judged is None:
        return False
    best, judged = (standing(point, tools, NEARLY_FEASIBLE) for point in (state.point, state.judged.point))
    if judged[0]:
        return bool(best[0])
    fall = abs(tools.use(Traits).first_value - judged[1])
    return judged[1] - best[1] <= max(_SAME_VALUE * abs(judged[1]), _SAME_FALL * fall)


def begun(state: GlobalState, tools: Tools) -> GlobalState:
    """The state after the first step of a polish, or back at the end of the last one."""
    if state.judged and _verdict_stands(state, tools):
        polish = replace(state.judged, inner=replace(state.judged.inner, is_settled=True))
        return replace(state, point=polish.point, polish=polish)
    point, run, minima = state.point, state.best_run, state.minima
    # The run that reached the point knows the curvature there.
    if run is None or not np.array_equal(run.point.x, point.x):
        run = local_run(state.local_name, point, None, tools)
    if state.best_run and not standing(point, tools, NEARLY_FEASIBLE)[0]:
        minima = minima.with_end(point, minima.row_of(point, state.widths, tools), times=0)
    polish = replace(run, inner=replace(run.inner, is_settled=False))
    return continued(replace(state, point=polish.point, minima=minima, polish=polish), tools)


def continued(state: GlobalState, tools: Tools) -> GlobalState:
    polish = AUTO.step(with_gradient(run_of(state), tools), tools)
    return replace(state, point=polish.point, polish=polish, judged=None, verdict=None)


def after_verdict(state: GlobalState, verdict: Verdict, tools: Tools) -> GlobalState | None:
    """The state from which the polish or the search goes on; None if neither does."""
    if state.polish is None or state.verdict:
        return None
    calls, run = tools.use(Traits).calls_made, run_of(state)
    is_overrun = calls - state.first_call > _MOST_OVERRUN * (state.last_call - state.first_call)
    if not is_overrun and (polish := AUTO.resume(run, verdict, tools)):
        return replace(state, point=polish.point, polish=polish)
    if calls >= state.stop_call or verdict.outcome == Outcome.UNBOUNDED:
        return None
    verdict = replace(verdict, polished=None, lower=None)
    return replace(searching_again(state), gain_call=calls, judged=run, verdict=verdict)


def searching_again(state: GlobalState) -> GlobalState:
    return replace(state, point=state.point.without_derivatives(), best_run=run_of(state), polish=None)


def run_of(state: GlobalState) -> AutoState:
    """At the run's point, which a verdict may have moved."""
    assert state.polish is not None
    return state.polish if state.polish.point is state.point else replace(state.polish, point=state.point)
