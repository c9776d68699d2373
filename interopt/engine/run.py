"""A run: the one loop, for the dialogue and the Python API alike."""

import math
from collections import deque
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from interopt.engine.compatibility import check_usable
from interopt.engine.evaluation.evaluator import Gate
from interopt.engine.evaluation.resources import Resources
from interopt.engine.history import History, Row
from interopt.engine.iteration import Stepper
from interopt.engine.log import Detail, LogEntry, Remark
from interopt.engine.penalties.base import Landscape
from interopt.engine.penalties.weighted import Weighted
from interopt.engine.run_state import Position
from interopt.engine.settings import Settings
from interopt.engine.start import evaluate_at, evaluate_start
from interopt.engine.stops import Ending, Stop, StopCode
from interopt.engine.tools.inspection import Inspector
from interopt.engine.tools.toolbox import Toolbox, runs_on_penalty
from interopt.errors import FunctionError, listing
from interopt.methods.base import State
from interopt.methods.point import Point
from interopt.methods.verdict import Finding, Outcome
from interopt.numerics.arrays import Vector
from interopt.problems.fit.uncertainty import Uncertainty, uncertainty
from interopt.problems.problem import Problem

Watcher = Callable[[list[str]], None]
UNDO_DEPTH = 128
# Enough for 100 matrices of 1,000 variables.
_UNDO_BYTES = 810_000_000


class Strays(NamedTuple):
    """Calls at starts that were refused or replaced. The next run counts them as extra, and may use their answers."""

    calls: int = 0
    spare: frozenset[bytes] = frozenset()


NO_STRAYS = Strays()


class Earlier(NamedTuple):
    """What UNDO returns to."""

    position: Position
    settings: Settings
    log_length: int


class Run:
    def __init__(
        self,
        problem: Problem,
        start: Vector,
        settings: Settings,
        resources: Resources | None = None,
        origin: Point | None = None,
        strays: Strays = NO_STRAYS,
    ) -> None:
        """`origin` is the priming guess of the run that this one continues."""
        self._prepare(problem, settings, resources or Resources())
        self.gate.caller.calls, self.gate.caller.spare = strays.calls, set(strays.spare)
        self.start = evaluate_start(self.gate, start)
        self.origin = origin or self.start
        self.position = Position(self.start, self.gate.charged, self.gate.best)
        self.change(settings)

    @classmethod
    def blank(cls, problem: Problem, settings: Settings, resources: Resources) -> "Run":
        """For a job file to fill in. Nothing is evaluated."""
        run = cls.__new__(cls)
        run._prepare(problem, settings, resources)
        return run

    def _prepare(self, problem: Problem, settings: Settings, resources: Resources) -> None:
        # As it is with no variable fixed.
        self.stated_problem = problem
        self.gate = Gate(problem.with_fixed(settings.fixed), resources)
        self.gate.caller.timeout = settings.seconds_allowed
        self.settings = self.first_settings = settings
        self.history = History(problem.size)
        self.log: list[LogEntry] = []
        self.earlier: deque[Earlier] = deque()
        self.is_closed = False
        self.first_gradient: Vector | None = None
        # What a job file knew of a fit whose data it no longer has.
        self.kept_uncertainty: Uncertainty | None = None

    @property
    def problem(self) -> Problem:
        return self.gate.problem

    @property
    def row(self) -> Row:
        """Where the run is now. FIX or a verdict may have moved it since the history's last row."""
        return self._row_of(self.position)

    @property
    def landscape(self) -> Landscape:
        tools = self.toolbox()
        tools.begin(self.position)
        return tools.landscape

    @property
    def weight(self) -> float:
        """R as it is now, for a method may lower it."""
        landscape = self.landscape
        return landscape.r if isinstance(landscape, Weighted) else self.settings.penalty_weight

    @property
    def uncertainty(self) -> Uncertainty | None:
        fit = self.problem.fit
        return uncertainty(fit, self.position.point.x, self.problem.bounds) if fit else self.kept_uncertainty

    @property
    def is_penalized(self) -> bool:
        return runs_on_penalty(self.problem, self.settings)

    @property
    def extra_evaluations(self) -> int:
        return self.gate.calls - self.position.counts.values

    @property
    def ending(self) -> Ending:
        """A run that no rule has stopped counts as stopped by the user."""
        if self.position.ending:
            return self.position.ending
        if self.is_closed:
            stop, reason = (Stop(StopCode.BY_USER, "The user ended the run."), "The run was left before it ended.")
        else:
            stop, reason = Stop(None, "The run is open."), "The run is still open."
        return Ending(stop, Finding(Outcome.STOPPED, reason, "SOLVE, or GO 0,0, takes a run to its end."))

    @property
    def account(self) -> str:
        """What the method chose to do, if it makes choices."""
        state = self._current_state
        return self.settings.method.account(state) if state else ""

    @property
    def measures(self) -> dict[str, float]:
        """The figures that the method and the penalty keep."""
        state = self._current_state
        return (self.settings.method.measures(state) if state else {}) | self.landscape.measures()

    @property
    def _current_state(self) -> State | None:
        return self.position.state if self.position.setup == self.toolbox().setup else None

    @property
    def message(self) -> str:
        return " ".join(filter(None, (self.ending.message, self.account, *self.caveats)))

    @property
    def caveats(self) -> list[str]:
        """What the verdict leaves out."""
        caveats = []
        if self.settings.fixed:
            caveats.append(f"This is with {listing(self.settings.fixed)} fixed.")
        if self.position.ending and (found := self.uncertainty) and any(found.undetermined):
            caveats.append(f"The data do not determine {listing(compress(self.problem.names, found.undetermined))}.")
        return caveats

    @property
    def multipliers(self) -> Vector | None:
        """One for each constraint that is not a bound: the verdict's, or else the penalty's estimates."""
        point, measured = self.position.point, self.ending.finding.multipliers
        landscape = self.landscape
        if measured is None and isinstance(landscape, Weighted) and point.f < math.inf:
            return landscape.multipliers(point)[: len(point.constraints)]
        return measured

    def gradient(self) -> Vector | None:
        """At the current point, if the method uses it and it is known or costs no call of f."""
        point, tools = self.position.point, self.toolbox()
        if not self.settings.method.uses_gradient:
            return None
        if point.gradient is None and tools.has_exact_gradient and self.problem.from_formula and point.f < math.inf:
            with self.gate.looking(), np.errstate(all="ignore"):
                point = tools.landscape.lift(tools.derivatives.add_to(point))
        return point.gradient

    def change(self, settings: Settings) -> None:
        """New settings apply from the next iteration. If the point cannot be moved as FIX asks, nothing changes."""
        before = self.settings, self.gate.problem
        self.settings, self.gate.caller.timeout = settings, settings.seconds_allowed
        if settings.fixed != before[0].fixed:
            self.gate.problem = self.stated_problem.with_fixed(settings.fixed)
        try:
            self._adjust(self.position, before[0])
        except BaseException:
            self.settings, self.gate.problem = before
            raise

    def undo(self, iterations: int) -> None:
        """The settings stay as they are now."""
        earlier = self.earlier[-iterations]
        self._adjust(earlier.position, earlier.settings)
        for _ in range(iterations):
            self.earlier.pop()
        del self.log[earlier.log_length :]
        self.history.truncate(self.position.iteration + 1)

    def move_to(self, x: Vector) -> bool:
        """Go on from x, if the method would find it better than the current point."""
        landscape, position = self.landscape, self.position
        try:
            with np.errstate(all="ignore"):
                here, there = landscape.lift(position.point), landscape.at_each([x])[0]
        except FunctionError:
            self.roll_back()
            return False
        except BaseException:
            self.roll_back()
            raise
        point = there if there.f < here.f else here
        self._adjust(position._replace(point=point, state=None, counts=self.gate.charged), self.settings)
        return point is there

    def roll_back(self) -> None:
        """Make the calls since the last commit count as extra."""
        self.gate.charged, self.gate.best = self.position.counts, self.position.best

    def _adjust(self, position: Position, made_under: Settings) -> None:
        """Take up a position, and make it agree with the current settings."""
        gate, settings = self.gate, self.settings
        gate.charged, gate.best = position.counts, position.best
        if settings.gradient_for(self.problem) != made_under.gradient_for(self.problem):
            position = position._replace(point=position.point.without_derivatives())
        if settings.fixed != made_under.fixed:
            position = self._with_fixed_values(position)
        if not position.iteration:
            self.first_settings = settings
            with np.errstate(all="ignore"):
                position = position._replace(point=self.toolbox().landscape.lift(position.point))
            self.history.truncate(0)
            self.history.append(self._row_of(position), position.point.x)
        self.position = position

    def _with_fixed_values(self, position: Position) -> Position:
        point, fixed = position.point.without_derivatives(), self.settings.fixed
        x = np.array([fixed.get(name, value) for name, value in zip(self.problem.names, point.x, strict=True)])
        self.gate.best = None
        if (x != point.x).any():
            try:
                point = evaluate_at(self.gate, x)
            except BaseException:
                self.roll_back()
                raise
        with np.errstate(all="ignore"):
            point = self.toolbox().landscape.lift(point)
        position = position._replace(counts=self.gate.charged, best=self.gate.best, restart_reason="FIX or RELEASE")
        return position._replace(point=point, state=None, recent=(), ending=None)

    def remark(self, text: str) -> None:
        self.log.append(Remark(self.position.iteration, text))

    def advance(
        self,
        iterations: int = 0,
        *,
        restart: bool = False,
        inspector: Inspector | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        """Iterate until the run ends, or so many times if that is not 0.

        `watcher` gets the notes of each iteration once it is committed. `Paused` passes through, and
        leaves the run at its last whole iteration.
        """
        check_usable(self.settings, self.problem)
        tools = self.toolbox(inspector)
        stepper = Stepper(tools, self.origin, self.history)
        goal = self.position.iteration + iterations if iterations else math.inf
        while self.position.iteration < goal:
            try:
                with np.errstate(all="ignore"):
                    position = stepper.next(self.position, restart)
            except FunctionError as error:
                position = self.after_error(error, tools)
            except BaseException:
                self.roll_back()
                raise
            self.commit(position, tools)
            restart = False
            if watcher:
                watcher(tools.notes)
            if position.ending:
                break

    def toolbox(self, inspector: Inspector | None = None) -> Toolbox:
        return Toolbox(self.gate, self.settings, self.start, self.origin, inspector)

    def commit(self, position: Position, tools: Toolbox) -> None:
        if position.iteration > self.position.iteration and self.gate.resources.keeps_undo:
            self._remember()
        if not self.position.iteration:
            self.first_gradient = tools.gradient_at_restart
        for remark in tools.remarks:
            self.remark(remark)
        if position.iteration > self.position.iteration:
            self.history.append(self._row_of(position), position.point.x)
            if self.settings.output_level == 1:
                self.log.append(Detail(position.iteration, position.point.x))
            elif self.settings.output_level == 2:
                gradient = position.point.gradient if self.settings.method.uses_gradient else None
                self.log.append(Detail(position.iteration, position.point.x, tuple(tools.records), gradient))
        self.position = position
        for note in tools.notes:
            self.remark(note)

    def _row_of(self, position: Position) -> Row:
        point, sign = position.point, self.problem.sign
        counts = (position.iteration, position.sub_iteration, position.counts.values)
        return Row(*counts, sign * point.objective, sign * point.f, self.gate.violation(point))

    def _remember(self) -> None:
        self.earlier.append(Earlier(self.position, self.settings, len(self.log)))
        numbers = self.problem.size * (self.problem.size if self.settings.method.keeps_matrix else 4)
        while len(self.earlier) > min(UNDO_DEPTH, _UNDO_BYTES // (8 * numbers)):
            self.earlier.popleft()

    def after_error(self, error: FunctionError, tools: Toolbox) -> Position:
        """The calls of the broken iteration are kept, and so is the best point that they found."""
        position, best = self.position, self.gate.best
        if best is not None and best.f < position.point.objective and not tools.landscape.is_penalized:
            position = position._replace(
                point=best, state=None, iteration=position.iteration + 1, sub_iteration=position.sub_iteration + 1
            )
        finding = Finding(
            Outcome.ERROR, str(error), "The best point so far is kept. Mend the function and LOAD it again."
        )
        ending = Ending(Stop(None, "The function failed."), finding)
        return position._replace(counts=self.gate.charged, best=best, restart_reason="after an error", ending=ending)
