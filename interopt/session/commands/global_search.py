"""GLOBAL: a run of the method of that name, from the start to its end."""

from dataclasses import replace
from typing import Any

from interopt.engine.compatibility import check_compatible
from interopt.engine.run import Run
from interopt.errors import counted
from interopt.methods.parameters import CALLS
from interopt.problems.numbers import parse_integer
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.session.job_state import is_kept
from interopt.session.reports import runs as reports
from interopt.session.reports.minima import GLOBAL, open_ranges, search_of
from interopt.session.series import Series, split_allowance


@command(
    GLOBAL, Group.EXPERIMENTS, "[calls]", "look for the lowest of many minima", examples=["GLOBAL", "GLOBAL 20000"]
)
def search_globally(session: Context, text: str) -> None:
    """Makes a run of the method GLOBAL from the current run's start, and leaves it at the lowest minimum that it finds,
    with a verdict and a list of the others. It never makes more calls than are given, or than the BUDGET. With neither
    it plans for 2,000 for each variable, or 100 if f is a program. Bounds tell it where to look; without them it
    searches the region that MULTISTART does. Nothing proves that there is no lower minimum. After a pause, or with more
    calls, GLOBAL goes on with the same search. SET SEED gives another.
    """
    text, allowance = split_allowance(text)
    job, text = session.job, text.removeprefix(",").strip()
    calls = parse_integer(text, "The number of calls", 1) if text else 0
    if not job.draft.problem.names:
        session.run()
    changes = _choosing_global(session, calls)
    settings = replace(job.settings, **changes)
    check_compatible(settings, job.draft.problem)
    run = job.current
    goes_on = run is not None and _may_go_on(run, settings.call_limit)
    series = Series(session, f"{GLOBAL} {calls or ''}".strip(), allowance)
    with series.running():
        if run is None or (is_kept(run) and not goes_on):
            run = series.begin(series.plan.start, **changes)
        else:
            # Without a number, a search that is under way keeps its own.
            job.configure(**{} if goes_on and not calls and not run.state.termination else changes)
            series.adopt_current_run()
        if not goes_on:
            _say_plan(session, run)
        run.advance(watcher=series.watch)
    for display in reports.report(run, watches=job.watches_of(run)):
        session.show(display)


def _choosing_global(session: Context, calls: int) -> dict[str, Any]:
    parameters = session.job.settings.parameters
    own = {**parameters.get(GLOBAL, {}), CALLS.name: calls}
    return CHOOSING_AUTO | {"method_name": GLOBAL, "parameters": {**parameters, GLOBAL: own}}


def _may_go_on(run: Run, limit: int) -> bool:
    """Whether the run is a search that has not come to its own end, or one that the limit gives more calls."""
    search, ending = search_of(run), run.state.termination
    if search is None or 0 < limit <= run.state.counts.calls:
        return False
    return ending is None or ending.stop.is_limit or limit > search.last_call


def _say_plan(session: Context, run: Run) -> None:
    from interopt.methods.global_search.method import planned_calls

    limit = run.settings.call_limit
    calls = counted(limit or planned_calls(run.stepper().tools), "call")
    session.say(f"Run {len(session.job.runs)} searches with {'at most' if limit else 'about'} {calls}.", Tone.HINT)
    if ranges := open_ranges(run):
        session.say(f"For want of bounds, it searches the region that MULTISTART does: {ranges}.", Tone.HINT)
