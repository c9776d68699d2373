"""AUTO: one method at a time, chosen by what the problem offers and by what the verdict finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from interopt.methods import METHODS
from interopt.methods.advice import Advice, Note, NoteKind, Remedy
from interopt.methods.base import Handles, Method, Progress, State, Tools
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod, SelfTerminatingState, is_polished
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import Matrix, all_finite

_INNER_METHODS = cast("Mapping[str, SelfTerminatingMethod[Any]]", METHODS)
_MOST_FOR_A_MATRIX = 300
_MOST_FOR_SIMPLEX = 30
_MOST_FRUITLESS = 3
_CAUTIOUS_STEP = 0.1
_MOST_RESUMPTIONS = 50
_LONG_FIT = 100


@dataclass(frozen=True, eq=False)
class AutoState(State):
    inner_name: str
    inner: SelfTerminatingState
    events: tuple[str, ...]
    origin: Point
    # f when progress was last looked at, and the iterations since.
    marked_value: float
    since_mark: int = 0
    steps: int = 0
    # f at the last verdict, and how many verdicts in a row found it no lower.
    judged_value: float = math.inf
    fruitless: int = 0
    resumptions: int = 0
    # Where the first approach ended, while a second is being tried.
    first_endpoint: Point | None = None


def _first_choice(point: Point, tools: Tools) -> tuple[str, str]:
    if len(point.constraints):
        return "SQP", "SQP, for the constraints"
    if tools.is_measured:
        return "SIMPLEX", "SIMPLEX, whose steps are long enough to measure"
    if tools.is_fit:
        return "LM", "LM, for the fit"
    if len(point.x) > _MOST_FOR_A_MATRIX:
        return "L-BFGS", "L-BFGS, for the many variables"
    if tools.has_hessian and tools.has_exact_gradient:
        return "NEWTON", "NEWTON, with the given Hessian"
    return "BFGS", f"BFGS, with {'the exact gradient' if tools.has_exact_gradient else 'differences'}"


class Automatic(Method[AutoState]):
    """Picks SQP for constraints, LM for a fit, SIMPLEX for measurements, L-BFGS above 300 variables, NEWTON if you give
    a Hessian, and otherwise BFGS. When that ends or crawls, AUTO asks for the verdict and acts on it: it goes on with
    the measured curvature, leaves a saddle, drops a wrong gradient for differences, widens the differences against
    noise, or hands a kink or an edge to SIMPLEX. Stranded on a plateau, it starts once more: with short steps, or for a
    fit from a start that the data suggest. It says what it did, and gives up after three tries that gain nothing.
    """

    name = "AUTO"
    summary = "picks, checks and switches; what SOLVE uses"
    parameters = (TOLERANCE,)
    usual_line_search = "WOLFE"
    uses_gradient = True
    has_own_test = True
    handles = Handles.EVERYTHING
    last_advice = Advice(Remedy.INSPECT)

    def start(self, point: Point, tools: Tools) -> AutoState:
        inner_name, words = _first_choice(point, tools)
        return AutoState(
            point, inner_name, _INNER_METHODS[inner_name].start(point, tools), (f"used {words}",), point, point.f
        )

    def step(self, state: AutoState, tools: Tools) -> AutoState:
        inner = state.inner if state.inner.point is state.point else replace(state.inner, point=state.point)
        inner = _INNER_METHODS[state.inner_name].step(inner, tools)
        point, marked_value, since_mark = inner.point, state.marked_value, state.since_mark + 1
        if since_mark >= (30 + 5 * min(len(point.x), 100)) * (10 if state.inner_name == "SIMPLEX" else 1):
            if abs(marked_value - point.f) <= 1e-7 * abs(point.f):
                inner = replace(inner, is_settled=True)
            marked_value, since_mark = point.f, 0
        return replace(
            state, point=point, inner=inner, marked_value=marked_value, since_mark=since_mark, steps=state.steps + 1
        )

    def progress(self, before: AutoState, after: AutoState) -> Progress:
        earlier, later = (replace(state.inner, point=state.point) for state in (before, after))
        return _INNER_METHODS[after.inner_name].progress(earlier, later)

    def starts_with_gradient(self, tools: Tools) -> bool:
        return not tools.is_measured or bool(len(tools.equality))

    def needs_gradient(self, state: AutoState) -> bool:
        return _INNER_METHODS[state.inner_name].uses_gradient

    def inverse_hessian_factor(self, state: AutoState) -> Matrix | None:
        return _INNER_METHODS[state.inner_name].inverse_hessian_factor(state.inner)

    def measures(self, state: AutoState) -> dict[str, float]:
        return _INNER_METHODS[state.inner_name].measures(state.inner)

    def account(self, state: AutoState) -> str:
        return f"AUTO {'; '.join(state.events)}."

    def resume(self, state: AutoState, verdict: Verdict, tools: Tools) -> AutoState | None:
        point = state.point
        has_gained = abs(state.judged_value - point.f) > max(1e-9 * abs(point.f), 10 * verdict.noise)
        fruitless = 0 if has_gained else state.fruitless + 1
        if verdict.outcome in (Outcome.UNBOUNDED, Outcome.INFEASIBLE) or state.resumptions >= _MOST_RESUMPTIONS:
            return None
        inner_name = _next_method(state, verdict, fruitless, tools) if fruitless < _MOST_FRUITLESS else None
        state = replace(state, judged_value=point.f, fruitless=fruitless, resumptions=state.resumptions + 1)
        if verdict.outcome == Outcome.MINIMUM and (
            fruitless or not verdict.lower or is_polished(verdict, point, tools)
        ):
            inner_name = None
        is_lost_fit = tools.is_fit and state.first_endpoint is None and state.resumptions > 3
        if inner_name is None or is_lost_fit:
            return _after_an_ending(state, verdict, tools) or (
                _onward(state, inner_name, verdict, tools) if inner_name else None
            )
        return _onward(state, inner_name, verdict, tools)


def _onward(state: AutoState, inner_name: str, verdict: Verdict, tools: Tools) -> AutoState:
    inner = _INNER_METHODS[inner_name].start_with(verdict.lower or state.point, verdict.inverse_hessian_factor, tools)
    return _going_on(state, inner_name, inner, _what_happened(verdict), tools)


def _after_an_ending(state: AutoState, verdict: Verdict, tools: Tools) -> AutoState | None:
    """A long early step often lands on a plateau that short ones would have passed by."""
    point, first = state.point, state.first_endpoint
    is_stranded = verdict.stall_cause in (StallCause.PLATEAU, StallCause.EDGE) and point.f < state.origin.f
    if first is None and tools.is_fit and (other := _other_start_for_a_fit(state, verdict, tools)):
        inner_name, event = _first_choice(other, tools)[0], "started again from values that the data suggest"
        inner = _INNER_METHODS[inner_name].start_with(other, None, tools)
        return _going_on(replace(state, first_endpoint=point, resumptions=0), inner_name, inner, event, tools)
    if first is None and is_stranded and not len(point.constraints) and len(point.x) <= _MOST_FOR_A_MATRIX:
        inner = replace(_INNER_METHODS["BFGS"].start_with(state.origin, None, tools), longest_step=_CAUTIOUS_STEP)
        return _going_on(replace(state, first_endpoint=point), "BFGS", inner, "started again with short steps", tools)
    if first is not None and first.f < point.f - 1e-6 * abs(point.f):
        inner = _INNER_METHODS["BFGS"].start_with(first, None, tools)
        return _going_on(
            replace(state, resumptions=_MOST_RESUMPTIONS), "BFGS", inner, "went back to the lower end", tools
        )
    return None


def _other_start_for_a_fit(state: AutoState, verdict: Verdict, tools: Tools) -> Point | None:
    """A minimum that was reached cleanly is the one that the user's start led to, and is left alone."""
    factor = tools.linearized(state.point)[0]
    lengths = np.linalg.norm(factor, axis=0)
    is_determined = all_finite(factor) and lengths.all() and np.linalg.cond(factor / lengths) < 1e8
    is_minimum = verdict.outcome == Outcome.MINIMUM
    if is_minimum and is_determined and state.steps < _LONG_FIT:
        return None
    x = tools.likely_start()
    other = None if x is None else tools.at(x)
    to_beat = state.point.f * (1 - 1e-6) if is_minimum and is_determined else math.inf
    return other if other and other.f < to_beat else None


def _going_on(state: AutoState, inner_name: str, inner: SelfTerminatingState, event: str, tools: Tools) -> AutoState:
    events = state.events
    for news in (event, f"switched to {inner_name}" * (inner_name != state.inner_name)):
        if news and news not in events:
            tools.note(Note(f"AUTO {news}.", NoteKind.DECISION))
            events += (news,)
    return replace(
        state,
        point=inner.point,
        inner_name=inner_name,
        inner=inner,
        events=events,
        marked_value=inner.point.f,
        since_mark=0,
    )


def _next_method(state: AutoState, verdict: Verdict, fruitless: int, tools: Tools) -> str | None:
    point = state.point
    usual = _first_choice(point, tools)[0]
    usual = "BFGS" if usual == "NEWTON" or (usual == "LM" and fruitless) else usual
    is_rough = verdict.stall_cause in (StallCause.KINK, StallCause.EDGE) or (
        fruitless and verdict.stall_cause is not StallCause.PLATEAU
    )
    if is_rough and state.inner_name != "SIMPLEX" and usual == "BFGS" and len(point.x) <= _MOST_FOR_SIMPLEX:
        return "SIMPLEX"
    return usual if verdict.lower is not None or (usual == "SQP" and not fruitless) else None


def _what_happened(verdict: Verdict) -> str:
    if verdict.stall_cause is StallCause.WRONG_GRADIENT:
        return f"went on with differences, because {verdict.gradient_error}"
    if verdict.stall_cause is StallCause.NOISE:
        return "widened its differences against the noise in f"
    if verdict.stall_cause is StallCause.PLATEAU and verdict.lower:
        return "left a plateau"
    return "left a saddle" if verdict.outcome == Outcome.SADDLE else ""
