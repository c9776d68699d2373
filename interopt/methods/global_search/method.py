"""GLOBAL: several kinds of search share the calls, and AUTO polishes the best point."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from interopt.methods.auto import Automatic
from interopt.methods.base import Handles, Method, Progress
from interopt.methods.beliefs import Box, Outlook, Points, Shape, Trials
from interopt.methods.global_search import descents, evolutions, explanation, polishing, scans
from interopt.methods.global_search.descents import AUTO
from interopt.methods.global_search.local_tools import for_local_runs
from interopt.methods.global_search.minima import Minima
from interopt.methods.global_search.shares import shares
from interopt.methods.global_search.state import Arrival, Descent, GlobalState, Search, Tally
from interopt.methods.parameters import CALLS
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE
from interopt.methods.tools import Residuals, Tools, Traits
from interopt.methods.verdict import Verdict
from interopt.numerics.arrays import Matrix, all_finite
from interopt.numerics.region import region

# Without a limit it plans for so many calls for each variable, up to the most; for a program or measurements, fewer.
_CALLS_EACH, _COSTLY_CALLS_EACH, _MOST_CALLS = 2000, 100, 100_000
# A fit has so many starts from the data.
_STARTS_OF_A_FIT = 30
# A smaller share of the fall so far is a further digit of the same minimum, and earns its search no reward.
_REAL_GAIN = 1e-6
_BEGINNINGS = {
    Search.START: descents.from_new_place,
    Search.HOP: descents.after_hop,
    Search.SCAN: scans.scanned,
    Search.EVOLUTION: evolutions.begun,
}


def planned_calls(tools: Tools) -> int:
    """Those of a search that begins now."""
    if (traits := tools.use(Traits)).calls_left < math.inf:
        return int(traits.calls_left)
    return min(len(tools.bounds.lower) * (_COSTLY_CALLS_EACH if traits.is_costly else _CALLS_EACH), _MOST_CALLS)


class GlobalSearch(Method[GlobalState]):
    """Shares its calls among four kinds of search: local runs from random starts, local runs after hops from the best
    points, scans along each variable in turn, and CMA-ES with growing populations. The kind that made the last gain
    gets more. An iteration is one local run, scan or generation, and the run stands on the best point so far. At the
    end AUTO polishes that point, and it gets the verdict, which is of a local minimum: nothing proves that there is no
    lower one. It plans for CALLS, or the BUDGET, or else for 2,000 calls for each variable, and 100 if f is a program.
    It searches within the bounds, or where a variable lacks one, five times its size to either side of the start.
    """

    name = "GLOBAL"
    summary = "looks for the lowest of many minima"
    parameters = (CALLS, TOLERANCE)
    needs = Automatic.needs
    usual_line_search = "WOLFE"
    uses_gradient = True
    uses_line_search = False
    has_own_test = True
    handles = Handles.EVERYTHING
    keeps_matrix = True
    last_advice = Automatic.last_advice

    def start(self, point: Point, tools: Tools) -> GlobalState:
        traits, size, bounds = tools.use(Traits), len(point.x), tools.bounds
        first_call, calls, starts = traits.calls_made, planned_calls(tools), np.zeros((0, size))
        run = AUTO.start(point, for_local_runs(tools))
        if traits.is_fit:
            seed = int(tools.random(point).integers(2**31))
            starts = tools.use(Residuals).varied_starts(point.x, _STARTS_OF_A_FIT, seed)
        return GlobalState(
            point.without_derivatives(),
            region(point.x, bounds),
            all_finite(bounds.lower) and all_finite(bounds.upper),
            run.inner_name,
            first_call,
            first_call + calls,
            starts,
            Minima.none(size),
            Descent(Search.START, point, run),
            tuple(Tally(begun=int(search is Search.START)) for search in Search),
        )

    def step(self, state: GlobalState, tools: Tools) -> GlobalState:
        state = _with_present_limit(state, tools)
        if state.polish:
            return polishing.continued(state, tools)
        return polishing.begun(state, tools) if polishing.is_due(state, tools) else _searched(state, tools)

    def progress(self, before: GlobalState, after: GlobalState) -> Progress:
        if after.polish is None:
            return Progress.WORKING
        if before.polish is None:
            return Progress.SETTLED if after.polish.inner.is_settled else Progress.WORKING
        return AUTO.progress(polishing.run_of(before), polishing.run_of(after))

    def verdict(self, state: GlobalState, judge: Callable[[], Verdict], tools: Tools) -> Verdict:
        if state.polish is None:
            return judge()
        if state.verdict:
            return state.verdict
        method, inner = AUTO.acting(state.polish)
        return method.verdict(inner, judge, tools)

    def resume(self, state: GlobalState, verdict: Verdict, tools: Tools) -> GlobalState | None:
        return polishing.after_verdict(state, verdict, tools)

    def starts_with_gradient(self, tools: Tools) -> bool:
        return False

    def needs_gradient(self, state: GlobalState) -> bool:
        """The local runs of the search take their own."""
        return state.polish is not None and AUTO.needs_gradient(state.polish)

    def inverse_hessian_factor(self, state: GlobalState) -> Matrix | None:
        return AUTO.inverse_hessian_factor(state.polish) if state.polish else None

    def has_fitted_point(self, state: GlobalState) -> bool:
        return state.polish is not None and AUTO.has_fitted_point(state.polish)

    def outlook(self, state: GlobalState, tools: Tools) -> Outlook | None:
        if state.polish is None:
            return None
        method, inner = AUTO.acting(state.polish)
        return method.outlook(inner, tools)

    def diagnostics(self, state: GlobalState) -> dict[str, float]:
        """Of the search: the calls that each kind has had."""
        return {} if state.polish else {f"CALLS IN {search.name}S": state.tallies[search].calls for search in Search}

    def geometry(self, state: GlobalState, tools: Tools) -> list[Shape]:
        shapes: list[Shape] = [Points("minima", state.minima.xs)]
        if not state.is_boxed:
            shapes.append(Box("region", state.region.lower + state.widths / 2, state.widths / 2))
        if state.evolution and not state.evolution.is_settled and state.polish is None:
            shapes += evolutions.STRATEGY.geometry(state.evolution, tools)[:1]
        return shapes

    def explain(self, before: GlobalState, after: GlobalState, trials: Trials, tools: Tools) -> list[str]:
        if after.polish is None:
            return explanation.of_iteration(before, after, trials, tools)
        if after.verdict:
            return ["The search was over, and had found nothing better since the verdict on this point."]
        if before.polish is None:
            return [f"{after.polish.inner_name} began to polish the best point, for its verdict."]
        (method, earlier), (_, later) = AUTO.acting(before.polish), AUTO.acting(after.polish)
        opening = f"{method.name} is polishing the best point."
        if method.uses_gradient and earlier.point.gradient is None:
            return [opening]
        return [opening, *method.explain(earlier, later, trials, tools)]

    def account(self, state: GlobalState) -> str:
        return explanation.of_search(state)


def _with_present_limit(state: GlobalState, tools: Tools) -> GlobalState:
    """The state with the plan that the limit on calls now allows. A larger one takes up the search again."""
    traits = tools.use(Traits)
    if traits.calls_left == math.inf or (last_call := traits.calls_made + int(traits.calls_left)) == state.last_call:
        return state
    state = replace(state, last_call=last_call)
    return polishing.searching_again(state) if state.polish and traits.calls_made < state.stop_call else state


def _searched(state: GlobalState, tools: Tools) -> GlobalState:
    """The state after a turn of the kind of search that is furthest behind its share."""
    traits, old, allotted = tools.use(Traits), state.point, shares(state, tools)
    calls_before, is_descending = traits.calls_made, state.descent.arrival is Arrival.UNDER_WAY
    search = (
        state.descent.search if is_descending else min(allotted, key=lambda each: state.tallies[each].weighted_calls)
    )
    tally = state.tallies[search]
    if is_descending:
        state = descents.continued(state, tools)
    elif search is Search.EVOLUTION and evolutions.is_under_way(state):
        state = evolutions.continued(state, tools)
    elif search is Search.SCAN and scans.is_follow_up_due(state):
        state = scans.followed_up(state, tools)
    else:
        tally, random = tally._replace(begun=tally.begun + 1), tools.random(old, len(Search) * tally.begun + search)
        state = _BEGINNINGS[search](replace(state, tallies=state.tallies_with(search, tally)), random, tools)
    cost = max(traits.calls_made - calls_before, 1)
    tally = Tally(tally.begun, tally.calls + cost, tally.weighted_calls + cost / allotted.get(search, 1.0))
    state = replace(state, tallies=state.tallies_with(search, tally), latest=search)
    has_gained = old.f - state.point.f > _REAL_GAIN * abs(traits.first_value - old.f)
    return replace(state, finder=search, gain_call=traits.calls_made) if has_gained else state
