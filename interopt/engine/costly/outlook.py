"""What a run's calls say about going on, in words. Nothing is evaluated."""

import math

import numpy as np

from interopt.engine.history import History
from interopt.engine.run_state import RunState
from interopt.engine.tools.toolbox import Toolbox
from interopt.errors import counted, listing
from interopt.methods.beliefs import Outlook

# A run that gained this share of its whole decrease in the last quarter of its calls is still on its way.
_STILL_GAINING, _LAST_SHARE = 1e-4, 0.25


def outlook_of(state: RunState, tools: Toolbox) -> Outlook | None:
    """What the method's models say, if it has any."""
    if state.method_state is None or state.setup != tools.objective.setup:
        return None
    method, memory = tools.settings.method.acting(state.method_state)
    with np.errstate(all="ignore"):
        outlook = method.outlook(memory, tools)
    return outlook if outlook and math.isfinite(outlook.f + outlook.deviation) else None


def fitted_best(outlook: Outlook, tools: Toolbox) -> str:
    """The models' best point, with the uncertainty of f there and the range in which each variable is as good."""
    problem, free = tools.objective.evaluator.problem, tools.objective.free_variables
    names = free.free_part(np.array(problem.names))
    ranges = [""] * len(names) if outlook.ranges is None else [_range(*each) for each in outlook.ranges]
    place = listing(f"{name} = {value:.6g}{span}" for name, value, span in zip(names, outlook.x, ranges, strict=True))
    noise = f" One reading scatters by {outlook.noise:.2g}." if outlook.ranges is not None else ""
    value = _with_error(problem.sign * outlook.f, outlook.deviation)
    return f"The fitted best setting is {place}, with f = {value}.{noise}"


def prospects(outlook: Outlook, value_here: float, tools: Toolbox, *, has_ended: bool) -> str:
    """What the models expect near the point, and whether more calls are likely to pay.

    Once the method has ended, their mere doubts are no reason to go on: they must expect a gain.
    """
    worthwhile = max(outlook.noise, _STILL_GAINING * abs(tools.objective.origin.objective - value_here))
    may_pay = outlook.more_calls_may_pay and (not has_ended or value_here - outlook.f > worthwhile + outlook.deviation)
    if outlook.ranges is None and outlook.deviation > max(abs(tools.objective.origin.objective), abs(value_here)):
        return f"The models are still too unsure to predict f. {_whether(may_pay=True)}."
    value = _with_error(tools.objective.evaluator.problem.sign * outlook.f, outlook.deviation)
    noise = f", and one call is uncertain by {outlook.noise:.2g}" if outlook.noise > 1e-12 * abs(outlook.f) else ""
    expected = f"The models expect f = {value} at their best point nearby{noise}. " * (outlook.ranges is None)
    return f"{expected}{_whether(may_pay)}."


def trend(history: History, state: RunState, sign: float) -> str:
    """The same for a method without models, from the gain of its latest calls."""
    calls, now = state.counts.values, state.point.objective
    rows = (history[index] for index in reversed(range(len(history))))
    earlier = next((row for row in rows if row.evaluations <= (1 - _LAST_SHARE) * calls), None)
    if earlier is None or not earlier.iteration or earlier.violation > 0:
        return "The run had hardly begun, so more calls are likely to pay."
    gain, total = max(sign * earlier.f - now, 0.0), sign * history[0].f - now
    if gain > total:
        # As on a penalty, or from an infeasible start: f had to rise first, so its gains are no guide.
        return "The method was still on its way, so more calls are likely to pay."
    if not total:
        return "No call so far has been better than the start."
    latest = counted(calls - earlier.evaluations, "evaluation")
    return f"{_whether(gain > _STILL_GAINING * total)}: the last {latest} gained {gain:.2g}, of {total:.2g} in all."


def _whether(may_pay: bool) -> str:
    return f"More calls are {'likely' if may_pay else 'unlikely'} to pay"


def _range(low: float, high: float) -> str:
    return f" ({low:.6g} to {high:.6g})" if low < high else ""


def _with_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if value and error else 12
    return f"{float(f'{value:.{min(max(digits, 1), 12)}g}'):.12g} ± {float(f'{error:.2g}'):g}"
