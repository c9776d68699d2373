"""One iteration: restart if due, step, and end the run if a stopping rule says so."""

import math
from dataclasses import replace

import numpy as np

from interopt.engine import divergence, stops
from interopt.engine.history import History
from interopt.engine.penalties.weighted import Weighted
from interopt.engine.restoration import MARGINS, nearest_feasible
from interopt.engine.run_state import FIRST_REACH, Position
from interopt.engine.stops import Ending, Stop
from interopt.engine.tools.toolbox import Toolbox
from interopt.engine.verdict.candidate import Case
from interopt.methods.base import Handles, Progress, State
from interopt.methods.point import Point
from interopt.methods.verdict import Finding, Outcome, Trouble
from interopt.numerics.scales import typical_sizes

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
        self._gate = tools.gate
        self._settings = tools.settings
        self._method = tools.settings.method
        self._origin = origin
        self._history = history
        self._first_iteration = 0

    def next(self, position: Position, restart: bool = False) -> Position:
        """After one more iteration, or with an ending if a stopping rule holds already."""
        tools = self._tools
        tools.begin(position)
        self._first_iteration = position.iteration
        self._gate.keeps_bounds = not tools.landscape.opens_bounds or self._method.handles >= Handles.BOUNDS
        if stop := stops.limit_reached(position.iteration, position.counts.values, self._settings):
            return self._stamped(self._ended(position, stop))
        if not len(tools.bounds.lower):
            return self._stamped(self._ended(position, Stop(None, "Every variable is fixed.")))
        position = self._readied(position, restart)
        if position.ending is None:
            stop = stops.small_gradient(position.point, self._settings) if self._method.uses_gradient else None
            staged = stop and self._in_next_stage(position.point, position, stop)
            position = staged or (self._ended(position, stop) if stop else self._stepped(position))
        return self._stamped(position)

    def concluded(self, position: Position, stop: Stop) -> Position:
        """The position with a verdict, for a method that keeps its own loop."""
        return self._stamped(self._ended(position, stop))

    def _stamped(self, position: Position) -> Position:
        tools, gate = self._tools, self._gate
        return position._replace(
            counts=gate.charged,
            best=gate.best,
            stage=tools.landscape.stage,
            searches=tools.searches,
            differencing=tools.differencing,
        )

    def _readied(self, position: Position, restart: bool) -> Position:
        """The position with a state for the method, and a gradient if the method uses one."""
        tools, point = self._tools, position.point
        reason = self._reason_to_restart(position, restart)
        state = None if reason else position.state
        if state is not None and state.point is point and position.ending is None and not self._lacks_gradient(state):
            return position
        if state is None:
            point = tools.landscape.lift(point)
            if point.f == math.inf:
                point = self._inside_barrier(point)
            if point.f == math.inf:
                return self._without_interior(position)
        else:
            tools.shape = self._method.shape(state)
        seen = tools.frame.for_method(point)
        if self._method.needs_gradient(state) if state else self._method.starts_with_gradient(tools):
            seen = tools.with_gradient(seen)
            point = tools.frame.from_method(seen)
            state = state and replace(state, point=seen)
        if state is not None:
            return position._replace(point=point, state=state, ending=None)
        restarted, tools.gradient_at_restart = position.sub_iteration > 0, point.gradient
        if restarted and self._settings.output_level:
            tools.remarks.append(f"RESTART: {reason or position.restart_reason}.")
        tools.searches = tools.searches._replace(reach=FIRST_REACH)
        return position._replace(
            point=point,
            state=self._method.start(seen, tools),
            setup=tools.setup,
            sub_iteration=0,
            restarts=position.restarts + restarted,
            ending=None,
        )

    def _lacks_gradient(self, state: State) -> bool:
        return state.point.gradient is None and self._method.needs_gradient(state)

    def _reason_to_restart(self, position: Position, requested: bool) -> str:
        if requested:
            return "asked for by the user"
        if position.setup != self._tools.setup:
            return "the method or its function changed"
        period = self._settings.restart_period
        return f"RESTRT = {period}" if self._method.has_memory and 0 < period <= position.sub_iteration else ""

    def _inside_barrier(self, point: Point) -> Point:
        tools = self._tools
        sizes = typical_sizes(point.x, self._origin.x)
        is_barrier = not tools.landscape.opens_bounds or isinstance(tools.landscape, Weighted)
        for margin in MARGINS if is_barrier else (0.0,):
            x = nearest_feasible(tools.derivatives, point.x, sizes, margin)
            if x is not None and (inside := tools.landscape.at_each([x])[0]).f < math.inf:
                if is_barrier:
                    tools.note("The barrier needs a point strictly inside the constraints, so the run moved to one.")
                return inside
        return point

    def _without_interior(self, position: Position) -> Position:
        from interopt.engine.verdict.judge import judge

        finding = judge(self._case(position))
        if finding.outcome != Outcome.INFEASIBLE:
            reason = "The barrier needs a point strictly inside the inequalities, and none was found."
            finding = Finding(Outcome.STALLED, reason, "Use SOLVE, or PENALTY EXTERIOR.")
        return position._replace(ending=Ending(Stop(None, "The method cannot start."), finding))

    def _stepped(self, position: Position) -> Position:
        tools, method, before = self._tools, self._method, position.state
        assert before is not None
        tools.shape = method.shape(before)
        after = method.step(before, tools)
        if self._lacks_gradient(after):
            after = replace(after, point=tools.with_gradient(after.point))
        keeps_recent = tools.has_exact_gradient and len(position.point.x) <= _MOST_RECENT
        moved = position._replace(
            point=tools.frame.from_method(after.point),
            state=after,
            iteration=position.iteration + 1,
            sub_iteration=position.sub_iteration + 1,
            recent=(*position.recent, position.point)[-_MOST_RECENT:] if keeps_recent else (),
        )
        if ending := self._runaway(moved):
            return moved._replace(ending=ending)
        if ending := self._misled(moved):
            # What the method has learnt from that gradient is of no use either.
            return moved._replace(ending=ending, state=None, restart_reason="the gradient was wrong")
        stop = stops.small_gradient(moved.point, self._settings) if method.uses_gradient else None
        if stop is None and not tools.step_was_chosen:
            moved, stop = self._after_progress(moved, before, after)
        if self._has_reached_target(moved.point):
            stop = stops.TARGET_REACHED
        elif tools.landscape.stage and (staged := self._in_next_stage(position.point, moved, stop)):
            moved, stop = staged, None
        stop = stop or stops.limit_reached(moved.iteration, self._gate.charged.values, self._settings)
        return self._ended(moved, stop) if stop else moved

    def _has_reached_target(self, point: Point) -> bool:
        target = self._settings.target
        if isinstance(target, str):
            return False
        return point.objective <= self._gate.problem.sign * target and self._gate.violation(point) <= 1e-6

    def _in_next_stage(self, before: Point, position: Position, stop: Stop | None) -> Position | None:
        """A method keeps its memory through a change of the penalty, unless that has ended or gone out of date."""
        tools, state = self._tools, position.state
        if stop is None and (state is None or self._method.keeps_points):
            return None
        stage = tools.landscape.next_stage(before, position.point, has_ended=stop is not None)
        if stage is None:
            return None
        tools.landscape.stage = stage
        point = tools.landscape.lift(position.point)
        if point.f == math.inf:
            point = self._inside_barrier(point)
        state = (
            None
            if stop or state is None or point.f == math.inf
            else replace(state, point=tools.frame.for_method(point))
        )
        return position._replace(point=point, state=state, restart_reason="the penalty changed")

    def _after_progress(self, moved: Position, before: State, after: State) -> tuple[Position, Stop | None]:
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
        return moved._replace(state=None, restart_reason="the last iteration made no progress"), None

    def _runaway(self, position: Position) -> Ending | None:
        point, gate = position.point, self._gate
        finding = None
        if divergence.is_very_far(point, self._origin):
            finding = divergence.judge_runaway(gate, point, self._origin)
        elif position.iteration % 64 == 0 and divergence.may_be_near_pole(point, self._origin):
            from interopt.engine.verdict.judge import judge_pole

            finding = judge_pole(self._case(position))
        elif divergence.is_drifting(self._history, position.iteration):
            finding = self._scouted(position)
        return Ending(stops.RAN_AWAY, finding) if finding else None

    def _misled(self, position: Position) -> Ending | None:
        """A method with no test of its own can creep along a wrong gradient for ever, so a long run checks it."""
        count, method = position.iteration, self._method
        if count < _FIRST_GRADIENT_CHECK or count & (count - 1) or method.has_own_test or not method.uses_gradient:
            return None
        if self._gate.problem.from_formula or not self._tools.has_exact_gradient:
            return None
        from interopt.engine.verdict.judge import judge_gradient

        finding = judge_gradient(self._case(position))
        return Ending(stops.NO_PROGRESS, finding) if finding else None

    def _scouted(self, position: Position) -> Finding | None:
        """A slow method in a long valley drifts just as on an unbounded function. A fast one can tell which."""
        point, ahead = position.point, Position(position.point, position.counts)
        if not self._method.has_own_test:
            settings = replace(self._settings.for_new_run(), method_name="AUTO", line_search=None, gradient=None)
            scout = Stepper(Toolbox(self._gate, settings, point, self._origin), self._origin, self._history)
            while ahead.ending is None and ahead.iteration < _SCOUT_ITERATIONS:
                ahead = scout.next(ahead)
        if ahead.ending:
            is_unbounded = ahead.ending.finding.outcome == Outcome.UNBOUNDED
            return divergence.unbounded(self._gate, point) if is_unbounded else None
        return divergence.unbounded(self._gate, point, certain=False) if position.iteration >= _DRIFT_PATIENCE else None

    def _ended(self, position: Position, stop: Stop) -> Position:
        if stop.is_limit:
            return position._replace(ending=Ending(stop, self._at_limit(position, stop)))
        if stop is stops.TARGET_REACHED:
            return position._replace(ending=Ending(stop, self._at_target(position)))
        tools, state = self._tools, position.state
        is_own_ending = stop.code is None and self._method.has_own_test and position.iteration > self._first_iteration
        may_go_on = is_own_ending and not tools.landscape.is_penalized
        finding = self._judged(position, may_polish=may_go_on)
        if state is not None and may_go_on:
            if finding.polished:
                point = tools.landscape.lift(finding.polished)
                state = replace(state, point=tools.frame.for_method(point))
                position = position._replace(point=point, state=state)
            lower = finding.lower and tools.frame.for_method(tools.landscape.lift(finding.lower))
            seen = replace(finding, lower=lower, shape=None if tools.frame.hides_some else finding.shape)
            onward = self._method.resume(state, seen, tools)
            if onward is not None:
                return self._resumed(position, onward, finding)
        if self._method.last_advice and finding.advice.startswith("SOLVE"):
            finding = replace(finding, advice=self._method.last_advice)
        return position._replace(ending=Ending(stop, finding))

    def _resumed(self, position: Position, state: State, finding: Finding) -> Position:
        tools, differencing = self._tools, self._tools.differencing
        misled = finding.trouble in (Trouble.NOISE, Trouble.WRONG_GRADIENT)
        tools.differencing = differencing._replace(
            central=differencing.central or finding.trouble is Trouble.NOISE,
            noise=finding.noise,
            distrusts_gradient=differencing.distrusts_gradient or misled,
        )
        point = tools.frame.from_method(state.point)
        resumed = position._replace(point=point.without_derivatives() if misled else point, state=state)
        stop = stops.limit_reached(position.iteration, self._gate.charged.values, self._settings)
        return self._ended(resumed, stop) if stop else resumed

    def _judged(self, position: Position, *, may_polish: bool = False) -> Finding:
        from interopt.engine.verdict.judge import judge

        point, gate, landscape = position.point, self._gate, self._tools.landscape
        far = divergence.how_far(point, self._origin)
        if far >= divergence.FAR_AT_THE_END and (finding := divergence.judge_runaway(gate, point, self._origin)):
            return finding
        finding = judge(replace(self._case(position), may_polish=may_polish))
        if finding.outcome == Outcome.STALLED and isinstance(landscape, Weighted) and not finding.trouble:
            advice = (
                f"The penalty holds it off, with R = {landscape.r:g}: SUMT, or a NEW RUN with a smaller R, goes on."
            )
            return replace(finding, advice=advice)
        fell_far = point.objective < self._origin.objective - 1e8 * max(1.0, abs(self._origin.objective))
        if finding.outcome == Outcome.STALLED and far >= divergence.FAR_AT_THE_END and fell_far:
            return divergence.unbounded(gate, point, certain=False)
        return finding

    def _at_target(self, position: Position) -> Finding:
        finding = self._judged(position)
        if finding.outcome == Outcome.MINIMUM:
            return finding
        reason = f"f reached the TARGET of {self._settings.target:g} before a minimum was shown."
        return Finding(Outcome.LIMIT, reason, "SET TARGET=NONE lifts it; then GO or SOLVE goes on.")

    def _at_limit(self, position: Position, stop: Stop) -> Finding:
        """Probes are spent only if f has all but stopped changing, and never beyond a limit on evaluations."""
        history, point = self._history, position.point
        last = history[max(position.iteration - 1, 0)].f * self._gate.problem.sign
        gain, fall = abs(last - point.objective), abs(self._origin.objective - point.objective)
        has_settled = position.iteration > 0 and gain <= max(1e-9 * abs(point.objective), 1e-14 * fall)
        if has_settled and stop.code == stops.StopCode.ITERATION_LIMIT and not self._settings.max_evaluations:
            finding = self._judged(position)
            if finding.outcome == Outcome.MINIMUM:
                return finding
        name = "MXITER" if stop.code == stops.StopCode.ITERATION_LIMIT else "MXFE"
        return Finding(
            Outcome.LIMIT,
            f"The limit {name} ended the run before a minimum was shown.",
            f"INITIAL {name}=0 lifts it; then GO or SOLVE goes on.",
        )

    def _case(self, position: Position) -> Case:
        tools, state = self._tools, position.state
        is_plain = not (tools.frame.hides_some or tools.landscape.is_penalized)
        earlier = self._history.x(max(len(self._history) - 9, 0))
        early = [x for index in range(min(len(self._history), 10)) if (x := self._history.x(index)) is not None]
        reached = np.abs(early).max(axis=0)
        return Case(
            self._gate,
            tools.for_verdict(position.point),
            self._origin,
            tools.has_exact_gradient,
            # A start that the first iterations outgrew a millionfold was tiny by accident.
            start=np.where(reached > 1e6 * np.abs(self._origin.x), 0.0, self._origin.x),
            shape=self._method.shape(state) if state and is_plain and position.setup == tools.setup else None,
            recent=position.recent,
            trend=None if earlier is None else position.point.x - earlier,
        )
