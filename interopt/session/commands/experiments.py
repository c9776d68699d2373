"""Commands that try things out."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from interopt.engine.compatibility import check_compatible
from interopt.engine.run import Run
from interopt.engine.start import BadStart
from interopt.engine.studies.ranking import best_first, levels
from interopt.errors import UserError, counted, did_you_mean, listing, shorten
from interopt.methods import METHODS
from interopt.methods.scipy_methods import PREFIX, SCIPY_METHODS, SciPyMethod
from interopt.methods.verdict import Outcome
from interopt.numerics.region import region, space_filling_starts
from interopt.problems.numbers import parse_integer
from interopt.session.commands.inspecting.looking import plot_of
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO, find_name, method_named
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.session.job_state import Experiment
from interopt.session.series import Series, split_allowance
from interopt.store.text import number, numbers_in_brief

# For each run of an experiment, unless MXITER is set.
_MOST_ITERATIONS = 5000
# LM needs far fewer, unless a parameter is on its way to infinity.
_MOST_ITERATIONS_OF_A_FIT = 150
_MOST_STARTS = 10_000
# The rows of the table of minima: in all, and for one value of f, since a valley has a minimum for every start.
_MOST_MINIMA_SHOWN, _MOST_OF_EQUAL_F = 100, 8
# With so many values of f at its minima, a function is likely to have others that no start reached.
_MANY_MINIMA = 4


def _choice_of(word: str) -> dict[str, Any]:
    if not word.upper().startswith(PREFIX):
        name = method_named(word)
        return CHOOSING_AUTO if name == "AUTO" else {"method_name": name}
    if found := find_name(word, SCIPY_METHODS):
        return {"method_name": found}
    theirs = [name.removeprefix(PREFIX) for name in SCIPY_METHODS]
    hint = did_you_mean(word[len(PREFIX) :], theirs) or f" Choose from {', '.join(theirs)}."
    raise UserError(f"SciPy has no method {shorten(word[len(PREFIX) :], 30)}.{hint}")


@command(
    "COMPARE",
    Group.EXPERIMENTS,
    "m1, m2, ...",
    "run several methods from the same start",
    words=lambda: (*METHODS, *SCIPY_METHODS),
    examples=["COMPARE D-F-P, BFGS, POWELL", "COMPARE AUTO, SCIPY:BFGS"],
)
def compare(session: Context, text: str) -> None:
    """Makes a run for each method from the current run's start, then overlays them and ranks them by outcome and f;
    those that reached the same minimum rank by their evaluations. Each has 5,000 iterations unless INITIAL sets MXITER,
    and a method that needs a penalty lowers R as it goes. SCIPY:name runs one of SciPy's methods
    with its default settings, under our counts and our verdict. After a pause, the same command goes on.
    """
    from interopt.engine.studies.scipy_run import check_scipy_can_take

    text, allowance = split_allowance(text)
    job, choices = session.job, [_choice_of(word) for word in re.findall(r"[^\s,]+", re.sub(r":\s+", ":", text))]
    if not choices:
        raise UserError("COMPARE needs methods, as in COMPARE D-F-P, BFGS, POWELL.")
    problem = job.draft.problem.with_fixed(job.settings.fixed)
    for settings in (replace(job.settings, **choice) for choice in choices):
        check_compatible(settings, problem)
        if isinstance(settings.method, SciPyMethod):
            check_scipy_can_take(settings.method, problem)
    series = Series(session, f"COMPARE {', '.join(choice['method_name'] for choice in choices)}", allowance)
    before = series.plan.settings
    with series.running():
        if series.is_taken_up:
            series.finish(job.run())
        for choice in choices[len(series.runs) :]:
            run = series.begin(series.plan.start, max_iterations=before.max_iterations or _MOST_ITERATIONS, **choice)
            # GO cannot go on with SciPy's methods, nor should it meet this command's limit.
            job.settings = before if isinstance(run.settings.method, SciPyMethod) else replace(before, **choice)
            series.finish(run)
    ranked = best_first(series.runs)
    _record(session, "COMPARE", series, ranked[0])
    session.show(_ranking(series, ranked))
    session.show(plot_of([(series.number_of(run), run) for run in series.runs]))


def _record(session: Context, name: str, series: Series, best: Run) -> None:
    numbers = tuple(range(series.plan.first_run + 1, len(session.job.runs) + 1))
    session.job.experiment = Experiment(name, numbers, series.number_of(best))


def _ranking(series: Series, ranked: list[Run]) -> Grid:
    rows = [["RUN", "MINTEC", "OUTCOME", "FUNC VALUE", "#EVAL", "#GRAD", "#ITER"]]
    for run in ranked:
        cells = (series.number_of(run), run.settings.method_name, run.termination.verdict.outcome, number(run.row.f, 8))
        rows.append([*map(str, (*cells, *run.state.counts[:2], run.state.iteration))])
    start = numbers_in_brief(series.runs[0].start.x, 4)
    return Grid(f"COMPARISON FROM ({start}), BEST FIRST", rows, (1, 2))


@command("MULTISTART", Group.EXPERIMENTS, "k", "look for other minima from k starts", examples=["MULTISTART 30"])
def run_multistart(session: Context, text: str) -> None:
    """Runs AUTO to the end from k starts, and lists the distinct minima and how often each was found, with those of
    equal f together. The starts fill the bounds evenly, or reach five times a variable's size to either side of the
    start; SET SEED shifts them. A fit's starts are its own and others drawn from the data, first those that lead to
    different minima, and each has 150 iterations unless INITIAL sets MXITER. A start at which f is undefined is passed
    over. Workers make several runs at once. After a pause, the same command goes on. Among very many minima, GLOBAL
    is far likelier to find the lowest.
    """
    from interopt.engine.studies import multistart
    from interopt.engine.studies.prefetch import prefetching

    text, allowance = split_allowance(text)
    if not text:
        raise UserError("MULTISTART needs the number of starts, as in MULTISTART 30.")
    job, count = session.job, parse_integer(text.removeprefix(","), "The number of starts", 1, _MOST_STARTS)
    if not job.draft.problem.names:
        session.run()
    series = Series(session, f"MULTISTART {count}", allowance, shares_budget=True)
    before, problem = series.plan.settings, job.draft.problem
    limit = before.max_iterations or (_MOST_ITERATIONS_OF_A_FIT if problem.fit else _MOST_ITERATIONS)
    changes: dict[str, Any] = CHOOSING_AUTO | {"max_iterations": limit, "keeps_to_start": bool(problem.fit)}
    bounds, refusal = problem.with_fixed(before.fixed).bounds, None
    box = region(series.plan.start, bounds)
    if problem.fit:
        from interopt.problems.fit.start import varied_starts

        starts = varied_starts(problem.fit, bounds, series.plan.start, count, before.seed)
    else:
        starts = space_filling_starts(box, count, before.seed)
    with series.running():
        first = 0
        if series.is_taken_up:
            first = int(np.abs(starts - job.run().start.x).max(axis=1).argmin()) + 1
            series.advance(job.run())
        with prefetching(problem, list(starts[first:]), replace(before, **changes), job.resources) as wait_for:
            for index, start in enumerate(starts[first:]):
                if not series.may_begin():
                    break
                session.show_progress(f"start {first + index + 1} of {count}")
                wait_for(index)
                try:
                    run = series.begin(start, **changes)
                except BadStart as error:
                    refusal = error
                    continue
                job.settings = replace(before, **CHOOSING_AUTO)
                series.advance(run)
        if series.is_cut_short and not series.runs:
            raise UserError("The BUDGET was spent before any start had a value.")
        if refusal and not series.runs:
            raise UserError(f"None of the {counted(count, 'start')} can be used. The last: {refusal.cause}")
    groups = multistart.distinct_minima(series.runs, box)
    _record(session, "MULTISTART", series, groups[0][0] if groups else best_first(series.runs)[0])
    for display in _minima(series, groups, count):
        session.show(display)


def _minima(series: Series, groups: list[list[Run]], count: int) -> Iterator[Display]:
    """`groups` are the runs that reached each minimum."""
    runs, times_found = series.runs, {group[0]: len(group) for group in groups}
    names, by_value = runs[0].problem.names[:6], levels(list(times_found))
    rows = [["RUN", "FOUND", "FUNC VALUE", *names]]
    for level in by_value:
        for run in level[:_MOST_OF_EQUAL_F]:
            place = [number(each, 6) for each in run.state.point.x[: len(names)]]
            rows.append([str(series.number_of(run)), f"{times_found[run]}×", number(run.row.f, 8), *place])
        if more := level[_MOST_OF_EQUAL_F:]:
            rows.append(
                [f"{len(more)} more", f"{sum(times_found[run] for run in more)}×", "the same", *[""] * len(names)]
            )
        if len(rows) > _MOST_MINIMA_SHOWN and level is not by_value[-1]:
            rows.append(["…", "", "", *[""] * len(names)])
            break
    kind = ("MAXIM" if runs[0].problem.maximize else "MINIM") + ("UM" if len(groups) == 1 else "A")
    heading = f"{len(groups)} DISTINCT {kind} FROM {counted(count, 'start').upper()}"
    if len(by_value) < len(groups):
        heading += ", ALL OF EQUAL F" if len(by_value) == 1 else f", WITH {len(by_value)} VALUES OF F"
    yield Grid(heading, rows) if groups else Message(heading, Tone.HEADING)
    for level in [each for each in by_value if len(each) > 1 and len(by_value) > 1][:_MOST_OF_EQUAL_F]:
        numbers, times = (str(series.number_of(run)) for run in level), sum(times_found[run] for run in level)
        yield Message(f"Equal f, {number(level[0].row.f, 6)}: runs {listing(numbers)}, found {times}× in all.")
    rest = Counter(
        run.termination.verdict.outcome for run in runs if run.termination.verdict.outcome != Outcome.MINIMUM
    )
    others_words = [f"{times} {outcome}" for outcome, times in rest.items()] + [
        f"{count - len(runs)} {'not tried, or ' * series.is_cut_short}undefined at the start"
    ] * (len(runs) < count)
    if others_words:
        yield Message(f"The others: {', '.join(others_words)}. RUNS lists them.", Tone.WARNING)
    if len(by_value) >= _MANY_MINIMA and sum(times_found[run] for run in by_value[0]) == 1:
        yield Message("The best was found only once, so there may well be a better. GLOBAL looks for it.", Tone.HINT)
    if groups and len(groups[0][0].problem.names) <= len(names):
        yield Message(
            f"NEW RUN {', '.join(number(value, 8) for value in groups[0][0].state.point.x)} goes on from the best.",
            Tone.HINT,
        )
