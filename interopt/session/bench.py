"""The job as it stands: the problem being edited, the settings, and the runs."""

from dataclasses import replace

import numpy as np

from interopt.arrays import Vector
from interopt.engine.interrupts import Interrupts
from interopt.engine.run import BadStart, Run
from interopt.engine.settings import Settings
from interopt.errors import UserError
from interopt.methods.point import Point
from interopt.problems.draft import Draft
from interopt.problems.problem import Problem

DEFAULT_CYCLE = 5


class Bench:
    """A change of problem only marks a new run as due: its start is evaluated when something needs it."""

    def __init__(self, interrupts: Interrupts) -> None:
        self.interrupts = interrupts
        self.draft = Draft()
        # What the problem was loaded as, for a screen's title bar.
        self.label = ""
        self.settings = Settings()
        self.runs: list[Run] = []
        self.control_cycle = self.display_cycle = DEFAULT_CYCLE
        self.current: Run | None = None
        # Calls of f at starts that were refused or replaced. The next run counts them as extra.
        self._stray_calls = 0

    @property
    def problem(self) -> Problem | None:
        return self.draft.problem if self.draft.names else None

    def edit(self, draft: Draft, *, keeps_run: bool = False) -> None:
        self.draft = draft
        if not keeps_run:
            self._leave_run()

    def configure(self, **changes: object) -> None:
        self.settings = replace(self.settings, **changes)  # type: ignore[arg-type]
        if self.current:
            self.current.change(self.settings)

    def run(self) -> Run:
        """The current run, begun now if one is due."""
        return self.current or self.begin(self.draft)

    def all_runs(self) -> list[Run]:
        """A bad start must not keep anyone from the runs before it."""
        try:
            self.run()
        except UserError:
            if not self.runs:
                raise
        return self.runs

    def begin(self, draft: Draft, *, continuing: bool = False) -> Run:
        """Start a run at the draft's start, or where the last run is. If that fails, nothing changes."""
        problem = draft.problem
        if not problem.names:
            raise UserError("The file gives neither x0 nor names, so the size of x is unknown. Give a START.")
        start, origin = self._last_point(draft) if continuing else (draft.start, None)
        try:
            run = Run(problem, start, self.settings, self.interrupts, origin)
        except BadStart as error:
            self._stray_calls += error.calls
            raise
        self.edit(draft)
        run.gate.calls += self._stray_calls
        run.change(self.settings)
        self._stray_calls, self.current = 0, run
        self.runs.append(run)
        return run

    def reset_for_new_run(self) -> None:
        self.control_cycle = self.display_cycle = DEFAULT_CYCLE
        self.settings = self.settings.for_new_run()
        self.configure()

    def _last_point(self, draft: Draft) -> tuple[Vector, Point | None]:
        if not self.runs:
            return draft.start, None
        last = self.runs[-1]
        reached = dict(zip(last.problem.names, last.position.point.x, strict=True))
        x = np.array([reached.get(name, value) for name, value in zip(draft.names, draft.start, strict=True)])
        return x, last.origin if last.problem.objective == draft.problem.objective else None

    def _leave_run(self) -> None:
        run, self.current = self.current, None
        if run and run.position.iteration:
            run.is_closed = True
            self.reset_for_new_run()
        elif run:
            self._stray_calls += self.runs.pop().gate.calls
