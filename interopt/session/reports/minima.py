"""The minima that a run of GLOBAL has met, and the region that it searches."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from interopt.engine.run import Run
from interopt.errors import listing
from interopt.methods.free_variables import FreeVariables
from interopt.methods.verdict import Outcome
from interopt.numerics.region import region
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.store.text import number

if TYPE_CHECKING:
    from interopt.methods.global_search.state import GlobalState

GLOBAL = "GLOBAL"
_MOST_ROWS, _MOST_COLUMNS = 6, 5
# A coordinate below this share of its variable's size is 0 to the accuracy of a local run.
_NEGLIGIBLE = 1e-6


def search_of(run: Run) -> "GlobalState | None":
    """What the run remembers of its search, if its method is GLOBAL and has begun one."""
    if run.settings.method_name != GLOBAL:
        return None
    from interopt.methods.global_search.state import GlobalState

    return state if isinstance(state := run.current_method_state, GlobalState) else None


def open_ranges(run: Run) -> str:
    """The ranges that a search from the run's point gives to the variables that lack a bound; empty if none does."""
    bounds = run.problem.bounds
    box, names = region(run.state.point.x, bounds), run.problem.names
    indices = np.flatnonzero(np.isinf(bounds.lower) | np.isinf(bounds.upper))
    return listing((f"{names[k]} from {number(box.lower[k], 4)} to {number(box.upper[k], 4)}" for k in indices), 4)


def minima_met(run: Run) -> Iterator[Display]:
    """Nothing, unless there are several."""
    search, problem = search_of(run), run.problem
    if search is None or len(search.minima.values) < 2 or run.termination.verdict.outcome == Outcome.UNBOUNDED:
        return
    minima, free = search.minima, FreeVariables(problem.bounds)
    names = free.free_part(np.array(problem.names))[:_MOST_COLUMNS].tolist()
    ends = list(zip(minima.xs, minima.values, strict=True))[:_MOST_ROWS]
    if search.polish:
        ends[0] = search.point.x, search.point.f
    sizes = np.minimum(search.widths, np.maximum(np.abs(minima.xs).max(axis=0), run.objective().scales(minima.xs[0])))
    rows = [["FOUND", "FUNC VALUE", *names]]
    for (x, value), times in zip(ends, minima.times, strict=False):
        place = np.where(np.abs(x) < _NEGLIGIBLE * sizes, 0.0, x)
        rows.append([f"{times}×", number(problem.sign * value, 7), *(number(each, 4) for each in place[: len(names)])])
    count = f"{'OVER ' * minima.is_partial}{len(minima.values)}"
    heading = f"{count} DISTINCT {'MAXIMA' if problem.maximize else 'MINIMA'} MET"
    yield Grid(f"THE BEST {len(ends)} OF {heading}" if len(ends) < len(minima.values) else heading, rows)
    yield Message("Only the run's own point has had a verdict.", Tone.HINT)
