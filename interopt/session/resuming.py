"""Taking up a saved job."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from interopt.engine.run import UnassignedCalls
from interopt.errors import UserError, counted
from interopt.problems.draft import Draft
from interopt.session.autosave import Autosaver
from interopt.session.commands.problem import start_text
from interopt.session.dialogue.journal import Entry
from interopt.session.displays import Alert, Tone
from interopt.session.job_state import JobState, Unfinished, WeightFrom
from interopt.session.reports import runs as reports
from interopt.store.jobs import problems as recipes
from interopt.store.jobs.reader import SavedJob
from interopt.store.jobs.writer import JobWriter

if TYPE_CHECKING:
    from interopt.session.session import Session


def resume(session: Session, path: Path, warn_too: Callable[[Alert], None] = lambda alert: None) -> None:
    """If the file is refused, the session stays as it was."""
    saved, job = SavedJob(path), JobState(session.job.resources)
    with saved.reading():
        if code_words := recipes.what_runs(saved.recipe):
            session.show(alert := Alert(f"This job runs {code_words}.", Tone.WARNING))
            warn_too(alert)
        job.draft, change = _present_draft(saved)
        _restore(job, saved, is_same_problem=not change)
        entries = [Entry(text, file and Path(file), tail) for text, file, tail in saved.lines]
    if session.autosaver:
        session.autosaver.close()
    for key, answer in saved.answers.items():
        job.resources.cache.inherit(key, answer)
    session.job, session.is_opening, session.journal.entries[:] = job, False, entries
    session.autosaver = Autosaver(session, JobWriter(path, saved.connection))
    about = f"{counted(len(job.runs), 'run')} and {counted(len(saved.answers) + len(job.measured), 'saved evaluation')}"
    session.say(f"Resumed {path.name}, with {about}.", Tone.GOOD)
    if change:
        session.autosaver.runs_to_spare = len(job.runs)
        session.show(
            Alert(f"{change} Old values are not used: the runs so far can be viewed, but are closed.", Tone.WARNING)
        )
        _start_where_it_was(session)
    elif job.current:
        for display in reports.report(job.current):
            session.show(display)
        if job.unfinished:
            session.say(f"{job.unfinished.line} goes on where it was.", Tone.HINT)


def _present_draft(saved: SavedJob) -> tuple[Draft, str]:
    """The problem, and what has become of its code if that is not as it was."""
    recipe, code_words = saved.recipe, recipes.what_runs(saved.recipe)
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


def _restore(job: JobState, saved: SavedJob, is_same_problem: bool) -> None:
    stored = saved.session
    for number in range(1, saved.run_count + 1):
        is_live = number == saved.run_count and is_same_problem and stored["is_last_run_of_problem"]
        job.runs.append(saved.run(number, job.draft.problem if is_live else None, job.resources))
    job.label, job.settings, job.weight_from = stored["label"], stored["settings"], WeightFrom(stored["weight_from"])
    job.control_cycle, job.display_cycle = stored["cycles"]
    job.measured, job.unassigned = dict(stored["measured"]), UnassignedCalls(stored["stray_calls"])
    if stored["is_last_run_open"] and is_same_problem:
        job.current, job.unfinished = job.runs[-1], stored["unfinished"] and Unfinished(*stored["unfinished"])
    elif job.runs:
        job.runs[-1].is_closed = True
    if not is_same_problem:
        job.settings = replace(job.settings, fixed={})


def _start_where_it_was(session: Session) -> None:
    job = session.job
    if job.runs and job.draft.names == (last := job.runs[-1]).problem.names:
        values = last.state.point.x.tolist()
        job.edit(job.draft.with_start(values))
        session.journal.add(f"START {start_text(values)}")
        session.say("A new run will start where the last one was.", Tone.HINT)
