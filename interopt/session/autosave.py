"""Keeping the job file up to date. Whatever goes wrong with it, the session goes on."""

from __future__ import annotations

import os
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from interopt.engine.evaluation.cache import Evaluation
from interopt.errors import counted, shorten
from interopt.session.dialogue.journal import Journal
from interopt.session.dialogue.port import Port
from interopt.session.displays import Alert, Tone
from interopt.session.job_state import JobState
from interopt.store.jobs import folder
from interopt.store.text import number

if TYPE_CHECKING:
    from interopt.store.jobs.writer import JobWriter, Snapshot

_INTERVAL_SECONDS = 0.5
_RETRY_SECONDS = 5.0


class Autosaver:
    """Saves the job. Without a `writer`, it gets a file in the user's folder once something has run."""

    def __init__(self, job: JobState, journal: Journal, port: Port, writer: JobWriter | None = None) -> None:
        self._job, self._journal, self._port = job, journal, port
        self._writer, self._is_named = writer, writer is not None
        self._cache = job.resources.cache
        self._cache.keep = self._keep
        self._lock = threading.RLock()
        self._unwritten: list[Evaluation] = []
        self._due = 0.0
        self._has_failed = self._is_closed = False
        # While there are no more runs than this, the file stays as it was resumed.
        self.runs_at_resume = -1

    @property
    def path(self) -> Path | None:
        """The job's file, if that is up to date."""
        return self._writer.path if self._writer and self._writer.exists and not self._has_failed else None

    def after_iteration(self) -> None:
        if time.monotonic() >= self._due or (self._cache.has_unsaved_costly and not self._has_failed):
            self.save()

    def save(self, *, even_before_a_run: bool = False) -> None:
        """Write the job's state. Cheap calls that are not yet written are left out, since it includes their effect."""
        job = self._job
        has_run = (
            even_before_a_run or job.measured or any(run.state.iteration or run.state.termination for run in job.runs)
        )
        self._cache.take_batch()
        if (has_run or (self._writer and self._writer.exists)) and len(job.runs) > self.runs_at_resume:
            self._cache.has_unsaved_costly = False
            self._write(with_state=True)

    def close(self) -> None:
        with self._lock:
            if self._job.resources.interrupts.is_final:
                # The last of the cheap calls belong to the iteration that the signal cut short.
                self._unwritten += self._cache.take_batch()
            self.save()
            self._is_closed = True
            if self._writer:
                self._writer.close()

    def _keep(self, evaluations: list[Evaluation]) -> None:
        with self._lock:
            self._unwritten += evaluations
            if not self._has_failed or time.monotonic() >= self._due:
                self._write(with_state=not (self._writer and self._writer.exists))

    def _write(self, *, with_state: bool) -> None:
        import sqlite3

        from interopt.store.jobs.writer import JobWriter

        with self._lock:
            if self._is_closed:
                return
            began, job = time.monotonic(), self._job
            if self._writer is None or not (self._is_named or self._writer.exists):
                self._writer = JobWriter(folder.new_path(job.label or job.draft.title))
            try:
                self._writer.save(self._snapshot(), self._unwritten) if with_state else self._writer.add(
                    self._unwritten
                )
            except (OSError, sqlite3.Error) as error:
                if isinstance(error, FileExistsError) and not self._is_named and os.path.lexists(self._writer.path):
                    # Another session took the name first.
                    self._write(with_state=with_state)
                    return
                self._warn(error)
                self._due = time.monotonic() + _RETRY_SECONDS
                return
            self._unwritten = []
            if with_state:
                if self._has_failed:
                    self._port.show(Alert(f"The job is being kept again, in {self._writer.path}.", Tone.HINT))
                # A huge state is saved less often, so that saving stays a small share of the time.
                self._has_failed, self._due = False, began + max(_INTERVAL_SECONDS, 5 * (time.monotonic() - began))

    def _warn(self, error: Exception) -> None:
        if not self._has_failed and self._writer:
            cause = getattr(error, "strerror", None) or error
            text = (
                f"WARNING: the job cannot be kept in {self._writer.path}: {cause}. The session goes on; SAVE and "
                "EXPORT still work."
            )
            self._port.show(Alert(text, Tone.WARNING))
        self._has_failed = True

    def _snapshot(self) -> Snapshot:
        from interopt.store.jobs.problems import problem_record, what_runs
        from interopt.store.jobs.writer import Snapshot

        job = self._job
        last, problem = job.runs[-1] if job.runs else None, job.problem
        record = {
            "label": job.label,
            "settings": job.settings,
            "cycles": (job.control_cycle, job.display_cycle),
            "is_last_run_open": job.current is not None,
            "is_last_run_of_problem": bool(last and problem and last.problem.objective == problem.objective),
            "weight_from": job.weight_from.value,
            "unfinished": job.unfinished and tuple(job.unfinished),
            "measured": list(job.measured.items()),
            "stray_calls": job.unassigned.calls,
            "experiment": job.experiment and tuple(job.experiment),
            "swept_runs": job.swept_runs,
            "watches": job.watches,
            "breakpoints": job.breakpoints,
            "pause_reason": last.pause_reason if last else "",
        }
        about = job.draft.title or job.label or (problem.statement.objective_line if problem else "")
        progress = "not started"
        if last:
            iterations = counted(last.state.iteration, "iteration")
            progress = (
                f"run {len(job.runs)}, {iterations}, f = {number(last.row.f, 6)}, {last.termination.verdict.outcome}"
            )
        summary = {"about": shorten(about), "state": progress, "runs_code": what_runs(problem_record(job.draft))}
        lines = [entry.as_record() for entry in self._journal.settled()]
        return Snapshot(record, lines, job.draft, job.runs, summary)
