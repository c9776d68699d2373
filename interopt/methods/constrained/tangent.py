"""In Hilleary 1966, charts 5 and 6, `base` is Y, `modes` is N, and after a jump `point` is W."""

import math
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from interopt.methods.base import Handles
from interopt.methods.beliefs import Shape, Trials
from interopt.methods.constrained.feasible_start import feasible_start, is_feasible
from interopt.methods.constrained.tangent_plane import TangentPlane, secants
from interopt.methods.direct.pattern import (
    FIRST_STEPS,
    REDUCTION,
    PatternState,
    explored,
    first_steps,
    grown,
    least_scale,
    pattern_geometry,
    step_change,
)
from interopt.methods.direct.shrinking import ShrinkingSearch
from interopt.methods.parameters import switch
from interopt.methods.point import Point
from interopt.methods.tools import Constraints, Tools
from interopt.numerics.arrays import Vector, norm_inf

JUMPS = switch("JUMP", "leave a corner by a move uphill when tangent moves keep failing", is_on=True)


@dataclass(frozen=True, eq=False)
class TangentState(PatternState):
    """`point` is the best base so far."""

    base: Point = field(kw_only=True)
    modes: tuple[int, ...] = field(kw_only=True)
    tangent_moves: int = 0
    jumps: int = 0
    # f before the last jump. The next one has to wait for something lower.
    jumped_from: float = math.inf


class _TangentIteration:
    """One iteration's work, which ends at the next base."""

    def __init__(self, state: TangentState, tools: Tools) -> None:
        self._state, self._tools, self._reduction = state, tools, tools.value_of(REDUCTION)
        self._base, self._scale, self._modes = state.base, state.scale, list(state.modes)
        self._tangent_moves, self._jumps, self._jumped_from = state.tangent_moves, state.jumps, state.jumped_from
        self._violated: list[int] = []

    def next_state(self) -> TangentState:
        state, found = self._state, None
        if state.pattern is not None:
            trial = self._at(self._base.x + (1 + self._reduction) * state.pattern)
            if (found := self._accepted(trial)) is not None:
                self._scale = grown(self._scale, self._reduction)
        least = least_scale(state, self._tools) if found is None else 0.0
        while found is None and self._scale >= least:
            if self._violated:
                found, self._violated = self._along_boundary(), []
            elif (found := self._accepted(explored(self._base, self._steps, self._at))) is None:
                self._scale *= self._reduction
        base = found or self._base
        return TangentState(
            base if base.f < state.point.f else state.point,
            state.first_steps,
            self._scale,
            base.x - self._base.x if base.f < self._base.f else None,
            self._tangent_moves,
            self._jumps,
            self._jumped_from,
            base=base,
            modes=tuple(self._modes),
            first_value=state.first_value,
            has_shrunk=found is None,
        )

    @property
    def _steps(self) -> Vector:
        return self._scale * self._state.first_steps

    def _at(self, x: Vector) -> Point:
        bounds = self._tools.bounds
        if bounds.exist and ((x := bounds.clip(x)) == self._base.x).all():
            return self._base
        trial = self._tools.at(x)
        if trial.f == math.inf:
            # f may be undefined beyond a constraint, which is then in the way just as if f were lower there.
            self._violated = np.flatnonzero(trial.constraints < 0).tolist()
        return trial

    def _accepted(self, trial: Point) -> Point | None:
        if not trial.f < self._base.f:
            return None
        if is_feasible(trial.constraints):
            return trial
        self._violated = np.flatnonzero(trial.constraints < 0).tolist()
        return None

    def _along_boundary(self) -> Point | None:
        base, tools = self._base, self._tools
        slopes, others = secants(base, self._steps, tools), []
        for attempt in range(len(base.x)):
            self._scale *= self._reduction if attempt else 1.0
            for row in self._violated:
                plane = TangentPlane(row, slopes[row], self._steps, tools)
                if (trial := plane.explored(base, self._modes[row])) is not base:
                    self._tangent_moves += 1
                    return trial
                self._modes[row] += 1
                others += [other for other in plane.others if other.f < math.inf]
        if others and base.f < self._jumped_from and tools.value_of(JUMPS) == "YES":
            self._jumps, self._jumped_from = self._jumps + 1, base.f
            return min(others, key=attrgetter("f"))
        if self._state.point.f < base.f:
            self._base = self._state.point
        return None


class TangentSearch(ShrinkingSearch[TangentState]):
    """HOOKE for inequality constraints, with no penalty. When a move would cross a constraint, it explores in the
    plane tangent to it: each variable steps with a partner that makes up for it, and the pairing changes after a
    failure. A trial that a convex boundary cuts off is pushed back inside. After n failures it jumps to the best
    feasible trial, even uphill, to get out of a corner; the run shows the best base all the while. An infeasible
    start is first moved by a pattern search on the violations. Hilleary 1966. Departures: a move stops at a bound
    instead of crossing it, and the constraints are evaluated wherever f is. It cannot take equalities.
    """

    name = "TANGENT"
    summary = "pattern search along inequalities, Hilleary"
    parameters = (FIRST_STEPS, REDUCTION, JUMPS)
    needs = (Constraints,)
    handles = Handles.INEQUALITIES

    def start(self, point: Point, tools: Tools) -> TangentState:
        modes = (0,) * len(point.constraints)
        return TangentState(point, first_steps(point, tools), base=point, modes=modes, first_value=point.f)

    def step(self, state: TangentState, tools: Tools) -> TangentState:
        if is_feasible(state.base.constraints):
            return _TangentIteration(state, tools).next_state()
        inside = feasible_start(state.point, state.first_steps, tools)
        return replace(state, has_shrunk=True) if inside is None else self.start(inside, tools)

    def diagnostics(self, state: TangentState) -> dict[str, float]:
        step = state.scale * norm_inf(state.first_steps)
        return {"LARGEST STEP": step, "TANGENT MOVES": state.tangent_moves, "JUMPS": state.jumps}

    def geometry(self, state: TangentState, tools: Tools) -> list[Shape]:
        return pattern_geometry(state, state.base, tools)

    def explain(self, before: TangentState, after: TangentState, trials: Trials, tools: Tools) -> list[str]:
        if not is_feasible(before.base.constraints):
            return ["The point was infeasible, so it searched for one that meets the constraints."]
        if after.has_shrunk:
            text = "No feasible trial was better, along the axes or along the constraints."
        elif after.jumps > before.jumps:
            text = f"It was stuck in a corner, so it jumped to its best feasible trial, f = {trials.value(after.base)}."
        elif after.tangent_moves > before.tangent_moves:
            text = "A better trial crossed a constraint, so it explored in the plane tangent to that."
        elif before.pattern is not None and trials.total == 1:
            text = "It repeated its last move at greater length, which was feasible and helped."
        else:
            text = "It explored each variable up and down, and found a better point that is feasible."
        return [text, step_change(before, after)]
