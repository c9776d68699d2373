"""A run: the one loop, for the dialogue and the Python API alike."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from interopt.engine.compatibility import check_compatible
from interopt.engine.costly import ending, outlook
from interopt.engine.derivatives.lagrangian import has_large_jacobian
from interopt.engine.evaluation.answers import Outputs
from interopt.engine.evaluation.budget import Budget, BudgetSpent, CallRecord, as_rows
from interopt.engine.evaluation.evaluator import Counts
from interopt.engine.evaluation.resources import Resources
from interopt.engine.evaluation.simulation import evaluator_for, saved_outputs
from interopt.engine.history import History, Row
from interopt.engine.iteration import Stepper
from interopt.engine.log import Detail, LogEntry, Remark
from interopt.engine.penalties.base import PenalizedObjective
from interopt.engine.run_state import RunState
from interopt.engine.settings import Settings
from interopt.engine.start import BadStart, evaluate_at, evaluate_start
from interopt.engine.stops import Stop, StopCode, Termination
from interopt.engine.tools.inspection import Inspector
from interopt.engine.tools.objective import MethodObjective, runs_on_penalty, setup_of
from interopt.engine.tools.toolbox import Toolbox
from interopt.engine.tools.tracing import TracingObjective, TracingToolbox
from interopt.errors import FunctionError, UserError, listing
from interopt.methods.advice import Advice, Note, Remedy
from interopt.methods.base import State
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector
from interopt.problems.code import Measurement
from interopt.problems.problem import Problem

if TYPE_CHECKING:
    from interopt.engine.uncertainty.covariance import Uncertainty
    from interopt.engine.uncertainty.estimates import Estimates
    from interopt.problems.fit.goodness.assessment import Goodness

Watcher = Callable[[list[Note]], None]
UNDO_DEPTH = 128
# Enough for 100 matrices of 1,000 variables.
_UNDO_BYTES = 810_000_000
# So many of the latest calls are kept for models, for up to so many variables. Every undo entry holds them.
_MOST_KNOWN, _MOST_VARIABLES_MODELLED = 300, 40


class UnassignedCalls(NamedTuple):
    """Calls at starts that were refused or replaced. The next run counts them as extra, and may use their answers."""

    calls: int = 0
    uncharged: frozenset[bytes] = frozenset()


NO_UNASSIGNED_CALLS = UnassignedCalls()


class UndoEntry(NamedTuple):
    """What UNDO returns to."""

    state: RunState
    settings: Settings
    log_length: int


class Moment(NamedTuple):
    """A run at one iteration, as far as that is stored."""

    row: Row
    # None where the history has dropped x, as it does for very many variables.
    x: Vector | None
    # The move that led here; None at the start too.
    step: Vector | None
    # None beyond the reach of UNDO.
    state: RunState | None


class Run:
    def __init__(
        self,
        problem: Problem,
        start: Vector,
        settings: Settings,
        resources: Resources | None = None,
        origin: Point | None = None,
        unassigned: UnassignedCalls = NO_UNASSIGNED_CALLS,
        spent: int = 0,
    ) -> None:
        """`origin` is the priming guess of the run that this one continues. Runs before it `spent` of its budget."""
        self._prepare(problem, settings, resources or Resources())
        self.evaluator.caller.calls, self.evaluator.caller.uncharged = unassigned.calls, set(unassigned.uncharged)
        self.evaluator.budget.spent = spent
        try:
            self.start = evaluate_start(self.evaluator, start)
        except BudgetSpent:
            cause = "The budget was spent before f had a value at the start. Choose another start, or a larger budget."
            raise BadStart(cause, self.evaluator.calls) from None
        self.origin = origin or self.start
        self.state = RunState(self.start, self.evaluator.charged, self.evaluator.best)
        self.change(settings)

    @classmethod
    def blank(cls, problem: Problem, settings: Settings, resources: Resources) -> Run:
        """An empty run for a job file to fill in. Nothing is evaluated."""
        run = cls.__new__(cls)
        run._prepare(problem, settings, resources)
        return run

    def _prepare(self, problem: Problem, settings: Settings, resources: Resources) -> None:
        # The problem with no variable fixed.
        self.stated_problem = problem
        self.evaluator = evaluator_for(problem.with_fixed(settings.fixed), resources)
        self.settings = self.first_settings = settings
        self._apply_limits()
        self.history = History(problem.size)
        self.log: list[LogEntry] = []
        self.undo_entries: deque[UndoEntry] = deque()
        self.is_closed = False
        # Why a breakpoint paused the run here, if one did.
        self.pause_reason = ""
        # False after a commit that only ended the run or changed its penalty.
        self.has_just_iterated = False
        self.first_gradient: Vector | None = None
        # What a job file knew of a fit whose data it no longer has.
        self.kept_uncertainty: Uncertainty | None = None
        self.kept_goodness: Goodness | None = None
        self._judged: tuple[Problem, object, Goodness] | None = None
        # The same of a simulator.
        self.kept_outputs: Outputs | None = None
        # What ERRORS and PROFILE have found, which may have been at another point.
        self.kept_estimates: Estimates | None = None
        # For a run of SWEEP: the swept name, with its value in this run.
        self.swept: dict[str, float] = {}
        # A fit's latest uncertainty, with the problem and the x that it is of.
        self._fitted: tuple[Problem, Vector, Uncertainty] | None = None

    def _apply_limits(self) -> None:
        evaluator, problem, settings = self.evaluator, self.stated_problem, self.settings
        limit = settings.call_limit
        evaluator.caller.timeout, evaluator.budget.limit = settings.seconds_allowed, limit or math.inf
        evaluator.caller.is_rationed = bool(limit) and not problem.from_formula
        evaluator.record.room = CallRecord(problem.size if limit or self._keeps_known else 0).room

    @property
    def _keeps_known(self) -> bool:
        problem = self.stated_problem
        is_black_box = problem.gradient is None and problem.size <= _MOST_VARIABLES_MODELLED
        return is_black_box and (bool(self.settings.call_limit) or self.evaluator.resources.keeps_undo)

    @property
    def calls_left(self) -> float:
        """Infinity without a budget."""
        return max(self.settings.call_limit - self.state.counts.calls, 0) if self.settings.call_limit else math.inf

    @property
    def has_fitted_point(self) -> bool:
        """Whether the method has chosen its point through the noise, so that a lower call is only a luckier one."""
        memory = self.current_method_state
        return memory is not None and self.settings.method.has_fitted_point(memory)

    @property
    def fitted_best(self) -> str:
        """For a measured f: the setting that the models hold best, with its uncertainty. Empty until there are any."""
        if not isinstance(self.problem.code, Measurement):
            return ""
        tools = Toolbox(self.objective(), self.settings)
        tools.begin(self.state)
        found = outlook.outlook_of(self.state, tools)
        return outlook.fitted_best(found, tools) if found else ""

    @property
    def problem(self) -> Problem:
        return self.evaluator.problem

    @property
    def row(self) -> Row:
        """Where the run is now. FIX or a verdict may have moved it since the history's last row."""
        return self._row_of(self.state)

    @property
    def penalty(self) -> PenalizedObjective:
        objective = self.objective()
        objective.begin(self.state)
        return objective.penalty

    @property
    def weight(self) -> float:
        """R as it is now, for a method may lower it."""
        return self.penalty.weight or self.settings.penalty_weight

    @property
    def is_fit(self) -> bool:
        """Also true of a fit whose data a job file no longer has."""
        return self.problem.statement.command == "FIT"

    @property
    def estimates(self) -> Estimates:
        """What ERRORS and PROFILE have found at the current point, which may be nothing."""
        from interopt.engine.uncertainty.estimates import Estimates

        kept, x, settings = self.kept_estimates, self.state.point.x, self.settings
        return kept if kept and kept.holds_for(x, settings) else Estimates(x, settings.fixed, settings.errordef)

    @property
    def uncertainty(self) -> Uncertainty | None:
        """A fit always has one. Another problem has one once ERRORS or PROFILE has measured it here."""
        problem, x = self.problem, self.state.point.x
        if self.kept_estimates and (measured := self.estimates.uncertainty):
            return measured
        if problem.fit is None:
            return self.kept_uncertainty if self.is_fit else None
        if not self._fitted or self._fitted[0] is not problem or self._fitted[1] is not x:
            from interopt.engine.uncertainty.measuring import fit_uncertainty

            self._fitted = problem, x, fit_uncertainty(problem, x)
        return self._fitted[2]

    @property
    def goodness(self) -> Goodness | None:
        """Of a fit. Its residuals are judged once the run has come to an end of its own."""
        problem, point, ending = self.problem, self.state.point, self.state.termination
        if problem.fit is None:
            return self.kept_goodness
        is_final = ending is not None and ending.verdict.outcome not in (Outcome.STOPPED, Outcome.ERROR)
        key = point.x.tobytes(), is_final
        if not self._judged or self._judged[0] is not problem or self._judged[1] != key:
            from interopt.problems.fit.goodness.assessment import goodness_of

            is_free, equalities = problem.bounds.lower < problem.bounds.upper, int(self.evaluator.rows.equality.sum())
            found = goodness_of(problem.fit, point.x, point.objective, is_free, equalities, is_final=is_final)
            self._judged = problem, key, found
        return self._judged[2]

    @property
    def outputs(self) -> Outputs | None:
        """A simulator's, at the current point."""
        simulation, cache = self.problem.simulation, self.evaluator.resources.cache
        return saved_outputs(simulation, cache, self.state.point.x) if simulation else self.kept_outputs

    @property
    def is_penalized(self) -> bool:
        return runs_on_penalty(self.problem, self.settings)

    @property
    def extra_evaluations(self) -> int:
        return self.evaluator.calls - self.state.counts.values

    @property
    def termination(self) -> Termination:
        """A run that no rule has stopped counts as stopped by the user."""
        if self.state.termination:
            return self.state.termination
        if self.is_closed:
            stop, reason = (Stop(StopCode.BY_USER, "The user ended the run."), "The run was left before it ended.")
        else:
            stop, reason = Stop(None, "The run is open."), self.pause_reason or "The run is still open."
        return Termination(stop, Verdict(Outcome.STOPPED, reason, Advice(Remedy.FINISH_RUN)))

    @property
    def account(self) -> str:
        """What the method chose to do, if it makes choices."""
        method_state = self.current_method_state
        return self.settings.method.account(method_state) if method_state else ""

    @property
    def diagnostics(self) -> dict[str, float]:
        """The figures that the method and the penalty keep."""
        method_state = self.current_method_state
        return (self.settings.method.diagnostics(method_state) if method_state else {}) | self.penalty.diagnostics()

    @property
    def current_method_state(self) -> State | None:
        return self.state.method_state if self.state.setup == setup_of(self.problem, self.settings) else None

    @property
    def caveats(self) -> list[str]:
        """What the verdict leaves out."""
        caveats = [self.fitted_best] if isinstance(self.problem.code, Measurement) else []
        if self.settings.fixed:
            # A variable that a change of N has removed stays on the list, in case it comes back.
            place = {name: index for index, name in enumerate(self.problem.names)}
            held = [self.problem.label_of(place[name]) for name in self.settings.fixed if name in place]
            caveats.append(f"This is with {listing(held)} fixed." * bool(held))
        found = self.uncertainty if self.state.termination and self.is_fit else None
        if found and any(found.undetermined):
            caveats.append(f"The data do not determine {listing(compress(self.problem.names, found.undetermined))}.")
        return list(filter(None, caveats))

    @property
    def multipliers(self) -> Vector | None:
        """One for each constraint that is not a bound: the verdict's, or else the penalty's estimates."""
        point, measured = self.state.point, self.termination.verdict.multipliers
        return self.penalty.multipliers(point) if measured is None and point.f < math.inf else measured

    def gradient(self) -> Vector | None:
        """The gradient at the current point, if the method uses it and it is known or costs no call of f."""
        point, objective = self.state.point, self.objective()
        if not self.settings.method.uses_gradient:
            return None
        if point.gradient is None and objective.has_exact_gradient and self.problem.from_formula and point.f < math.inf:
            with self.evaluator.uncounted(), np.errstate(all="ignore"):
                if has_large_jacobian(self.evaluator) and not objective.penalty.is_penalized:
                    return self.evaluator.gradient(point.x)
                point = objective.penalty.apply(objective.derivatives.add_to(point))
        return point.gradient

    def moment(self, iteration: int) -> Moment:
        """The run after so many iterations, in a time that does not grow with their number."""
        entry = self._entry_at(iteration)
        x = entry.state.point.x if entry else self.history.x(iteration)
        earlier = self._entry_at(iteration - 1)
        before = earlier.state.point.x if earlier else self.history.x(iteration - 1) if iteration else None
        step = None if x is None or before is None else x - before
        row = self.row if iteration == self.state.iteration else self.history[iteration]
        return Moment(row, x, step, entry.state if entry else None)

    def as_of(self, iteration: int) -> Run | None:
        """A view of the run at that iteration, to be looked at and never advanced; None if its x is not stored.

        Beyond the reach of UNDO its point has only x and f.
        """
        view = copy.copy(self)
        if entry := self._entry_at(iteration):
            view.state, view.settings = entry.state, entry.settings
            if entry.settings.fixed != self.settings.fixed:
                view.evaluator = copy.copy(self.evaluator)
                view.evaluator.problem = self.stated_problem.with_fixed(entry.settings.fixed)
            return view
        row, x, sign = self.history[iteration], self.history.x(iteration), self.problem.sign
        if x is None:
            return None
        point, counts = Point(x, sign * row.penalized, sign * row.f), Counts(row.evaluations)
        view.state = RunState(point, counts, iteration=iteration, sub_iteration=row.sub_iteration)
        return view

    def nudged(self, x: Vector) -> Run:
        """A view of the run with its point moved to x. f is NaN there if it is costly, or if it fails."""
        view, point = copy.copy(self), Point(x, math.nan, math.nan)
        if not self.evaluator.caller.is_costly:
            evaluator = copy.copy(self.evaluator)
            evaluator.problem, evaluator.budget, evaluator.record = self.stated_problem, Budget(), CallRecord()
            with suppress(FunctionError), np.errstate(all="ignore"):
                point = evaluator.point(x)
        view.state = RunState(point, self.state.counts, iteration=self.state.iteration)
        return view

    def _entry_at(self, iteration: int) -> UndoEntry | None:
        back = self.state.iteration - iteration
        if not back:
            return UndoEntry(self.state, self.settings, len(self.log))
        # Another thread may be committing an iteration just now.
        with suppress(IndexError):
            if back > 0 and (entry := self.undo_entries[-back]).state.iteration == iteration:
                return entry
        return None

    def change(self, settings: Settings) -> None:
        """New settings apply from the next iteration. If the point cannot be moved as FIX asks, nothing changes."""
        before = self.settings, self.evaluator.problem
        self.settings = settings
        self._apply_limits()
        if settings.fixed != before[0].fixed:
            self.evaluator.problem = self.stated_problem.with_fixed(settings.fixed)
        try:
            self._adjust(self.state, before[0])
        except BaseException:
            self.settings, self.evaluator.problem = before
            self._apply_limits()
            raise

    def undo(self, iterations: int) -> None:
        """Take back so many iterations. The settings stay as they are now."""
        undo_entries = self.undo_entries[-iterations]
        self._adjust(undo_entries.state, undo_entries.settings)
        for _ in range(iterations):
            self.undo_entries.pop()
        del self.log[undo_entries.log_length :]
        self.history.truncate(self.state.iteration + 1)
        self.pause_reason = ""

    def move_to(self, x: Vector) -> bool:
        """Go on from x, if the method would find it better than the current point."""
        penalty, state = self.penalty, self.state
        try:
            with np.errstate(all="ignore"):
                here, there = penalty.apply(state.point), penalty.at_each([x])[0]
        except (FunctionError, BudgetSpent):
            self.roll_back()
            return False
        except BaseException:
            self.roll_back()
            raise
        point = there if there.f < here.f else here
        state = state._replace(point=point, method_state=None, counts=self.evaluator.charged, trace=None)
        self._adjust(_starting_afresh(state), self.settings)
        return point is there

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For calls that a command makes between iterations. They are extra evaluations, but the budget pays for them.

        `BudgetSpent` passes through.
        """
        budget = Budget(self.evaluator.budget.limit, self.state.counts.calls)
        try:
            with self.evaluator.uncounted():
                self.evaluator.budget = budget
                yield
        finally:
            self.state = self.state._replace(counts=self.state.counts._replace(calls=budget.spent))
            self.roll_back()

    def roll_back(self) -> None:
        """Make the calls since the last commit count as extra."""
        self.evaluator.charged, self.evaluator.best = self.state.counts, self.state.best
        self.evaluator.budget.close_calls()
        self.evaluator.record.clear()

    def _with_recorded(self, state: RunState) -> RunState:
        """The state with the calls since the last commit among its known ones."""
        record = self.evaluator.record
        self.evaluator.budget.close_calls()
        if not (record.points or record.waiting):
            return state
        if self._keeps_known and (rows := as_rows(record.all_points()[-_MOST_KNOWN:])) is not None:
            state = state._replace(known=rows if state.known is None else np.vstack([state.known, rows])[-_MOST_KNOWN:])
        record.clear()
        return state

    def _adjust(self, state: RunState, made_under: Settings) -> None:
        """Take up a state, and make it agree with the current settings."""
        evaluator, settings = self.evaluator, self.settings
        evaluator.charged, evaluator.best = state.counts, state.best
        if settings.gradient_for(self.problem) != made_under.gradient_for(self.problem):
            state = state._replace(point=state.point.without_derivatives())
            state = _starting_afresh(state)
        if settings.fixed != made_under.fixed:
            state = _starting_afresh(self._with_fixed_values(state))
        if not state.iteration:
            self.first_settings = settings
            with np.errstate(all="ignore"):
                state = state._replace(point=self.objective().penalty.apply(state.point))
            self.history.truncate(0)
            self.history.append(self._row_of(state), state.point.x)
        self.state = self._with_recorded(state)

    def _with_fixed_values(self, state: RunState) -> RunState:
        point, fixed = state.point.without_derivatives(), self.settings.fixed
        x = np.array([fixed.get(name, value) for name, value in zip(self.problem.names, point.x, strict=True)])
        self.evaluator.best = None
        if (x != point.x).any():
            try:
                point = evaluate_at(self.evaluator, x)
            except BudgetSpent:
                self.roll_back()
                raise UserError("The budget is spent, and that point takes a call. Raise the BUDGET first.") from None
            except BaseException:
                self.roll_back()
                raise
        with np.errstate(all="ignore"):
            point = self.objective().penalty.apply(point)
        state = state._replace(counts=self.evaluator.charged, best=self.evaluator.best, restart_reason="FIX or RELEASE")
        return state._replace(point=point, method_state=None, recent=(), termination=None, trace=None)

    def remark(self, note: Note) -> None:
        self.log.append(Remark(self.state.iteration, note))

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
        check_compatible(self.settings, self.problem)
        stepper = self.stepper(inspector)
        goal = self.state.iteration + iterations if iterations else math.inf
        # Overflow is routine in a run. A watcher may be the user's own code, and keeps the user's settings.
        users_settings = np.geterr()
        with np.errstate(all="ignore"):
            while self.state.iteration < goal:
                self.commit(state := self._next_state(stepper, restart), stepper)
                restart = False
                if watcher:
                    with np.errstate(**users_settings):
                        watcher(stepper.tools.notes)
                if state.termination:
                    break

    def _next_state(self, stepper: Stepper, restart: bool) -> RunState:
        began = ending.taken_up(self.state, stepper.tools)
        try:
            return stepper.next(began, restart)
        except BudgetSpent as cause:
            return ending.out_of_budget(self.state, began, stepper.tools, self.history, cause)
        except FunctionError as error:
            return self.after_error(error)
        except BaseException:
            self.roll_back()
            raise

    def objective(self) -> MethodObjective:
        return MethodObjective(self.evaluator, self.settings, self.start, self.origin)

    def stepper(self, inspector: Inspector | None = None) -> Stepper:
        if not self.evaluator.resources.keeps_undo:
            return Stepper(Toolbox(self.objective(), self.settings, inspector), self.history)
        objective = TracingObjective(self.evaluator, self.settings, self.start, self.origin)
        return Stepper(TracingToolbox(objective, self.settings, inspector), self.history)

    def commit(self, state: RunState, stepper: Stepper) -> None:
        """Make the state that the stepper has worked out the current one, and record the iteration."""
        has_iterated = state.iteration > self.state.iteration
        if has_iterated and self.evaluator.resources.keeps_undo:
            self._remember(state.method_state)
            assert isinstance(stepper.tools, TracingToolbox)
            state = stepper.tools.traced(self.state, state, stepper.restart)
        elif state.trace and state.method_state is not self.state.method_state:
            state = state._replace(trace=state.trace._replace(after=state.trace.after or self.state.method_state))
        if not self.state.iteration:
            self.first_gradient = stepper.gradient_at_start
        self.pause_reason, self.has_just_iterated = "", has_iterated
        if stepper.restart and self.settings.output_level:
            self.remark(stepper.restart)
        if has_iterated:
            self.history.append(self._row_of(state), state.point.x)
            if self.settings.output_level == 1:
                self.log.append(Detail(state.iteration, state.point.x))
            elif self.settings.output_level == 2:
                gradient = state.point.gradient if self.settings.method.uses_gradient else None
                self.log.append(Detail(state.iteration, state.point.x, tuple(stepper.tools.searcher.records), gradient))
        self.state = self._with_recorded(state)
        for note in stepper.tools.notes:
            self.remark(note)

    def _row_of(self, state: RunState) -> Row:
        point, sign = state.point, self.evaluator.problem.sign
        f, penalized, violation = sign * point.objective, sign * point.f, self.evaluator.violation(point)
        return Row(state.iteration, state.sub_iteration, state.counts.values, f, penalized, violation)

    def _remember(self, memory: State | None) -> None:
        """Keep the current state for UNDO. `memory` is the method's next one, which shows how large they are."""
        method = self.settings.method.acting(memory)[0] if memory else self.settings.method
        self.undo_entries.append(UndoEntry(self.state, self.settings, len(self.log)))
        numbers = self.problem.size * (self.problem.size if method.keeps_matrix else 4)
        numbers += memory.sparse_numbers if memory else 0
        while len(self.undo_entries) > min(UNDO_DEPTH, _UNDO_BYTES // (8 * numbers)):
            self.undo_entries.popleft()

    def after_error(self, error: FunctionError) -> RunState:
        """The end of the run. The calls of the broken iteration are kept, and so is the best point that they found."""
        state, best = self.state._replace(unfinished=None), self.evaluator.best
        if best is not None and best.f < state.point.objective and not (self.is_penalized or self.has_fitted_point):
            state = state._replace(
                point=best, method_state=None, iteration=state.iteration + 1, sub_iteration=state.sub_iteration + 1
            )
        verdict = Verdict(Outcome.ERROR, str(error), Advice(Remedy.CORRECT_FUNCTION))
        termination = Termination(Stop(None, "The function failed."), verdict)
        return state._replace(
            counts=self.evaluator.charged, best=best, restart_reason="after an error", termination=termination
        )


def _starting_afresh(state: RunState) -> RunState:
    """The state without a way back into an iteration that the budget cut short. Its calls may still serve."""
    return state._replace(unfinished=state.unfinished._replace(setup="")) if state.unfinished else state
