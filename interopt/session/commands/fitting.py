"""Commands that fit a model to a data file."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from interopt.engine.run import Run
from interopt.errors import UserError, listing, shorten
from interopt.problems.data.table import Table
from interopt.problems.draft import Draft
from interopt.problems.fit.model import Fit
from interopt.problems.fit.row_edits import differ_by_a_row
from interopt.problems.fit.statement import FitStatement, parse_fit
from interopt.problems.formula.definitions import table_key
from interopt.problems.formula.functions import FUNCTIONS
from interopt.problems.formula.user_functions import use_file
from interopt.problems.python_file import read_python_file
from interopt.session.context import Context
from interopt.session.dialogue.journal import LineKind
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Alert, Tone
from interopt.session.drawings.fit import fit_picture
from interopt.session.reports.families import constants_text, variables_text
from interopt.session.reports.models import understood


def current_fit(session: Context, asker: str) -> Fit:
    problem = session.job.problem
    if problem is None or problem.fit is None:
        raise UserError(f"{asker} needs a fit. Read a file with DATA, and state the model with FIT.")
    return problem.fit


def _say_what_is_fitted(session: Context) -> None:
    for display in understood(current_fit(session, "FIT")):
        session.show(display)


@command(
    "DATA",
    Group.FITTING,
    "file [SHEET name] [AS C]",
    "read a table of measurements or of constants",
    is_verbatim=True,
    examples=["DATA decay.csv", "DATA book.xlsx SHEET Results", "DATA run*.csv", "DATA costs.csv AS C"],
)
def data(session: Context, text: str) -> None:
    """Reads a text table or a workbook (.xlsx, .xls, .ods) and shows what it understood; alone, shows that again. It
    takes commas, semicolons, tabs or blanks, decimal commas, quotes, titles, comments and footers, and leaves out a row
    of totals. Dates and times count days since 1970-01-01. Without a header the columns are c1, c2, and so on. A name
    with * or ? stacks the files that match, and adds the column file. A fit that has been stated is carried over to the
    new data, in a new run.

    With AS, the file is a table of constants for any formula: C[i, j] is the number in row i and column j, counted from
    1, and C[i] will do for a single column. Headings and columns of text are not counted.
    """
    from interopt.problems.data.constants import named_source

    if text:
        source, name = named_source(text, session.dialogue.line.folder)
        if name:
            _read_constants(session, *source, name)
        else:
            read_data(session, *source)
    elif session.job.draft.table is None and session.job.draft.tables:
        for each in session.job.draft.tables:
            session.say(constants_text(each))
    elif session.job.draft.table is None:
        raise UserError("DATA needs a file, as in DATA decay.csv.")
    else:
        _show_table(session, session.job.draft.table)


def _read_constants(session: Context, path: Path, sheet: str, name: str) -> None:
    from interopt.problems.data.constants import constant_table
    from interopt.problems.data.source import DataSource

    job, source = session.job, DataSource(path, sheet)
    read = source.read(is_matrix=True)
    table, remarks = constant_table(name, read)
    definition, names_before = (table_key(name), table), job.draft.names
    job.edit(job.draft.with_definition(*definition), keeps_run=not job.draft.is_changed_by(*definition))
    session.journal.add("DATA", path, f"{source.clause} AS {name}", kind=LineKind.DATA)
    session.say(" ".join([constants_text(table), *read.remarks, *remarks]))
    if job.draft.names != names_before:
        session.say(variables_text(job.draft), Tone.HINT)


def _show_table(session: Context, table: Table) -> None:
    from interopt.session.reports import fits as fit_reports

    for display in fit_reports.table(table):
        session.show(display)


def read_data(session: Context, path: Path, sheet: str = "") -> None:
    from interopt.problems.data.source import DataSource

    source = DataSource(path, sheet)
    job, table = session.job, source.read()
    _show_table(session, table)
    draft = job.draft.with_table(table)
    has_fit = isinstance(draft.objective, FitStatement)
    job.edit(draft, keeps_run=draft.objective is job.draft.objective and not has_fit)
    session.journal.add("DATA", path, source.clause, kind=LineKind.DATA)
    if has_fit:
        job.label = table.file_name
        _say_what_is_fitted(session)
    elif draft.objective is None and job.runs:
        session.say("The earlier model does not suit these columns. FIT states a new one.")
    warn_of_columns_as_variables(session)


def warn_of_columns_as_variables(session: Context) -> None:
    """Only FIT reads columns, which someone who has read data may not expect."""
    draft = session.job.draft
    if draft.table is None or not draft.names or not draft.problem.from_formula or draft.problem.fit:
        return
    if alike := [name for name in draft.names if name in draft.table.by_name]:
        are = "is a variable here, not the column" if len(alike) == 1 else "are variables here, not the columns"
        text = f"{listing(alike)} {are} of {draft.table.file_name}. Only FIT uses the data, as in FIT y = a*x + b."
        session.show(Alert(f"WARNING: {text}", Tone.WARNING))


@command(
    "FIT",
    Group.FITTING,
    "y = formula [clauses] | LIKELIHOOD formula",
    "state a model to fit to the data",
    examples=[
        "FIT counts = a*exp(-t/tau) + b",
        "FIT y = a*x + b SIGMA dy WHERE 0 < x < 5 AND ROW != 3",
        "FIT y = a[trace]*exp(-t/tau) ROBUST",
        "FIT counts = n*gauss(x, mu, s) + b POISSON",
        "FIT LIKELIHOOD log(gauss(x, mu, s))",
    ],
)
def fit(session: Context, text: str) -> None:
    """Makes f the sum of the squared residuals. Names that are columns are data, and the others are the parameters.
    a[trace] is a parameter for each value of the column trace. The left side may be a formula of columns, or a number.
    Rows that lack a value are left out. Parameters that START has not set get a start from the data. SOLVE then finds
    the fit, with LM.

    The clauses come in any order. SIGMA dy divides the residuals by the rows' standard deviations. WHERE keeps the rows
    that meet comparisons, joined by AND and OR; ROW counts the rows from 1, and a text stands in quotes. POISSON is for
    counts, and makes f the deviance. ROBUST [scale] gives less weight to residuals beyond the scale, and lists the
    outliers. AGAINST t names the column that PLOT FIT puts across. A FIT that only adds ROW != k to the end of the last
    one's WHERE, or takes that out, goes on from the current values.

    With LIKELIHOOD the formula is a row's log-likelihood, and f is -2 times their sum.
    """
    job = session.job
    if job.draft.table is None:
        raise UserError("There are no data to fit yet. Read a file first, as in DATA decay.csv.")
    statement, before, run = parse_fit(text, job.draft.functions), job.draft.objective, job.current
    draft = job.draft.with_objective(statement)
    if run and isinstance(before, FitStatement) and differ_by_a_row(before, statement):
        _go_on_with(session, draft, run)
    else:
        job.edit(draft)
    job.label = job.draft.table.file_name if job.draft.table else ""
    session.journal.add(f"FIT {text}")
    _say_what_is_fitted(session)


def _go_on_with(session: Context, draft: Draft, run: Run) -> None:
    """Begin a fit of nearly the same rows where the run is, with the same parameters fixed."""
    job, reached = session.job, dict(zip(run.problem.names, run.state.point.x.tolist(), strict=True))
    fixed = {name: value for name, value in run.settings.fixed.items() if name in draft.names}
    if not set(draft.names) <= set(reached):
        job.edit(draft)
        return
    settings, job.settings = job.settings, replace(job.settings, fixed=fixed)
    try:
        job.begin(draft, at=np.array([reached[name] for name in draft.names]))
    except BaseException:
        job.settings = settings
        raise
    job.configure(fixed=fixed)
    if session.port.shows_picture and current_fit(session, "FIT").has_residuals:
        session.live_plot.open(job, fit_picture(job.run()), fit_picture)


@command(
    "USE",
    Group.FITTING,
    "file.py",
    "call a Python file's functions in formulas",
    is_verbatim=True,
    examples=["USE model.py"],
)
def use(session: Context, text: str) -> None:
    """Runs the file, which may do all that Python can. Its functions can then be called in any formula. In a fit they
    get whole columns as NumPy arrays, and return a value for each row. Derivatives through them are differences, with
    steps that suit their noise. Give USE again after you edit the file; if the problem calls it, a new run starts.
    """
    if not text:
        raise UserError("USE needs a Python file, as in USE model.py.")
    name = text[1:-1] if len(text) > 2 and text[0] == text[-1] and text[0] in "\"'" else text
    path = session.dialogue.line.folder / os.path.expanduser(name)
    if path.suffix.lower() != ".py":
        raise UserError(f"USE takes a Python file, whose name ends in .py, and not {shorten(name)}.")
    job, file = session.job, use_file(read_python_file(path))
    job.edit(job.draft.with_used_file(file), keeps_run=not job.draft.calls_into(file))
    session.journal.add("USE", path)
    session.say(f"Functions of {path.name}: {listing(file.own or file.functions, 12)}.")
    if hiding := [each for each in file.own if each in FUNCTIONS]:
        session.say(f"Formulas now call its {listing(hiding)}, and not the built-in.", Tone.HINT)
