"""One iteration: restart if due, step, and apply the stopping rules."""

import math
from dataclasses import replace
from functools import partial

from interopt.engine import stops
from interopt.engine.compatibility import check_compatible
from interopt.engine.feasibility.restoration import MARGINS, nearest_feasible
from interopt.engine.history import History
from interopt.engine.monitors import LongRunMonitor
from interopt.engine.run_state import FIRST_REACH, MOST_RECENT, RunState
from interopt.engine.stops import Stop, Termination
from interopt.engine.termination import Terminator
from interopt.engine.tools.objective import MethodObjective
from interopt.engine.tools.toolbox import Toolbox
from interopt.errors import UserError
from interopt.methods.advice import Note, NoteKind
from interopt.methods.base import Handles, Progress, State
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales

# AUTO needs far fewer than this to tell a long valley from an unbounded function.
_TRIAL_RUN_ITERATIONS = 500


class Stepper:
    """Works out the next `RunState` and commits nothing, so a pause at any moment loses only this iteration."""

    def __init__(self, tools: Toolbox, history: History) -> None:
        self.tools, self._objective, self._evaluator = tools, tools.objective, tools.objective.evaluator
        self._settings, self._method, self._history = tools.settings, tools.settings.method, history
        self._tests_gradient = stops.tests_gradient(tools.settings)
        self._terminator = Terminator(tools, history)
        self._monitor = LongRunMonitor(self._terminator, partial(_trial_run, tools, history))
        # For the printer report, if the latest iteration started the method: why, and the gradient then.
        self.restart: Note | None = None
        self.gradient_at_start: Vector | None = None

    def next(self, state: RunState, restart: bool = False) -> RunState:
        """The state after one more iteration, or with a termination if a stopping rule holds already."""
        self.tools.begin(state)
        self.restart = self.gradient_at_start = None
        self._evaluator.keeps_bounds = (
            not self._objective.penalty.opens_bounds or self._method.handles >= Handles.BOUNDS
        )
        if stop := stops.limit_reached(state.iteration, state.counts.values, self._settings):
            return self.concluded(state, stop)
        if not len(self.tools.bounds.lower):
            return self.concluded(state, Stop(None, "Every variable is fixed."))
        if self._evaluator.has_circled():
            return self.concluded(state, Stop(None, "The simulator's fields round every new point to an old one."))
        state = self._prepared(state, restart)
        if state.termination is None:
            stop = self._small_gradient(state.point)
            adapted = stop and self._with_next_penalty(state.point, state, stop)
            state = adapted or (self._terminator.ended(state, stop) if stop else self._stepped(state))
        return self._with_counters(state)

    def concluded(self, state: RunState, stop: Stop) -> RunState:
        """The state with a verdict, and no further iteration."""
        return self._with_counters(self._terminator.ended(state, stop))

    def _small_gradient(self, point: Point) -> Stop | None:
        return stops.small_gradient(point, self._objective.origin, self._settings) if self._tests_gradient else None

    def _with_counters(self, state: RunState) -> RunState:
        return state._replace(
            counts=self._evaluator.charged,
            best=self._evaluator.best,
            penalty_state=self._objective.penalty.penalty_state,
            searches=self.tools.searcher.counters,
            differencing=self._objective.differencing,
        )

    def _prepared(self, state: RunState, restart: bool) -> RunState:
        """The state with the method started, and with a gradient if the method uses one."""
        reason, memory = self._reason_to_restart(state, restart), state.method_state
        if reason or memory is None:
            return self._restarted(state, reason or state.restart_reason)
        if memory.point is state.point and state.termination is None and not self._lacks_gradient(memory):
            return state
        self._objective.inverse_hessian_factor = self._method.inverse_hessian_factor(memory)
        if not self._method.needs_gradient(memory):
            return state._replace(termination=None)
        free = self._objective.free_variables
        seen = self.tools.with_gradient(free.for_method(state.point))
        return state._replace(point=free.from_method(seen), method_state=replace(memory, point=seen), termination=None)

    def _restarted(self, state: RunState, reason: str) -> RunState:
        tools, free = self.tools, self._objective.free_variables
        point = self._admitted(state.point)
        if point.f == math.inf:
            return self._terminator.without_interior(state)
        seen = free.for_method(point)
        if self._method.starts_with_gradient(tools):
            seen = tools.with_gradient(seen)
            point = free.from_method(seen)
        tools.searcher.counters = tools.searcher.counters._replace(reach=FIRST_REACH)
        memory = self._method.start(seen, tools)
        if point.gradient is None and memory.point.gradient is not None and (memory.point.x == seen.x).all():
            point = free.from_method(memory.point)
        has_iterated, self.gradient_at_start = state.sub_iteration > 0, point.gradient
        self.restart = Note(reason, NoteKind.RESTART) if has_iterated else None
        return state._replace(
            point=point,
            method_state=memory,
            setup=self._objective.setup,
            sub_iteration=0,
            restarts=state.restarts + has_iterated,
            termination=None,
        )

    def _lacks_gradient(self, memory: State) -> bool:
        return memory.point.gradient is None and self._method.needs_gradient(memory)

    def _reason_to_restart(self, state: RunState, requested: bool) -> str:
        if requested:
            return "asked for by the user"
        if state.setup != self._objective.setup:
            return "the method or its function changed"
        period = self._settings.restart_period
        return f"RESTRT = {period}" if self._method.has_memory and 0 < period <= state.sub_iteration else ""

    def _admitted(self, point: Point) -> Point:
        """The point with its penalty; where that is infinite, one nearby at which it is not, if there is one."""
        objective, penalty = self._objective, self._objective.penalty
        if (point := penalty.apply(point)).f < math.inf:
            return point
        is_barrier = not penalty.opens_bounds or penalty.uses_weight
        for margin in MARGINS if is_barrier else (0.0,):
            x = nearest_feasible(objective.derivatives, point.x, variable_scales(point.x, objective.origin.x), margin)
            if x is not None and (inside := penalty.at_each([x])[0]).f < math.inf:
                if is_barrier:
                    text = "The barrier needs a point strictly inside the constraints, so the run moved to one."
                    self.tools.note(Note(text))
                return inside
        return point

    def _stepped(self, state: RunState) -> RunState:
        tools, objective, method, before = self.tools, self._objective, self._method, state.method_state
        assert before is not None
        objective.inverse_hessian_factor = method.inverse_hessian_factor(before)
        after = tools.take_step(before)
        if self._lacks_gradient(after):
            after = replace(after, point=tools.with_gradient(after.point))
        keeps_recent = objective.has_exact_gradient and len(state.point.x) <= MOST_RECENT
        moved = state._replace(
            point=objective.free_variables.from_method(after.point),
            method_state=after,
            iteration=state.iteration + 1,
            sub_iteration=state.sub_iteration + 1,
            recent=(*state.recent, state.point)[-MOST_RECENT:] if keeps_recent else (),
        )
        if ended := self._monitor.ended(moved):
            return ended
        stop = self._small_gradient(moved.point)
        if stop is None and not tools.searcher.step_was_chosen:
            moved, stop = self._after_progress(moved, before, after)
        if stops.has_reached_target(moved.point, self._evaluator, self._settings):
            stop = stops.TARGET_REACHED
        elif objective.penalty.penalty_state and (adapted := self._with_next_penalty(state.point, moved, stop)):
            moved, stop = adapted, None
        stop = stop or stops.limit_reached(moved.iteration, self._evaluator.charged_values, self._settings)
        return self._terminator.ended(moved, stop, has_stepped=True) if stop else moved

    def _with_next_penalty(self, before: Point, state: RunState, stop: Stop | None) -> RunState | None:
        """The state under a tightened penalty, if it is time for one.

        A method keeps its memory through the change, unless it has ended or holds points whose values are now wrong.
        """
        penalty, memory = self._objective.penalty, state.method_state
        if stop is None and (memory is None or self._method.keeps_points):
            return None
        if (tightened := penalty.next_penalty_state(before, state.point, has_ended=stop is not None)) is None:
            return None
        penalty.penalty_state = tightened
        point = self._admitted(state.point)
        if stop or point.f == math.inf:
            memory = None
        memory = memory and replace(memory, point=self._objective.free_variables.for_method(point))
        return state._replace(point=point, method_state=memory, restart_reason="the penalty changed")

    def _after_progress(self, moved: RunState, before: State, after: State) -> tuple[RunState, Stop | None]:
        """The rules of Guirguis 1976, §2.5, for an iteration that gained little or nothing."""
        objective, method, settings = self._objective, self._method, self._settings
        progress = method.progress(before, after)
        if progress is Progress.SETTLED:
            return moved, stops.SETTLED
        if progress is Progress.WORKING:
            return moved, None
        small = None if method.uses_gradient else stops.small_change(before.point, moved.point, settings)
        if progress is Progress.MOVED and not objective.is_within_difference_step(before.point.x, after.point.x):
            return moved, small
        if method.needs_gradient(after) and objective.can_switch_to_central:
            objective.differencing = objective.differencing._replace(central=True)
            return moved._replace(point=moved.point.without_derivatives()), None
        if not method.has_memory and not method.has_own_test:
            return moved, small or stops.FAILURE_WITHOUT_MEMORY
        if not settings.restart_on_failure:
            return moved, stops.FAILURE
        if method.has_own_test:
            # The verdict comes first: the curvature that it measures makes a better restart than none.
            return moved, stops.NO_PROGRESS
        if moved.sub_iteration == 1:
            return moved, small or stops.FAILURE_AFTER_RESTART
        return moved._replace(method_state=None, restart_reason="the last iteration made no progress"), None


def _trial_run(tools: Toolbox, history: History, state: RunState) -> Termination | None:
    """How AUTO would end from here, if it does so soon. Its calls are counted, and its iterates dropped."""
    settings = replace(tools.settings.for_new_run(), method_name="AUTO", line_search=None, gradient=None)
    try:
        check_compatible(settings, tools.objective.evaluator.problem)
    except UserError:
        return None
    objective = MethodObjective(tools.objective.evaluator, settings, state.point, tools.objective.origin)
    stepper, trial = Stepper(Toolbox(objective, settings), history), RunState(state.point, state.counts)
    while trial.termination is None and trial.iteration < _TRIAL_RUN_ITERATIONS:
        trial = stepper.next(trial)
    return trial.termination
