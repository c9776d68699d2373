"""One iteration: restart if due, step, and end the run if a stopping rule says so."""

import math
from dataclasses import replace

import numpy as np

from interopt.engine import divergence, stops
from interopt.engine.history import History
from interopt.engine.restoration import MARGINS, nearest_feasible
from interopt.engine.run_state import FIRST_REACH, RunState
from interopt.engine.stops import Stop, Termination
from interopt.engine.tools.toolbox import Toolbox
from interopt.engine.verdict.candidate import Candidate
from interopt.methods.advice import REMEDIES_BY_AUTO, Advice, Note, NoteKind, Remedy
from interopt.methods.base import Handles, Progress, State
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.scales import variable_scales

_MOST_RECENT = 30
_SCOUT_ITERATIONS = 500
_DRIFT_PATIENCE = 8192
_FIRST_GRADIENT_CHECK = 128


class Stepper:
    """Works out the next position and commits nothing, so a pause at any moment loses only this iteration.

    `origin` is the priming guess, which a continued run shares with the run before it.
    """

    def __init__(self, tools: Toolbox, origin: Point, history: History) -> None:
        self._tools = tools
        self._evaluator = tools.evaluator
        self._settings = tools.settings
        self._method = tools.settings.method
        self._origin = origin
        self._history = history
        self._first_iteration = 0

    def next(self, state: RunState, restart: bool = False) -> RunState:
        """After one more iteration, or with an ending if a stopping rule holds already."""
        tools = self._tools
        tools.begin(state)
        self._first_iteration = state.iteration
        self._evaluator.keeps_bounds = not tools.penalty.opens_bounds or self._method.handles >= Handles.BOUNDS
        if stop := stops.limit_reached(state.iteration, state.counts.values, self._settings):
            return self._stamped(self._terminated(state, stop))
        if not len(tools.bounds.lower):
            return self._stamped(self._terminated(state, Stop(None, "Every variable is fixed.")))
        state = self._readied(state, restart)
        if state.termination is None:
            stop = stops.small_gradient(state.point, self._settings) if self._method.uses_gradient else None
            adapted = stop and self._with_next_penalty(state.point, state, stop)
            state = adapted or (self._terminated(state, stop) if stop else self._stepped(state))
        return self._stamped(state)

    def concluded(self, state: RunState, stop: Stop) -> RunState:
        """The position with a verdict, for a method that keeps its own loop."""
        return self._stamped(self._terminated(state, stop))

    def _stamped(self, state: RunState) -> RunState:
        tools, evaluator = self._tools, self._evaluator
        return state._replace(
            counts=evaluator.charged,
            best=evaluator.best,
            penalty_state=tools.penalty.penalty_state,
            searches=tools.searches,
            differencing=tools.differencing,
        )

    def _readied(self, state: RunState, restart: bool) -> RunState:
        """The position with a state for the method, and a gradient if the method uses one."""
        tools, point = self._tools, state.point
        reason = self._reason_to_restart(state, restart)
        method_state = None if reason else state.method_state
        if (
            method_state is not None
            and method_state.point is point
            and state.termination is None
            and not self._lacks_gradient(method_state)
        ):
            return state
        if method_state is None:
            point = tools.penalty.apply(point)
            if point.f == math.inf:
                point = self._inside_barrier(point)
            if point.f == math.inf:
                return self._without_interior(state)
        else:
            tools.inverse_hessian_factor = self._method.inverse_hessian_factor(method_state)
        seen = tools.free_variables.for_method(point)
        if self._method.needs_gradient(method_state) if method_state else self._method.starts_with_gradient(tools):
            seen = tools.with_gradient(seen)
            point = tools.free_variables.from_method(seen)
            method_state = method_state and replace(method_state, point=seen)
        if method_state is not None:
            return state._replace(point=point, method_state=method_state, termination=None)
        restarted, tools.gradient_at_restart = state.sub_iteration > 0, point.gradient
        if restarted and self._settings.output_level:
            tools.remarks.append(Note(reason or state.restart_reason, NoteKind.RESTART))
        tools.searches = tools.searches._replace(reach=FIRST_REACH)
        return state._replace(
            point=point,
            method_state=self._method.start(seen, tools),
            setup=tools.setup,
            sub_iteration=0,
            restarts=state.restarts + restarted,
            termination=None,
        )

    def _lacks_gradient(self, method_state: State) -> bool:
        return method_state.point.gradient is None and self._method.needs_gradient(method_state)

    def _reason_to_restart(self, state: RunState, requested: bool) -> str:
        if requested:
            return "asked for by the user"
        if state.setup != self._tools.setup:
            return "the method or its function changed"
        period = self._settings.restart_period
        return f"RESTRT = {period}" if self._method.has_memory and 0 < period <= state.sub_iteration else ""

    def _inside_barrier(self, point: Point) -> Point:
        tools = self._tools
        scales = variable_scales(point.x, self._origin.x)
        is_barrier = not tools.penalty.opens_bounds or tools.penalty.uses_weight
        for margin in MARGINS if is_barrier else (0.0,):
            x = nearest_feasible(tools.derivatives, point.x, scales, margin)
            if x is not None and (inside := tools.penalty.at_each([x])[0]).f < math.inf:
                if is_barrier:
                    tools.note(
                        Note("The barrier needs a point strictly inside the constraints, so the run moved to one.")
                    )
                return inside
        return point

    def _without_interior(self, state: RunState) -> RunState:
        from interopt.engine.verdict.judge import judge

        verdict = judge(self._candidate(state))
        if verdict.outcome != Outcome.INFEASIBLE:
            reason = "The barrier needs a point strictly inside the inequalities, and none was found."
            verdict = Verdict(Outcome.STALLED, reason, Advice(Remedy.AVOID_BARRIER))
        return state._replace(termination=Termination(Stop(None, "The method cannot start."), verdict))

    def _stepped(self, state: RunState) -> RunState:
        tools, method, before = self._tools, self._method, state.method_state
        assert before is not None
        tools.inverse_hessian_factor = method.inverse_hessian_factor(before)
        after = method.step(before, tools)
        if self._lacks_gradient(after):
            after = replace(after, point=tools.with_gradient(after.point))
        keeps_recent = tools.has_exact_gradient and len(state.point.x) <= _MOST_RECENT
        moved = state._replace(
            point=tools.free_variables.from_method(after.point),
            method_state=after,
            iteration=state.iteration + 1,
            sub_iteration=state.sub_iteration + 1,
            recent=(*state.recent, state.point)[-_MOST_RECENT:] if keeps_recent else (),
        )
        if termination := self._divergence(moved):
            return moved._replace(termination=termination)
        if termination := self._misled(moved):
            # What the method has learnt from that gradient is of no use either.
            return moved._replace(termination=termination, method_state=None, restart_reason="the gradient was wrong")
        stop = stops.small_gradient(moved.point, self._settings) if method.uses_gradient else None
        if stop is None and not tools.step_was_chosen:
            moved, stop = self._after_progress(moved, before, after)
        if self._has_reached_target(moved.point):
            stop = stops.TARGET_REACHED
        elif tools.penalty.penalty_state and (adapted := self._with_next_penalty(state.point, moved, stop)):
            moved, stop = adapted, None
        stop = stop or stops.limit_reached(moved.iteration, self._evaluator.charged.values, self._settings)
        return self._terminated(moved, stop) if stop else moved

    def _has_reached_target(self, point: Point) -> bool:
        target = self._settings.target
        if isinstance(target, str):
            return False
        return point.objective <= self._evaluator.problem.sign * target and self._evaluator.violation(point) <= 1e-6

    def _with_next_penalty(self, before: Point, state: RunState, stop: Stop | None) -> RunState | None:
        """A method keeps its memory through a change of the penalty, unless that has ended or gone out of date."""
        tools, method_state = self._tools, state.method_state
        if stop is None and (method_state is None or self._method.keeps_points):
            return None
        penalty_state = tools.penalty.next_penalty_state(before, state.point, has_ended=stop is not None)
        if penalty_state is None:
            return None
        tools.penalty.penalty_state = penalty_state
        point = tools.penalty.apply(state.point)
        if point.f == math.inf:
            point = self._inside_barrier(point)
        method_state = (
            None
            if stop or method_state is None or point.f == math.inf
            else replace(method_state, point=tools.free_variables.for_method(point))
        )
        return state._replace(point=point, method_state=method_state, restart_reason="the penalty changed")

    def _after_progress(self, moved: RunState, before: State, after: State) -> tuple[RunState, Stop | None]:
        tools, method, settings = self._tools, self._method, self._settings
        progress = method.progress(before, after)
        if progress is Progress.SETTLED:
            return moved, stops.SETTLED
        if progress is Progress.WORKING:
            return moved, None
        small = None if method.uses_gradient else stops.small_change(before.point, moved.point, settings)
        if progress is Progress.MOVED and not tools.is_within_difference_step(before, after):
            return moved, small
        if method.needs_gradient(after) and tools.can_sharpen_differences:
            tools.differencing = tools.differencing._replace(central=True)
            return moved._replace(point=moved.point.without_derivatives()), None
        if not method.has_memory and not method.has_own_test:
            return moved, small or stops.FAILURE
        if not settings.restart_on_failure:
            return moved, stops.FAILURE
        if method.has_own_test:
            # The verdict comes first: the curvature that it measures makes a better restart than none.
            return moved, stops.NO_PROGRESS
        if moved.sub_iteration == 1:
            return moved, small or stops.FAILURE_AFTER_RESTART
        return moved._replace(method_state=None, restart_reason="the last iteration made no progress"), None

    def _divergence(self, state: RunState) -> Termination | None:
        point, evaluator = state.point, self._evaluator
        verdict = None
        if divergence.is_very_far(point, self._origin):
            verdict = divergence.judge_divergence(evaluator, point, self._origin)
        elif state.iteration % 64 == 0 and divergence.may_be_near_pole(point, self._origin):
            from interopt.engine.verdict.judge import judge_pole

            verdict = judge_pole(self._candidate(state))
        elif divergence.is_drifting(self._history, state.iteration):
            verdict = self._scouted(state)
        return Termination(stops.DIVERGED, verdict) if verdict else None

    def _misled(self, state: RunState) -> Termination | None:
        """A method with no test of its own can creep along a wrong gradient for ever, so a long run checks it."""
        count, method = state.iteration, self._method
        if count < _FIRST_GRADIENT_CHECK or count & (count - 1) or method.has_own_test or not method.uses_gradient:
            return None
        if self._evaluator.problem.from_formula or not self._tools.has_exact_gradient:
            return None
        from interopt.engine.verdict.judge import judge_gradient

        verdict = judge_gradient(self._candidate(state))
        return Termination(stops.NO_PROGRESS, verdict) if verdict else None

    def _scouted(self, state: RunState) -> Verdict | None:
        """A slow method in a long valley drifts just as on an unbounded function. A fast one can tell which."""
        point, ahead = state.point, RunState(state.point, state.counts)
        if not self._method.has_own_test:
            settings = replace(self._settings.for_new_run(), method_name="AUTO", line_search=None, gradient=None)
            scout = Stepper(Toolbox(self._evaluator, settings, point, self._origin), self._origin, self._history)
            while ahead.termination is None and ahead.iteration < _SCOUT_ITERATIONS:
                ahead = scout.next(ahead)
        if ahead.termination:
            is_unbounded = ahead.termination.verdict.outcome == Outcome.UNBOUNDED
            return divergence.unbounded(self._evaluator, point) if is_unbounded else None
        return (
            divergence.unbounded(self._evaluator, point, certain=False) if state.iteration >= _DRIFT_PATIENCE else None
        )

    def _terminated(self, state: RunState, stop: Stop) -> RunState:
        if stop.is_limit:
            return state._replace(termination=Termination(stop, self._at_limit(state, stop)))
        if stop is stops.TARGET_REACHED:
            return state._replace(termination=Termination(stop, self._at_target(state)))
        tools, method_state = self._tools, state.method_state
        is_own_ending = stop.code is None and self._method.has_own_test and state.iteration > self._first_iteration
        may_go_on = is_own_ending and not tools.penalty.is_penalized
        verdict = self._judged(state, may_polish=may_go_on)
        if method_state is not None and may_go_on:
            if verdict.polished:
                point = tools.penalty.apply(verdict.polished)
                method_state = replace(method_state, point=tools.free_variables.for_method(point))
                state = state._replace(point=point, method_state=method_state)
            lower = verdict.lower and tools.free_variables.for_method(tools.penalty.apply(verdict.lower))
            seen = replace(
                verdict,
                lower=lower,
                inverse_hessian_factor=None if tools.free_variables.has_fixed else verdict.inverse_hessian_factor,
            )
            onward = self._method.resume(method_state, seen, tools)
            if onward is not None:
                return self._resumed(state, onward, verdict)
        if self._method.last_advice and verdict.advice and verdict.advice.remedy in REMEDIES_BY_AUTO:
            verdict = replace(verdict, advice=self._method.last_advice)
        return state._replace(termination=Termination(stop, verdict))

    def _resumed(self, state: RunState, method_state: State, verdict: Verdict) -> RunState:
        tools, differencing = self._tools, self._tools.differencing
        misled = verdict.stall_cause in (StallCause.NOISE, StallCause.WRONG_GRADIENT)
        tools.differencing = differencing._replace(
            central=differencing.central or verdict.stall_cause is StallCause.NOISE,
            noise=verdict.noise,
            distrusts_gradient=differencing.distrusts_gradient or misled,
        )
        point = tools.free_variables.from_method(method_state.point)
        resumed = state._replace(point=point.without_derivatives() if misled else point, method_state=method_state)
        stop = stops.limit_reached(state.iteration, self._evaluator.charged.values, self._settings)
        return self._terminated(resumed, stop) if stop else resumed

    def _judged(self, state: RunState, *, may_polish: bool = False) -> Verdict:
        from interopt.engine.verdict.judge import judge

        point, evaluator, penalty = state.point, self._evaluator, self._tools.penalty
        far = divergence.how_far(point, self._origin)
        if far >= divergence.FAR_AT_THE_END and (
            verdict := divergence.judge_divergence(evaluator, point, self._origin)
        ):
            return verdict
        verdict = judge(replace(self._candidate(state), may_polish=may_polish))
        if verdict.outcome == Outcome.STALLED and penalty.weight and not verdict.stall_cause:
            advice = Advice(Remedy.REDUCE_WEIGHT, (penalty.weight,))
            return replace(verdict, advice=advice)
        fell_far = point.objective < self._origin.objective - 1e8 * max(1.0, abs(self._origin.objective))
        if verdict.outcome == Outcome.STALLED and far >= divergence.FAR_AT_THE_END and fell_far:
            return divergence.unbounded(evaluator, point, certain=False)
        return verdict

    def _at_target(self, state: RunState) -> Verdict:
        verdict = self._judged(state)
        if verdict.outcome == Outcome.MINIMUM:
            return verdict
        reason = f"f reached the TARGET of {self._settings.target:g} before a minimum was shown."
        return Verdict(Outcome.LIMIT, reason, Advice(Remedy.LIFT_TARGET))

    def _at_limit(self, state: RunState, stop: Stop) -> Verdict:
        """Probes are spent only if f has all but stopped changing, and never beyond a limit on evaluations."""
        history, point = self._history, state.point
        last = history[max(state.iteration - 1, 0)].f * self._evaluator.problem.sign
        gain, total_decrease = abs(last - point.objective), abs(self._origin.objective - point.objective)
        has_settled = state.iteration > 0 and gain <= max(1e-9 * abs(point.objective), 1e-14 * total_decrease)
        if has_settled and stop.code == stops.StopCode.ITERATION_LIMIT and not self._settings.max_evaluations:
            verdict = self._judged(state)
            if verdict.outcome == Outcome.MINIMUM:
                return verdict
        name = "MXITER" if stop.code == stops.StopCode.ITERATION_LIMIT else "MXFE"
        return Verdict(
            Outcome.LIMIT,
            f"The limit {name} ended the run before a minimum was shown.",
            Advice(
                Remedy.LIFT_ITERATION_LIMIT
                if stop.code == stops.StopCode.ITERATION_LIMIT
                else Remedy.LIFT_EVALUATION_LIMIT
            ),
        )

    def _candidate(self, state: RunState) -> Candidate:
        tools, method_state = self._tools, state.method_state
        is_plain = not (tools.free_variables.has_fixed or tools.penalty.is_penalized)
        earlier = self._history.x(max(len(self._history) - 9, 0))
        early = [x for index in range(min(len(self._history), 10)) if (x := self._history.x(index)) is not None]
        reached = np.abs(early).max(axis=0)
        return Candidate(
            self._evaluator,
            tools.for_verdict(state.point),
            self._origin,
            tools.has_exact_gradient,
            # A start that the first iterations outgrew a millionfold was tiny by accident.
            start=np.where(reached > 1e6 * np.abs(self._origin.x), 0.0, self._origin.x),
            inverse_hessian_factor=self._method.inverse_hessian_factor(method_state)
            if method_state and is_plain and state.setup == tools.setup
            else None,
            recent=state.recent,
            trend=None if earlier is None else state.point.x - earlier,
        )
