"""What SUMT, COMPARE and MULTISTART share: several runs from one command, which can be paused and taken up again."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from interopt.engine.evaluation.interrupts import Dropped, Paused
from interopt.engine.run import Run, Strays
from interopt.engine.settings import Settings
from interopt.numerics.arrays import Vector
from interopt.session.displays import Tone
from interopt.session.job_state import Unfinished, WeightFrom

if TYPE_CHECKING:
    from interopt.session.session import Session


def split_allowance(text: str) -> tuple[str, int]:
    """SAVE writes a paused series with UPTO and the number of steps that it made. Without it, the number is 0."""
    match = re.fullmatch(r"(.*?)\s*\bUPTO\s+([0-9]{1,15})", text, re.IGNORECASE)
    return (match[1], int(match[2])) if match else (text, 0)


def fields_of(settings: Settings) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in fields(settings)}


class Series:
    def __init__(self, session: Session, line: str, allowance: int) -> None:
        self._session, self._bench, self._line, self._allowance = session, session.bench, line, allowance
        self._steps = 0
        self._mark()
        bench = session.bench
        self.is_taken_up = bench.unfinished is not None and bench.unfinished.line == line
        if bench.unfinished and self.is_taken_up:
            self.plan = bench.unfinished
        else:
            run = bench.current
            start, settings = bench.draft.start if run is None else run.start.x, bench.settings
            if run and bench.weight_from is WeightFrom.SUMT and not line.startswith("SUMT"):
                # SUMT's last run began at the answer, and with an R that suits nowhere else.
                start, settings = run.origin.x, replace(settings, penalty_weight=Settings().penalty_weight)
            self.plan = Unfinished(line, len(bench.runs) - bool(run and not run.position.iteration), settings, start)
        self._is_first = not self.is_taken_up

    @property
    def runs(self) -> list[Run]:
        return [] if self._is_first else self._bench.runs[self.plan.first_run :]

    def number_of(self, run: Run) -> int:
        return self._bench.runs.index(run) + 1

    def adopt_current_run(self) -> None:
        self.plan, self._is_first = self.plan._replace(first_run=len(self._bench.runs) - 1), False
        self._bench.unfinished = self.plan

    def begin(self, at: Vector | None, *, continuing: bool = False, **changes: Any) -> Run:
        """The limits that were set when the command was given hold for each of its runs."""
        bench, before = self._bench, self._bench.current
        was_closed = bool(before and before.is_closed)
        if before and not self._is_first:
            before.is_closed = True
        try:
            run = bench.begin(bench.draft, continuing=continuing, at=at)
        except BaseException:
            if before:
                before.is_closed = was_closed
            raise
        bench.configure(**fields_of(self.plan.settings) | changes)
        bench.unfinished, self._is_first = self.plan, False
        return run

    def watch(self, notes: list[str]) -> None:
        self._steps += 1
        self._mark()
        self._session.after_commit([note for note in notes if not note.startswith("AUTO")])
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
            if isinstance(interruption, Paused):
                session.say(f"Paused in run {len(self._bench.runs) or 1}. {self._line} goes on.", Tone.WARNING)
            raise
        self._bench.unfinished = None
        session.show_status()

    def _mark(self) -> None:
        bench, run = self._bench, self._bench.current
        self._marked = vars(bench) | {"runs": bench.runs.copy()}, run and (run.position, run.settings)

    def _back_to_mark(self) -> None:
        """To the last whole step, which is where a saved script ends up too."""
        bench, (state, of_run) = self._bench, self._marked
        dropped = [run for run in bench.runs if run not in state["runs"]]
        # Whatever was called stays counted, and whatever was measured stays known.
        calls = bench.strays.calls + sum(run.gate.calls for run in dropped)
        was_replaced = state["current"] is not None and state["current"] not in bench.runs
        vars(bench).update(state, measured=bench.measured)
        for run in dropped:
            bench.resources.ledger.reusable |= run.gate.caller.spare_after(0)
        if bench.current and of_run:
            run = bench.current
            run.position, run.settings, run.is_closed = *of_run, False
            run.gate.caller.calls = calls + run.gate.calls * (not was_replaced)
            bench.strays = Strays()
            run.roll_back()
        else:
            bench.strays = Strays(calls)
