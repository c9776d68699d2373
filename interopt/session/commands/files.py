"""Commands that write files. A saved script leaves them out, so that playing it overwrites nothing."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from interopt.errors import UserError, shorten
from interopt.problems.source import resolve, unquote
from interopt.session.displays import Tone
from interopt.session.syntax import Group, command
from interopt.store.files import replacing
from interopt.store.report import write_report
from interopt.store.results import write_history_csv, write_json

if TYPE_CHECKING:
    from interopt.session.session import Session


def _target(session: Session, text: str, usage: str, suffixes: tuple[str, ...]) -> Path:
    name = unquote(text)
    if not Path(name).name:
        raise UserError(f"A file name is missing: {usage}.")
    path = resolve(name if Path(name).suffix or len(suffixes) > 1 else name + suffixes[0], session.dialogue.line.folder)
    if path.suffix.lower() not in suffixes:
        raise UserError(f"The name {shorten(name)} must end in {' or '.join(suffixes)}.")
    return path


@command(
    "SAVE", Group.FILES, " file.opt", "write the session as a script", is_verbatim=True, examples=["SAVE tuesday.opt"]
)
def save(session: Session, text: str) -> None:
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
    " file.csv|.json|.txt",
    "write the results",
    is_verbatim=True,
    examples=["EXPORT history.csv", "EXPORT result.json", "EXPORT report.txt"],
)
def export(session: Session, text: str) -> None:
    """A .csv file gets the history of every run, a .json file the object that --json prints, and a .txt file
    the printer report, in the detail that OUTPUT chose. An existing file is replaced.
    """
    path = _target(session, text, "EXPORT file.csv, file.json or file.txt", (".csv", ".json", ".txt"))
    runs, title, kind = session.bench.all_runs(), session.bench.draft.title, path.suffix.lower()
    with replacing(path) as file:
        if kind == ".csv":
            write_history_csv(file, runs)
        else:
            (write_json if kind == ".json" else write_report)(file, title, runs)
    session.say(f"Wrote {path}.", Tone.GOOD)
