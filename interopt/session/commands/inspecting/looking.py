"""Commands that show runs."""

import re

from interopt.engine.run import Run
from interopt.errors import UserError, counted, shorten
from interopt.problems.draft import Draft
from interopt.problems.numbers import is_number, parse_integer
from interopt.session.commands.fitting import current_fit
from interopt.session.commands.shorter_runs import refuse_unless_shorter
from interopt.session.context import Context
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Curve, HistoryTable, Plot
from interopt.session.drawings.fit import fit_picture
from interopt.session.drawings.sweep import show_sweep
from interopt.session.reports import runs as reports
from interopt.session.reports.goodness import comparisons
from interopt.store.text import TableLayout, short_conditions

RECENT_ROWS = 30


def _split(text: str) -> tuple[str | None, list[str]]:
    """`/option,a,b` as the option and the list."""
    option = re.match(r"/\s*([^,\s]*)", text)
    rest = text[option.end() :] if option else text
    return option and option[1].upper(), [part.upper() for part in re.split(r"[,\s]+", rest) if part]


def _whole_number(text: str) -> int:
    try:
        return parse_integer(text, "It", -float("inf"))
    except UserError:
        raise UserError(f"'{shorten(text, 30)}' is not a whole number.", code="INVALID NUMBER") from None


def _chosen_runs(session: Context, words: list[str]) -> list[tuple[int, Run]]:
    runs = session.job.all_runs()
    numbers = [len(runs)] if words in ([], ["SUB"]) else [_whole_number(word) for word in words]
    for number in numbers:
        if not 1 <= number <= len(runs):
            raise UserError(f"There is no run {number}: the job has {counted(len(runs), 'run')}.", code="INVALID RUN#")
    return [(number, runs[number - 1]) for number in dict.fromkeys(numbers)]


@command("ITERATION", Group.LOOKING, "", "show the current point")
def iteration(session: Context, text: str) -> None:
    """Shows the counts, x, f and the gradient, and the verdict if the run has ended."""
    run = session.run()
    for display in reports.report(run, reports.MANY, session.job.watches_of(run)):
        session.show(display)
    session.journal.add("ITERATION")


@command(
    "TABLE",
    Group.LOOKING,
    "[/row][,run | ,SUB]",
    "list a run's iterations",
    examples=["TABLE", "TABLE/70,2", "TABLE,SUB"],
)
def table(session: Context, text: str) -> None:
    """Lists the iteration, the iteration since the last restart, the evaluations and f, from the given row on.
    Row 1 is the start. SUB lists the last 30 rows. On a screen the table scrolls.
    """
    option, words = _split(text)
    if len(words) > 1:
        raise UserError("TABLE shows one run at a time.", code="INVALID RUN#")
    [(number, run)] = _chosen_runs(session, words)
    rows = len(run.history)
    first = max(rows - RECENT_ROWS, 0) if words == ["SUB"] else 0
    if option is not None:
        first = max(_whole_number(option) - 1, 0)
        if first >= rows:
            error = UserError(f"There is no row {option}.", code=f"TABLE CONTAINS {rows} ROWS ONLY")
            refuse_unless_shorter(session, error, "The last row is shown.")
            first = rows - 1
    heading = f"RUN # {number}: {short_conditions(run.settings, run.problem)}" + " (SUB-TABLE)" * (words == ["SUB"])
    session.show(HistoryTable(heading, TableLayout(run, session.job.watches_of(run)), run.history, first, rows))
    session.journal.add(f"TABLE{' ' * text[:1].isalnum()}{text}")


def plot_of(runs: list[tuple[int, Run]], *, by_iteration: bool = False, recent: bool = False) -> Plot:
    curves = []
    for number, run in runs:
        first = max(len(run.history) - RECENT_ROWS, 0) if recent else 0
        positions = run.history.column("iteration" if by_iteration else "evaluations", first)
        curves.append(
            Curve(number, short_conditions(run.settings, run.problem), positions, run.history.column("f", first))
        )
    return Plot("iterations" if by_iteration else "evaluations", curves, recent)


def plot_fit(session: Context) -> None:
    if current_fit(session, "PLOT FIT").has_residuals:
        session.live_plot.open(session.job, fit_picture(session.run()), fit_picture)
        session.journal.add("PLOT FIT")
    else:
        # Imported here, since the order of imports is that of the commands in HELP.
        from interopt.session.commands.inspecting.uncertainty import show_profiles

        show_profiles(session, "", "PLOT FIT")


def _names_families(draft: Draft, text: str, words: list[str]) -> bool:
    """Whether the words after PLOT are meant as families. Numbers and SUB never are."""
    if words == ["SUB"] or all(map(is_number, words)) or not (draft.names and draft.families):
        return False
    return words != ["SWEEP"] or any(each.base == text.strip(" ,") for each in draft.families)


@command(
    "PLOT",
    Group.LOOKING,
    "[/ITER][,runs | ,SUB] | FIT | SWEEP | y [AGAINST x]",
    "plot f, a fit, a sweep or a family",
    examples=["PLOT", "PLOT/ITER,1,2", "PLOT,SUB", "PLOT FIT", "PLOT y", "PLOT y AGAINST x"],
    words=lambda: ("FIT", "SWEEP", "AGAINST"),
)
def plot(session: Context, text: str) -> None:
    """Plots the current run, or overlays the runs named. /ITER plots against iterations, and SUB the last 30
    only. The scale is logarithmic if f falls by decades; if f is not always positive, the log scale shows the
    distance from the best value. On a screen, the arrows or the mouse move a cursor that reads each curve, T
    switches the scale, and Esc returns. PLOT FIT shows a fit's data, model and residuals, and follows the run.
    There the cursor reads a row, Del leaves it out, and + takes it back. For a likelihood it shows the profiles.
    PLOT SWEEP shows the latest sweep again.

    With the names of families, as in PLOT p, v, it plots p[k] and v[k] against k, or AGAINST another family. One with
    two indices is drawn as a map. These follow the run too, and on a screen < and > go through them.
    """
    option, words = _split(text)
    if [option, *words] in ([None, "FIT"], ["FIT"]):
        plot_fit(session)
        return
    if option is None and _names_families(session.job.draft, text, words):
        from interopt.session.drawings.families import show_families

        show_families(session, text)
        return
    if [option, *words] in ([None, "SWEEP"], ["SWEEP"]):
        show_sweep(session)
        session.journal.add("PLOT SWEEP")
        return
    if option is not None and not (len(option) > 0 and "ITERATIONS".startswith(option)):
        raise UserError("Write PLOT or PLOT/ITER.", code="ERROR, PLOT/?")
    session.show(plot_of(_chosen_runs(session, words), by_iteration=option is not None, recent=words == ["SUB"]))
    session.journal.add(f"PLOT{' ' * text[:1].isalnum()}{text}")


@command("RUNS", Group.LOOKING, "", "show the job summary")
def runs(session: Context, text: str) -> None:
    """Lists every run with its outcome, stop code (HELP CODES), counts and last settings. Restarts are in
    parentheses after the iterations. Fits of the same rows are then set side by side, by AIC and BIC.
    """
    session.show(reports.summary(session.job.all_runs()))
    for display in comparisons(session.job.runs):
        session.show(display)
    session.journal.add("RUNS")
