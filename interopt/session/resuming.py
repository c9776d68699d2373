"""Taking up a saved job."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from interopt.engine.run import Strays
from interopt.errors import UserError, counted
from interopt.problems.draft import Draft
from interopt.session.autosave import Keeper
from interopt.session.commands.problem import start_text
from interopt.session.dialogue.journal import Entry
from interopt.session.displays import Alert, Tone
from interopt.session.job_state import Bench, Unfinished, WeightFrom
from interopt.session.reports import runs as reports
from interopt.store.jobs import problems as recipes
from interopt.store.jobs.reader import SavedJob
from interopt.store.jobs.writer import JobWriter

if TYPE_CHECKING:
    from interopt.session.session import Session


def resume(session: Session, path: Path, warn_too: Callable[[Alert], None] = lambda alert: None) -> None:
    """If the file is refused, the session stays as it was."""
    job, bench = SavedJob(path), Bench(session.bench.resources)
    with job.reading():
        if code_words := recipes.what_runs(job.recipe):
            session.show(alert := Alert(f"This job runs {code_words}.", Tone.WARNING))
            warn_too(alert)
        bench.draft, change = _present_draft(job)
        _restore(bench, job, is_same_problem=not change)
        entries = [Entry(text, file and Path(file), tail) for text, file, tail in job.lines]
    if session.keeper:
        session.keeper.close()
    for key, answer in job.answers.items():
        bench.resources.ledger.inherit(key, answer)
    session.bench, session.is_opening, session.journal.entries[:] = bench, False, entries
    session.keeper = Keeper(session, JobWriter(path, job.connection))
    about = (
        f"{counted(len(bench.runs), 'run')} and {counted(len(job.answers) + len(bench.measured), 'saved evaluation')}"
    )
    session.say(f"Resumed {path.name}, with {about}.", Tone.GOOD)
    if change:
        session.keeper.runs_to_spare = len(bench.runs)
        session.show(
            Alert(f"{change} Old values are not used: the runs so far can be viewed, but are closed.", Tone.WARNING)
        )
        _start_where_it_was(session)
    elif bench.current:
        for display in reports.report(bench.current):
            session.show(display)
        if bench.unfinished:
            session.say(f"{bench.unfinished.line} goes on where it was.", Tone.HINT)


def _present_draft(job: SavedJob) -> tuple[Draft, str]:
    """The problem, and what has become of its code if that is not as it was."""
    recipe, code_words = job.recipe, recipes.what_runs(job.recipe)
    try:
        code = recipes.present_code(recipe)
    except UserError as error:
        return Draft(recipe["title"]), error.cause
    change = (
        f"{code_words[0].upper()}{code_words[1:]} has changed since the job was saved."
        if recipes.has_changed(recipe, code)
        else ""
    )
    try:
        draft = recipes.draft_of(recipe, code)
        _ = draft.names
    except UserError as error:
        if not change:
            raise
        return Draft(recipe["title"]), f"{change} {error.cause}"
    return draft, change


def _restore(bench: Bench, job: SavedJob, is_same_problem: bool) -> None:
    state = job.session
    for number in range(1, job.run_count + 1):
        is_live = number == job.run_count and is_same_problem and state["is_last_run_of_problem"]
        bench.runs.append(job.run(number, bench.draft.problem if is_live else None, bench.resources))
    bench.label, bench.settings, bench.weight_from = state["label"], state["settings"], WeightFrom(state["weight_from"])
    bench.control_cycle, bench.display_cycle = state["cycles"]
    bench.measured, bench.strays = dict(state["measured"]), Strays(state["stray_calls"])
    if state["is_last_run_open"] and is_same_problem:
        bench.current, bench.unfinished = bench.runs[-1], state["unfinished"] and Unfinished(*state["unfinished"])
    elif bench.runs:
        bench.runs[-1].is_closed = True
    if not is_same_problem:
        bench.settings = replace(bench.settings, fixed={})


def _start_where_it_was(session: Session) -> None:
    bench = session.bench
    if bench.runs and bench.draft.names == (last := bench.runs[-1]).problem.names:
        values = last.position.point.x.tolist()
        bench.edit(bench.draft.with_start(values))
        session.journal.add(f"START {start_text(values)}")
        session.say("A new run will start where the last one was.", Tone.HINT)
