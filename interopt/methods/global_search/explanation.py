"""GLOBAL in words: its last iteration, and the whole search."""

from interopt.errors import counted
from interopt.methods.beliefs import Trials
from interopt.methods.global_search import evolutions, scans
from interopt.methods.global_search.descents import DRAWS
from interopt.methods.global_search.state import Arrival, GlobalState, Search
from interopt.methods.tools import Tools
from interopt.numerics.arrays import norm

_ARRIVALS = {
    Arrival.UNDER_WAY: "and goes on",
    Arrival.NEW_MINIMUM: "in a well that is new",
    Arrival.KNOWN_MINIMUM: "in a well that it knew",
    Arrival.NO_MINIMUM: "where it stopped without converging",
    Arrival.GIVEN_UP: "and was given up as too slow",
    Arrival.UNCHECKED: "where it converged",
}


def of_iteration(before: GlobalState, after: GlobalState, trials: Trials, tools: Tools) -> list[str]:
    """For an iteration of the search, before the polish."""
    if after.has_descended:
        return [_descent(before, after, trials)]
    if after.latest is Search.SCAN:
        index, size = scans.variable_of(after), len(after.point.x)
        low, high = after.region.lower[index], after.region.upper[index]
        result = "no better well" if after.fruitless_scans else "a better well"
        return [f"It scanned variable {index + 1} of {size} from {low:.4g} to {high:.4g}, and found {result} that way."]
    evolution, number = after.evolution, after.tallies[Search.EVOLUTION].begun
    assert evolution is not None
    sentences = [f"This was generation {evolution.distribution.generation} of run {number} of CMA-ES."]
    if before.evolution and evolution.distribution.generation > 1:
        sentences += evolutions.STRATEGY.explain(before.evolution, evolution, trials, tools)
    else:
        place = "the best point" if number % 2 else "a new place"
        sentences.append(f"It drew {evolution.population} points round {place}.")
    return sentences + ["That run has now ended."] * evolution.is_settled


def _descent(before: GlobalState, after: GlobalState, trials: Trials) -> str:
    descent, is_new = after.descent, before.descent.arrival is not Arrival.UNDER_WAY
    if not is_new and before.descent.run and before.descent.run.steps:
        opening = "It went on with the last local run"
    elif not is_new:
        opening = "It began with a local run from the start"
    elif descent.base is not None:
        purpose = ", to see that the first run had not ended on a saddle" * (
            before.descent.arrival is Arrival.UNCHECKED
        )
        opening = f"It hopped {norm(descent.start.x - descent.base):.3g} away from one of its best points{purpose}"
    elif descent.search is Search.START:
        is_from_data = after.tallies[Search.START].begun <= len(after.starts)
        opening = (
            "It took a start that the data suggest" if is_from_data else f"It took the best of {DRAWS} random starts"
        )
    else:
        source = "the scans" if descent.search is Search.SCAN else "that run of CMA-ES"
        opening = f"It began a local run at the best point of {source}"
    if descent.run is None:
        return f"{opening}, but f had no value there."
    way = f"from f = {trials.value(descent.start)} to {trials.value(descent.run.point)}"
    steps = counted(descent.run.steps, "step")
    return f"{opening}. {after.local_name} went {way} in {steps}, {_ARRIVALS[descent.arrival]}."


def of_search(state: GlobalState) -> str:
    starts, hops, scanned, evolved = (tally.begun for tally in state.tallies)
    parts = [
        counted(starts, "start"),
        *[counted(hops, "hop")] * bool(hops),
        *[counted(scanned, "scan")] * bool(scanned),
    ]
    parts += [f"{counted(evolved, 'run')} of CMA-ES"] * bool(evolved)
    made = f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
    count = len(state.minima.values)
    met = f"{'over ' * state.minima.is_partial}{count:,} {'local optimum' if count == 1 else 'distinct local optima'}"
    words = f"GLOBAL made {made}" + f", and met {met}" * bool(count) + ". A better point may exist: this is no proof."
    if state.is_boxed:
        return words
    from_data = "starts that the data suggest, and " * bool(len(state.starts))
    region = "five times each variable's size to either side of the start"
    return f"{words} For want of bounds, it searched {from_data}{region}."
