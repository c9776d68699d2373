"""Taking up a saved job."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from interopt.engine.run import UnassignedCalls
from interopt.errors import UserError, counted
from interopt.problems.draft import Draft
from interopt.problems.numbers import exact
from interopt.session.autosave import Autosaver
from interopt.session.context import Context
from interopt.session.dialogue.journal import Entry, LineKind
from interopt.session.displays import Alert, Tone
from interopt.session.job_state import Experiment, JobState, Unfinished, WeightFrom
from interopt.session.reports import runs as reports
from interopt.store.jobs import problems
from interopt.store.jobs.reader import SavedJob
from interopt.store.jobs.writer import JobWriter


def resume(session: Context, path: Path, warn_too: Callable[[Alert], None] = lambda alert: None) -> None:
    """Replace the session's job by the one in the file. If the file is refused, the session stays as it was."""
    saved, job = SavedJob(path), JobState(session.job.resources)
    with saved.reading():
        if code_words := problems.what_runs(saved.problem):
            session.show(alert := Alert(f"This job runs {code_words}.", Tone.WARNING))
            warn_too(alert)
        job.draft, change = _present_draft(saved)
        _restore(job, saved, is_same_problem=not change)
        entries = [Entry.from_record(*line) for line in saved.lines]
    if session.autosaver:
        session.autosaver.close()
    for key, answer in saved.answers.items():
        job.resources.cache.inherit(key, answer)
    session.job, session.is_opening, session.journal.entries[:] = job, False, entries
    session.autosaver = Autosaver(job, session.journal, session.port, JobWriter(path, saved.connection))
    about = f"{counted(len(job.runs), 'run')} and {counted(len(saved.answers) + len(job.measured), 'saved evaluation')}"
    session.say(f"Resumed {path.name}, with {about}.", Tone.GOOD)
    if change:
        session.autosaver.runs_at_resume = len(job.runs)
        session.show(
            Alert(f"{change} Old values are not used: the runs so far can be viewed, but are closed.", Tone.WARNING)
        )
        _start_where_it_was(session)
    elif job.current:
        for display in reports.report(job.current, watches=job.watches_of(job.current)):
            session.show(display)
        if job.unfinished:
            session.say(f"{job.unfinished.line} goes on where it was.", Tone.HINT)


def _present_draft(saved: SavedJob) -> tuple[Draft, str]:
    """The problem, and what has become of its code if that is not as it was."""
    record = saved.problem
    try:
        code, used = problems.present_code(record, saved.path), problems.present_used_code(record)
    except UserError as error:
        return Draft(record["title"]), error.cause
    changed = problems.what_changed(record, code, used)
    change = f"{changed} has changed since the job was saved." if changed else ""
    try:
        draft = problems.draft_of(record, code, used)
        _ = draft.names
    except UserError as error:
        if not change:
            raise
        return Draft(record["title"]), f"{change} {error.cause}"
    return draft, change


def _restore(job: JobState, saved: SavedJob, is_same_problem: bool) -> None:
    stored = saved.session
    for number in range(1, saved.run_count + 1):
        is_live = number == saved.run_count and is_same_problem and stored["is_last_run_of_problem"]
        job.runs.append(saved.run(number, job.draft.problem if is_live else None, job.resources))
    job.label, job.settings, job.weight_from = stored["label"], stored["settings"], WeightFrom(stored["weight_from"])
    job.control_cycle, job.display_cycle = stored["cycles"]
    job.measured, job.unassigned = dict(stored["measured"]), UnassignedCalls(stored["stray_calls"])
    # Format 1 has none of the keys that are read with `get`.
    job.watches, job.breakpoints = stored.get("watches", ()), stored.get("breakpoints", ())
    job.swept_runs = stored.get("swept_runs", job.swept_runs)
    if stored["is_last_run_open"] and is_same_problem:
        job.experiment = Experiment(*stored["experiment"]) if stored.get("experiment") else None
        job.runs[-1].pause_reason = stored.get("pause_reason", "")
        job.current, job.unfinished = job.runs[-1], stored["unfinished"] and Unfinished(*stored["unfinished"])
    elif job.runs:
        job.runs[-1].is_closed = True
    if not is_same_problem:
        job.settings = replace(job.settings, fixed={})


def _start_where_it_was(session: Context) -> None:
    job = session.job
    if job.runs and job.draft.names == (last := job.runs[-1]).problem.names:
        values = last.state.point.x.tolist()
        job.edit(job.draft.with_start(values))
        session.journal.add(f"START {', '.join(map(exact, values))}", kind=LineKind.VALUES)
        session.say("A new run will start where the last one was.", Tone.HINT)
