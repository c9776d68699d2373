"""How GLOBAL shares its calls among the kinds of search."""

from interopt.methods.global_search import evolutions, scans
from interopt.methods.global_search.state import GlobalState, Search
from interopt.methods.tools import Constraints, Tools

# CMA-ES has most, since a run of it gains nothing until it is nearly over.
_FIRST_SHARES = {Search.START: 0.15, Search.HOP: 0.15, Search.SCAN: 0.15, Search.EVOLUTION: 0.55}
# The kind that made the last gain has so many times its share.
_REWARD = 3.0
# Scans keep this much of their share once a turn of each variable has gained nothing, and local runs as much if none
# of them converges.
_LEFT_TO_THE_FRUITLESS = 0.2
# Scans are left out unless the calls would pay for so many.
_FEWEST_SCANS = 8


def shares(state: GlobalState, tools: Tools) -> dict[Search, float]:
    """Of the kinds that are of use on this problem, with these calls. They need not add up to 1."""
    found, size, calls = dict(_FIRST_SHARES), len(state.point.x), state.stop_call - state.first_call
    if state.fruitless_scans >= size:
        found[Search.SCAN] *= _LEFT_TO_THE_FRUITLESS
    failures = state.failed_descents / (int(state.minima.times.sum()) + state.failed_descents + 1)
    for search in (Search.START, Search.HOP):
        found[search] *= 1 - (1 - _LEFT_TO_THE_FRUITLESS) * failures
    found[state.finder] *= _REWARD
    # Along one variable, no other point meets an equality.
    if calls < _FEWEST_SCANS * scans.CALLS_OF_A_SCAN or tools.use(Constraints).equality.any():
        del found[Search.SCAN]
    if calls < evolutions.least_calls(size):
        del found[Search.EVOLUTION]
    return found
