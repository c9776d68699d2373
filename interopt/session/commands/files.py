"""Commands that write files. A saved script leaves them out, so that playing it overwrites nothing."""

import os
import re
from pathlib import Path

from interopt.errors import UserError, shorten
from interopt.problems.source import resolve, unquote
from interopt.session.commands.fitting import current_fit
from interopt.session.context import Context
from interopt.session.dialogue.journal import LineKind
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.session.reports import runs as reports
from interopt.store.files import replacing
from interopt.store.jobs.folder import find_job
from interopt.store.report import write_report
from interopt.store.results import write_fit_csv, write_history_csv, write_json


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
    "[FIT] file.csv|.json|.txt",
    "write the results",
    is_verbatim=True,
    examples=["EXPORT history.csv", "EXPORT result.json", "EXPORT report.txt", "EXPORT FIT fitted.csv"],
)
def export(session: Context, text: str) -> None:
    """A .csv file gets the history of every run, a .json file the object that --json prints, and a .txt file the
    printer report, in the detail that OUTPUT chose. EXPORT FIT writes a fit's rows with the fitted values and the
    residuals. An existing file is replaced, unless DATA has read it.
    """
    if match := re.fullmatch(r"FIT(?:\s+(.*))?", text, re.IGNORECASE):
        fit, path = (
            current_fit(session, "EXPORT FIT"),
            _target(session, match[1] or "", "EXPORT FIT file.csv", (".csv",)),
        )
        _refuse_data_file(session, path)
        x = session.run().state.point.x
        with replacing(path) as file:
            write_fit_csv(file, fit, x)
        session.say(f"Wrote {path}.", Tone.GOOD)
        return
    path = _target(session, text, "EXPORT file.csv, file.json or file.txt", (".csv", ".json", ".txt"))
    _refuse_data_file(session, path)
    runs, title, kind = session.job.all_runs(), session.job.draft.title, path.suffix.lower()
    with replacing(path) as file:
        if kind == ".csv":
            write_history_csv(file, runs)
        else:
            (write_json if kind == ".json" else write_report)(file, title, runs)
    session.say(f"Wrote {path}.", Tone.GOOD)


def _refuse_data_file(session: Context, path: Path) -> None:
    from interopt.problems.data.source import DataSource

    named = [entry.file for entry in session.journal.entries if entry.kind is LineKind.DATA and entry.file]
    read = [file for each in named for file in DataSource(each).files()]
    if any(os.path.realpath(file) == os.path.realpath(path) for file in read):
        raise UserError(f"{path} holds your data. Choose another name.")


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
