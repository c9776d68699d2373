"""Commands that write files. A saved script leaves them out, so that playing it overwrites nothing."""

import re
from collections.abc import Iterator
from pathlib import Path

from interopt.errors import UserError, shorten
from interopt.problems.source import resolve, unquote
from interopt.session.commands.fitting import current_fit
from interopt.session.commands.inspecting.looking import plot_of
from interopt.session.context import Context
from interopt.session.dialogue.journal import LineKind
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Plot, Tone
from interopt.session.drawings.fit import fit_picture
from interopt.session.exporting import DataPlot, Drawable, Figures, Page, ScaledPlot
from interopt.session.pictures import Profiles
from interopt.session.reports import runs as reports
from interopt.session.reports.page import page_of
from interopt.store.files import replacing
from interopt.store.jobs.folder import find_job
from interopt.store.report import write_report
from interopt.store.results import write_fit_csv, write_history_csv, write_json

_IMAGES = (".png", ".svg", ".pdf")


def _target(session: Context, text: str, usage: str, suffixes: tuple[str, ...]) -> Path:
    name = unquote(text)
    if not Path(name).name:
        raise UserError(f"A file name is missing: {usage}.")
    path = resolve(name if Path(name).suffix or len(suffixes) > 1 else name + suffixes[0], session.dialogue.line.folder)
    if path.suffix.lower() not in suffixes:
        raise UserError(f"The name {shorten(name)} must end in {' or '.join(suffixes)}.")
    return path


@command(
    "SAVE", Group.FILES, "file.opt", "write the session as a script", is_verbatim=True, examples=["SAVE tuesday.opt"]
)
def save(session: Context, text: str) -> None:
    """The script holds every command that was accepted, keys and clicks included, and replays to the same
    numbers. A pause is written as the whole iterations done. An existing file is replaced.
    """
    path = _target(session, text, "SAVE file.opt", (".opt",))
    with replacing(path) as file:
        file.write(session.journal.script(path.parent))
    session.say(f"Saved {path}.", Tone.GOOD)


@command(
    "EXPORT",
    Group.FILES,
    "[FIT] file",
    "write the results, a figure or a page",
    is_verbatim=True,
    examples=[
        "EXPORT history.csv",
        "EXPORT result.json",
        "EXPORT report.txt",
        "EXPORT map.pdf",
        "EXPORT job.html",
        "EXPORT FIT fitted.csv",
        "EXPORT FIT fit.png",
    ],
)
def export(session: Context, text: str) -> None:
    """A .csv file gets the history of every run, a .json file the object that --json prints, and a .txt file the
    printer report, in the detail that OUTPUT chose. A .png, .svg or .pdf file gets the last picture as a figure, or
    with none yet, PLOT's; on a screen, that is the picture in view. An .html file gets one page with the problem, the
    answer, the verdict, the figures, the runs and the script. EXPORT FIT writes a fit's rows with the fitted values and
    the residuals to a .csv file, or else draws them. An existing file is replaced, unless DATA has read it.
    """
    fit = None
    if match := re.fullmatch(r"FIT(?:\s+(.*))?", text, re.IGNORECASE):
        fit = current_fit(session, "EXPORT FIT")
        path = _target(session, match[1] or "", "EXPORT FIT file.csv or file.png", (".csv", *_IMAGES))
    else:
        usage = "EXPORT file.csv, file.json, file.txt, file.png or file.html"
        path = _target(session, text, usage, (".csv", ".json", ".txt", *_IMAGES, ".html"))
    _refuse_data_file(session, path)
    kind = path.suffix.lower()
    if kind in _IMAGES:
        picture = _fit_figure(session) if fit else next(_pictures(session), None) or _current_plot(session)
        _write_bytes(path, _figures(session).image(picture, kind[1:]))
    elif kind == ".html":
        _write_bytes(path, _figures(session).page(_page(session, path.parent)))
    elif fit:
        x = session.run().state.point.x
        with replacing(path) as file:
            write_fit_csv(file, fit, x)
    else:
        runs, title = session.job.all_runs(), session.job.draft.title
        with replacing(path) as file:
            if kind == ".csv":
                write_history_csv(file, runs)
            else:
                (write_json if kind == ".json" else write_report)(file, title, runs)
    session.say(f"Wrote {path}.", Tone.GOOD)


def _write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.buffer.write(content)


def _figures(session: Context) -> Figures:
    if session.port.figures is None:
        raise UserError("This session cannot draw figures.")
    return session.port.figures


def _fit_figure(session: Context) -> Drawable:
    """A likelihood's is that of its profiles, which are found now unless they have been shown for this point."""
    if current_fit(session, "EXPORT FIT").has_residuals:
        return fit_picture(session.run())

    def profiles() -> Profiles | None:
        shown = session.live_plot.shown.latest(session.job.draft, session.run())
        return next((each for each in shown if isinstance(each, Profiles) and not each.is_stale), None)

    if not profiles():
        # Imported here, since the order of imports is that of the commands in HELP.
        from interopt.session.commands.inspecting.uncertainty import show_profiles

        show_profiles(session, "", "PLOT FIT")
    if found := profiles():
        return found
    raise UserError("A likelihood is drawn by its profiles, and there are none at this point.")


def _current_plot(session: Context) -> Plot:
    runs = session.job.all_runs()
    return plot_of([(len(runs), runs[-1])])


def _pictures(session: Context) -> Iterator[Drawable]:
    """The pictures that the user has been shown, the last one first."""
    job, shown, in_view = session.job, session.live_plot.shown, session.port.picture_in_view
    # A screen shows a run's progress unasked, so that counts only once another picture has been opened.
    if in_view and (shown or isinstance(in_view, DataPlot)) and not session.dialogue.line.script:
        yield in_view
    if job.draft.objective is None and job.draft.table:
        yield DataPlot.of(job.draft.table)
    for picture in shown.latest(job.draft, job.current):
        if not isinstance(picture, Plot):
            yield picture
        elif runs := [(each.run, job.runs[each.run - 1]) for each in picture.curves if each.run <= len(job.runs)]:
            yield plot_of(runs, by_iteration=picture.axis == "iterations", recent=picture.is_recent)


def _page(session: Context, folder: Path) -> Page:
    """After COMPARE or MULTISTART, the answer is that of the best run."""
    job = session.job
    runs = job.all_runs()
    run = runs[job.experiment.best - 1 if job.experiment else -1]
    objective = run.problem.statement.objective
    alike = [(number, each) for number, each in enumerate(runs, 1) if each.problem.statement.objective == objective]
    if len(alike) > reports.FEW:
        # A legend names only the first runs of a crowd.
        alike.sort(key=lambda each: each[1] is not run)
    has_residuals = run.problem.fit and run.problem.fit.has_residuals
    figures: list[Drawable] = [fit_picture(run), plot_of(alike)] if has_residuals else [plot_of(alike)]
    for picture in _pictures(session):
        if not isinstance(picture, (ScaledPlot, *map(type, figures))):
            figures.append(picture)
    return page_of(job.draft.title or job.label, runs, run, figures, session.journal.script(folder))


def _refuse_data_file(session: Context, path: Path) -> None:
    from interopt.problems.data.source import DataSource

    named = [entry.file for entry in session.journal.entries if entry.kind is LineKind.DATA and entry.file]
    read = [file for each in named for file in DataSource(each).files()]
    if any(_is_same_file(file, path) for file in read):
        raise UserError(f"{path} holds your data. Choose another name.")


def _is_same_file(one: Path, other: Path) -> bool:
    """Names do not settle it, since many file systems ignore case."""
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


@command(
    "JOB",
    Group.FILES,
    "[name]",
    "list the saved jobs, or go on with one",
    is_verbatim=True,
    examples=["JOB", "JOB wood-0314-0930"],
)
def open_job(session: Context, text: str) -> None:
    """As interopt jobs and interopt resume, from inside a session. The job that you leave stays in its file."""
    from interopt.session.resuming import resume

    if not text:
        session.show(reports.jobs())
        return
    if session.autosaver is None or session.dialogue.line.script:
        raise UserError("A job can be resumed only by typing this at the prompt, or with interopt resume.")
    resume(session, find_job(unquote(text)))
