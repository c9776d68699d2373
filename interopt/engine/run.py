"""A run: the one loop, for the dialogue and the Python API alike."""

import math
from collections.abc import Callable

import numpy as np

from interopt.arrays import Vector, all_finite
from interopt.engine.gate import Gate
from interopt.engine.history import History, Row
from interopt.engine.inspection import Inspector
from interopt.engine.interrupts import Interrupts
from interopt.engine.iteration import Stepper
from interopt.engine.log import Detail, LogEntry, Remark
from interopt.engine.penalties import Penalty
from interopt.engine.position import Position
from interopt.engine.settings import Settings
from interopt.engine.stops import Ending, Stop, StopCode
from interopt.engine.toolbox import Toolbox, runs_on_penalty
from interopt.errors import UserError, listing
from interopt.methods.base import FunctionError
from interopt.methods.finding import Finding, Outcome
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.point import Point
from interopt.problems import limits
from interopt.problems.problem import Problem

Watcher = Callable[[list[str]], None]


class BadStart(UserError):
    """The problem cannot be evaluated at its start. `calls` of f were made to find that out."""

    def __init__(self, cause: str, calls: int = 0) -> None:
        super().__init__(cause)
        self.calls = calls


def check_usable(settings: Settings, problem: Problem) -> None:
    method = settings.method
    if method.keeps_matrix and problem.size > limits.MATRIX_VARIABLES:
        raise UserError(
            f"{method.name} keeps a matrix, so its limit is {limits.MATRIX_VARIABLES:,} variables, and this "
            f"problem has {problem.size:,}. Use L-BFGS."
        )
    for user in (method, LINE_SEARCHES[settings.line_search_name]):
        if user.plugin and user.plugin not in problem.plugins:
            raise UserError(f"{user.name} needs a function {user.plugin} in the problem's Python file.")


class Run:
    def __init__(
        self,
        problem: Problem,
        start: Vector,
        settings: Settings,
        interrupts: Interrupts | None = None,
        origin: Point | None = None,
    ) -> None:
        """`origin` is the priming guess of the run that this one continues."""
        self.gate = Gate(problem, interrupts or Interrupts())
        self.settings = settings
        self.history = History(problem.size)
        self.log: list[LogEntry] = []
        self.is_closed = False
        self.first_settings = settings
        self.first_gradient: Vector | None = None
        self.start = self._evaluate_start(start)
        self.origin = origin or self.start
        self._counts_at_start = self.gate.charged
        self.position = Position(self.start, self.gate.charged, self.gate.best)
        self.change(settings)

    @property
    def problem(self) -> Problem:
        return self.gate.problem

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
        state = self.position.state
        return self.settings.method.account(state) if state and self.position.setup == self._toolbox().setup else ""

    @property
    def message(self) -> str:
        return f"{self.ending.message} {self.account}".strip()

    @property
    def multipliers(self) -> Vector | None:
        """One for each constraint that is not a bound: the verdict's, or else the penalty's estimates."""
        point, measured = self.position.point, self.ending.finding.multipliers
        landscape = self._toolbox().landscape
        if measured is None and isinstance(landscape, Penalty) and point.f < math.inf:
            with np.errstate(all="ignore"):
                return -landscape.terms(landscape.rows(point.x, point.constraints)).slopes[: len(point.constraints)]
        return measured

    def gradient(self) -> Vector | None:
        """At the current point, if the method uses it and it is known or costs no call of f."""
        point, tools = self.position.point, self._toolbox()
        if not self.settings.method.uses_gradient:
            return None
        if point.gradient is None and tools.has_exact_gradient and self.problem.from_formula and point.f < math.inf:
            with self.gate.looking(), np.errstate(all="ignore"):
                point = tools.landscape.lift(tools.derivatives.add_to(point))
        return point.gradient

    def change(self, settings: Settings) -> None:
        """New settings apply from the next iteration."""
        position = self.position
        if settings.gradient_for(self.problem) != self.settings.gradient_for(self.problem):
            position = position._replace(point=position.point.without_derivatives())
        self.settings = settings
        if not position.iteration:
            self.first_settings = settings
            with np.errstate(all="ignore"):
                position = position._replace(point=self._toolbox().landscape.lift(position.point))
            self.history.truncate(0)
            self._add_row(position._replace(counts=self._counts_at_start))
        self.position = position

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
        tools = self._toolbox(inspector)
        stepper = Stepper(tools, self.origin, self.history)
        goal = self.position.iteration + iterations if iterations else math.inf
        while self.position.iteration < goal:
            try:
                with np.errstate(all="ignore"):
                    position = stepper.next(self.position, restart)
            except FunctionError as error:
                position = self._after_error(error, tools)
            except BaseException:
                self.gate.charged, self.gate.best = self.position.counts, self.position.best
                raise
            self._commit(position, tools)
            restart = False
            if watcher:
                watcher(tools.notes)
            if position.ending:
                break

    def _toolbox(self, inspector: Inspector | None = None) -> Toolbox:
        return Toolbox(self.gate, self.settings, self.start, self.origin, inspector)

    def _commit(self, position: Position, tools: Toolbox) -> None:
        if not self.position.iteration:
            self.first_gradient = tools.gradient_at_restart
        for remark in tools.remarks:
            self.remark(remark)
        if position.iteration > self.position.iteration:
            self._add_row(position)
            if self.settings.output_level == 1:
                self.log.append(Detail(position.iteration, position.point.x))
            elif self.settings.output_level == 2:
                gradient = position.point.gradient if self.settings.method.uses_gradient else None
                self.log.append(Detail(position.iteration, position.point.x, tuple(tools.records), gradient))
        self.position = position
        for note in tools.notes:
            self.remark(note)

    def _add_row(self, position: Position) -> None:
        point, sign = position.point, self.problem.sign
        counts = (position.iteration, position.sub_iteration, position.counts.values)
        self.history.append(Row(*counts, sign * point.objective, sign * point.f, self.gate.violation(point)), point.x)

    def _after_error(self, error: FunctionError, tools: Toolbox) -> Position:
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

    def _evaluate_start(self, start: Vector) -> Point:
        gate, problem, bounds = self.gate, self.problem, self.problem.bounds
        for index in np.flatnonzero(bounds.lower > bounds.upper):
            name, low, high = problem.names[index], bounds.lower[index], bounds.upper[index]
            raise BadStart(f"The bounds of {name} contradict each other: at least {low:g}, yet at most {high:g}.")
        x = bounds.clip(start)
        try:
            with np.errstate(all="ignore"):
                point = gate.point(x)
                if point.f == math.inf and bounds.exist:
                    point = self._off_the_bounds(point)
        except FunctionError as error:
            raise BadStart(f"At the start, {error}", gate.calls) from error
        if point.f < math.inf:
            return point
        cause = gate.last_undefined or "f is undefined"
        if not all_finite(point.constraints):
            cause = f"{gate.rows.labels[int(np.isfinite(point.constraints).argmin())]} is undefined"
        place = listing(f"{name} = {value:g}" for name, value in zip(problem.names, x, strict=True))
        raise BadStart(f"{cause} at the start ({place}). Choose another start.", gate.calls)

    def _off_the_bounds(self, point: Point) -> Point:
        """A bound is often where a logarithm or a quotient blows up, and a start may have been moved onto one."""
        x, bounds = point.x, self.problem.bounds
        inset = np.minimum(1e-3 * np.maximum(np.abs(x), 1.0), (bounds.upper - bounds.lower) / 100)
        inside = x + inset * (x == bounds.lower) - inset * (x == bounds.upper)
        return self.gate.point(inside) if (inside != x).any() else point
