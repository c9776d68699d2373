"""The job as it stands: the problem being edited, the settings, and the runs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum, auto
from typing import Any, NamedTuple

import numpy as np

from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import NO_UNASSIGNED_CALLS, Run, UnassignedCalls
from interopt.engine.settings import NONE, Settings
from interopt.engine.start import BadStart
from interopt.engine.studies.breakpoints import EVENTS, Breakpoint, Condition
from interopt.engine.studies.watches import Watch
from interopt.errors import UserError
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector
from interopt.problems import catalogue
from interopt.problems.draft import Draft
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.parser import parse
from interopt.problems.numbers import exact
from interopt.problems.problem import Problem

DEFAULT_CYCLE = 5


class WeightFrom(StrEnum):
    """Who set the penalty weight R. SUMT starts at the user's, and its own last one is of no use at a new start."""

    DEFAULT = auto()
    USER = auto()
    SUMT = auto()


class Unfinished(NamedTuple):
    """A command that makes several runs and was paused. Given again, it goes on."""

    line: str
    first_run: int
    # As they were when it was first given.
    settings: Settings
    start: Vector
    # COMPARE's current run, if it lowers R as it goes: its minima so far, as tuples of `PenalizedMinimum`'s fields.
    minima: tuple[tuple[Any, ...], ...] = ()
    # For SWEEP, the line that gives the swept name its earlier meaning.
    way_back: str = ""


class Experiment(NamedTuple):
    """What a command that makes several runs has made. Runs are given by their numbers, from 1."""

    command: str
    runs: tuple[int, ...]
    best: int

    def line_from_best(self, runs: Sequence[Run]) -> str:
        """The line that starts a new run where the best one ended."""
        return f"NEW RUN {', '.join(map(exact, runs[self.best - 1].state.point.x))}"


class _Compiled(NamedTuple):
    """The watches and breakpoints that suit a problem, and what they were made from."""

    made_from: tuple[object, ...]
    watches: list[Watch]
    breakpoints: dict[str, Breakpoint]


def is_kept(run: Run) -> bool:
    """Whether a run stays in the job once another begins. One that has only its start gives way."""
    return bool(run.state.iteration or run.is_closed or run.swept)


class JobState:
    """A change of problem only marks a new run as due: its start is evaluated when something needs it."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.draft = Draft()
        # What the problem was loaded as, for a screen's title bar.
        self.label = ""
        self.settings = Settings()
        self.runs: list[Run] = []
        self.control_cycle = self.display_cycle = DEFAULT_CYCLE
        self.current: Run | None = None
        self.weight_from = WeightFrom.DEFAULT
        self.unfinished: Unfinished | None = None
        # For MINIMIZE ASK, by the point.
        self.measured: dict[tuple[float, ...], float] = {}
        self.unassigned = NO_UNASSIGNED_CALLS
        # The latest experiment, until another run begins.
        self.experiment: Experiment | None = None
        # Where the latest SWEEP's runs begin and end in `runs`.
        self.swept_runs = (0, 0)
        # As they were typed after WATCH and BREAK. They outlast the problem.
        self.watches: tuple[str, ...] = ()
        self.breakpoints: tuple[str, ...] = ()
        self._compiled: _Compiled | None = None

    @property
    def problem(self) -> Problem | None:
        return self.draft.problem if self.draft.names else None

    def edit(self, draft: Draft, *, keeps_run: bool = False, is_whole: bool = False) -> None:
        is_another = self.draft.objective is not None and draft.objective is not self.draft.objective
        if (
            is_another
            and self.label in catalogue.names()
            and draft.title == catalogue.title(self.label)
            and not is_whole
        ):
            # That title described the objective that is being replaced.
            draft = draft.with_title("")
        self.draft = draft
        if not keeps_run:
            self._leave_run()
        if is_another:
            self.settings, self.measured = replace(self.settings, target=NONE, fixed={}), {}

    def configure(self, **changes: Any) -> None:
        settings = replace(self.settings, **changes)
        run, before = self.current, self.settings
        if run and any(settings.fixed.get(name) != before.fixed.get(name) for name in run.swept):
            # The run stands for its value in a sweep, so FIX or RELEASE of that variable goes on in a new one.
            self.settings = settings
            try:
                self.begin(self.draft, continuing=True)
            except BaseException:
                self.settings = before
                raise
            return
        if run:
            run.change(settings)
        self.settings = settings

    def run(self) -> Run:
        """The current run, begun now if one is due."""
        return self.current or self.begin(self.draft)

    def all_runs(self) -> list[Run]:
        """The runs, with one that is due begun. If its start is bad, the runs before it are still returned."""
        try:
            self.run()
        except UserError:
            if not self.runs:
                raise
        return self.runs

    def begin(
        self,
        draft: Draft,
        *,
        continuing: bool = False,
        at: Vector | None = None,
        origin: Point | None = None,
        spent: int = 0,
    ) -> Run:
        """Start a run at the draft's start, at another, or where the last run is. If that fails, nothing changes."""
        if draft.simulator and draft.objective:
            # Saved outputs serve every run, and so must be known to be of the files as they are now.
            from interopt.problems.simulators.simulator import ready_to_run

            present = ready_to_run(draft.simulator)
            draft = draft if present is draft.simulator else draft.with_simulator(present)
        problem = draft.problem
        if not problem.names and draft.simulator:
            raise UserError("LET defines all the simulator's inputs, so there is no variable to change.")
        if not problem.names:
            raise UserError("The file gives neither x0 nor names, so the size of x is unknown. Give a START.")
        start, origin = self._last_point(draft) if continuing else (None, origin)
        start = at if at is not None else draft.start if start is None else start
        unassigned = self._unassigned_after_leaving()
        try:
            run = Run(problem, start, self.settings, self.resources, origin, unassigned, spent)
        except BadStart as error:
            error.calls -= unassigned.calls
            self.unassigned = self.unassigned._replace(calls=self.unassigned.calls + error.calls)
            raise
        self.edit(draft)
        if self.weight_from is WeightFrom.SUMT and not continuing:
            self.settings, self.weight_from = replace(self.settings, penalty_weight=1.0), WeightFrom.DEFAULT
        run.change(self.settings)
        self.unassigned, self.current = NO_UNASSIGNED_CALLS, run
        self.runs.append(run)
        return run

    def reset_for_new_run(self) -> None:
        self.control_cycle = self.display_cycle = DEFAULT_CYCLE
        self.settings = self.settings.for_new_run()
        self.configure()

    def watches_of(self, run: Run) -> list[Watch]:
        """The watches whose names all have values in that run's problem."""
        return self._compiled_for(run.stated_problem).watches if self.watches else []

    def breakpoints_of(self, run: Run) -> dict[str, Breakpoint]:
        """The same of the breakpoints, by their text."""
        return self._compiled_for(run.stated_problem).breakpoints

    def _compiled_for(self, problem: Problem) -> _Compiled:
        made_from = (problem, self.draft.definitions, self.draft.used_files, self.watches, self.breakpoints)
        if (compiled := self._compiled) is None or compiled.made_from != made_from:
            compiled, definitions = _Compiled(made_from, [], {}), self._definitions_for(problem)
            for text in self.watches:
                with suppress(UserError):
                    compiled.watches.append(Watch(parse(text, self.draft.functions), definitions, problem))
            for text in self.breakpoints:
                kind, _, rest = text.partition(" ")
                with suppress(UserError):
                    compiled.breakpoints[text] = (
                        EVENTS[rest] if kind == "ON" else Condition(rest, definitions, problem, self.draft.functions)
                    )
            self._compiled = compiled
        return compiled

    def _definitions_for(self, problem: Problem) -> Definitions:
        is_current = self.current is not None and problem is self.current.stated_problem
        return self.draft.definitions_in(problem, is_earlier=not is_current)

    def _last_point(self, draft: Draft) -> tuple[Vector | None, Point | None]:
        if not self.runs:
            return None, None
        last = self.runs[-1]
        reached = dict(zip(last.problem.names, last.state.point.x, strict=True))
        x = np.array([reached.get(name, value) for name, value in zip(draft.names, draft.start, strict=True)])
        return x, last.origin if last.problem.objective == draft.problem.objective else None

    def _unassigned_after_leaving(self) -> UnassignedCalls:
        run = self.current
        if run is None or is_kept(run):
            return self.unassigned
        return UnassignedCalls(
            self.unassigned.calls + run.evaluator.calls,
            self.unassigned.uncharged | run.evaluator.caller.uncharged_after(0),
        )

    def _leave_run(self) -> None:
        self.unassigned, self.unfinished = self._unassigned_after_leaving(), None
        self.experiment = None
        run, self.current = self.current, None
        if run and is_kept(run):
            run.is_closed = True
            run.undo_entries.clear()
            self.reset_for_new_run()
        elif run:
            self.runs.pop()
