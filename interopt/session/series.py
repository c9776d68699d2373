"""Several runs from one command, such as SUMT or SWEEP, which can be paused and taken up again."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from interopt.engine.evaluation.interrupts import Dropped, Paused
from interopt.engine.run import Run, UnassignedCalls
from interopt.engine.settings import Settings
from interopt.engine.start import BadStart
from interopt.engine.studies.solving import lower_the_weight, run_to_the_end
from interopt.engine.studies.sumt import PenalizedMinimum
from interopt.methods.advice import Note, NoteKind
from interopt.methods.point import Point
from interopt.methods.scipy_methods import SciPyMethod
from interopt.numerics.arrays import Vector
from interopt.problems.draft import Draft
from interopt.session.context import BreakpointReached, Context
from interopt.session.displays import Tone
from interopt.session.job_state import Unfinished, WeightFrom, is_kept
from interopt.session.reports import runs as reports


def split_allowance(text: str) -> tuple[str, int]:
    """The text before `UPTO n`, and n or else 0. SAVE writes a paused series so, with the iterations that it made."""
    match = re.fullmatch(r"(.*?)\s*\bUPTO\s+([0-9]{1,15})", text, re.IGNORECASE)
    return (match[1], int(match[2])) if match else (text, 0)


def fields_of(settings: Settings) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in fields(settings)}


class Series:
    """The runs of the command `line`. It pauses after `allowance` iterations, unless that is 0.

    If its runs share the budget and spend it, the command counts as paused: with a larger one, it goes on.
    """

    def __init__(
        self, session: Context, line: str, allowance: int, *, is_sumt: bool = False, shares_budget: bool = False
    ) -> None:
        self._session, self._job, self._line, self._allowance = session, session.job, line, allowance
        self._steps, self._shares_budget = 0, shares_budget
        # The calls at starts that were refused since the latest run.
        self._refused = 0
        self.is_cut_short = False
        self._mark()
        job = session.job
        self.is_taken_up = job.unfinished is not None and job.unfinished.line == line
        if job.unfinished and self.is_taken_up:
            self.plan = job.unfinished._replace(settings=replace(job.unfinished.settings, budget=job.settings.budget))
        else:
            run = job.current
            start, settings = job.draft.start if run is None else run.start.x, job.settings
            if run and job.weight_from is WeightFrom.SUMT and not is_sumt:
                # SUMT's last run began at the answer, and with an R that suits nowhere else.
                start, settings = run.origin.x, replace(settings, penalty_weight=Settings().penalty_weight)
            self.plan = Unfinished(line, len(job.runs) - bool(run and not is_kept(run)), settings, start)
        self._is_first = not self.is_taken_up

    @property
    def runs(self) -> list[Run]:
        return [] if self._is_first else self._job.runs[self.plan.first_run :]

    @property
    def _spent(self) -> int:
        """Of the shared budget. A run that has only its start gives way to the first one, which pays for that call."""
        run = self._job.current
        is_ours = run is not None and not (self._is_first and is_kept(run))
        return self._refused + (run.state.counts.calls if run and is_ours else 0) if self._shares_budget else 0

    def may_begin(self) -> bool:
        """Whether the budget can pay for another run. If not, the series is cut short."""
        self.is_cut_short = 0 < self._job.settings.budget <= self._spent
        return not self.is_cut_short

    def advance(self, run: Run, iterations: int = 0) -> None:
        """Go on with a run that has not ended, or that only the budget has."""
        if run.state.termination is None or run.state.unfinished:
            run.advance(iterations, watcher=self.watch)
        self.is_cut_short = run.state.unfinished is not None

    def number_of(self, run: Run) -> int:
        return self._job.runs.index(run) + 1

    def adopt_current_run(self) -> None:
        self.plan, self._is_first = self.plan._replace(first_run=len(self._job.runs) - 1), False
        self._job.unfinished = self.plan

    def begin(
        self,
        at: Vector | None,
        *,
        continuing: bool = False,
        draft: Draft | None = None,
        origin: Point | None = None,
        **changes: Any,
    ) -> Run:
        """Begin the next run. The limits that were set when the command was given hold for each."""
        job, before = self._job, self._job.current
        was_closed = bool(before and before.is_closed)
        if before and not self._is_first:
            before.is_closed = True
        try:
            run = job.begin(draft or job.draft, continuing=continuing, at=at, origin=origin, spent=self._spent)
        except BaseException as error:
            self._refused += max(error.calls, 1) if isinstance(error, BadStart) else 0
            if before:
                before.is_closed = was_closed
            raise
        job.configure(**fields_of(self.plan.settings) | changes)
        self.plan = self.plan._replace(minima=())
        job.unfinished, self._is_first, self._refused = self.plan, False, 0
        return run

    def add_ended(self, run: Run, draft: Draft) -> None:
        """Add a run of that draft which could not begin. It counts the calls at the starts that were refused."""
        job = self._job
        job.edit(draft)
        run.evaluator.caller.calls, job.unassigned = job.unassigned.calls, UnassignedCalls()
        job.runs.append(run)
        self._is_first = False

    def finish(self, run: Run) -> None:
        """Take a run to its end, or up again where it was paused. The plan keeps what it has learnt of the path."""
        minima = [PenalizedMinimum(*each) for each in self.plan.minima]

        def watch(notes: list[Note]) -> None:
            if len(minima) != len(self.plan.minima):
                self._job.unfinished = self.plan = self.plan._replace(minima=tuple(map(tuple, minima)))
            self.watch(notes)

        if run.state.termination is None:
            run_to_the_end(run, watch, minima)
        elif not isinstance(run.settings.method, SciPyMethod):
            lower_the_weight(run, watch, minima)

    def watch(self, notes: list[Note]) -> None:
        self._steps += 1
        self._mark()
        self._session.after_commit([note for note in notes if note.kind is not NoteKind.DECISION])
        if self._steps == self._allowance:
            raise Dropped

    @contextmanager
    def running(self) -> Iterator[None]:
        session = self._session
        session.show_status(is_running=True)
        try:
            with session.journal.running(
                self._line, lambda: f"{self._line} UPTO {self._steps}" if self._steps else None
            ):
                session.save_job(even_before_a_run=True)
                yield
        except BaseException as interruption:
            self._back_to_mark()
            if isinstance(interruption, BreakpointReached) and (run := self._job.current):
                for display in reports.report(run, watches=self._job.watches_of(run)):
                    session.show(display)
            if isinstance(interruption, Paused):
                session.say(f"Paused in run {len(self._job.runs) or 1}. {self._line} goes on.", Tone.WARNING)
            raise
        if self.is_cut_short:
            session.say(f"The BUDGET is spent. With a larger one, {self._line} goes on.", Tone.WARNING)
        else:
            self._job.unfinished = None
        session.show_status()

    def _mark(self) -> None:
        job, run = self._job, self._job.current
        self._marked = vars(job) | {"runs": job.runs.copy()}, run and (run.state, run.settings)

    def _back_to_mark(self) -> None:
        """Take the job back to the last whole iteration, which is where a saved script ends up too."""
        job, (marked, of_run) = self._job, self._marked
        dropped = [run for run in job.runs if run not in marked["runs"]]
        # Whatever was called stays counted, and whatever was measured stays known.
        calls = job.unassigned.calls + sum(run.evaluator.calls for run in dropped)
        was_replaced = marked["current"] is not None and marked["current"] not in job.runs
        vars(job).update(marked, measured=job.measured)
        for run in dropped:
            job.resources.cache.reusable |= run.evaluator.caller.uncharged_after(0)
        if job.current and of_run:
            run = job.current
            run.state, run.settings, run.is_closed = *of_run, False
            run.evaluator.caller.calls = calls + run.evaluator.calls * (not was_replaced)
            job.unassigned = UnassignedCalls()
            run.roll_back()
        else:
            job.unassigned = UnassignedCalls(calls)
