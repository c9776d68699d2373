"""AUTO: one method at a time, chosen by what the problem offers and by what the verdict finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from interopt.methods import METHODS
from interopt.methods.base import Handles, Method, Progress, State, Tools
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, Modern, ModernState, is_polished
from interopt.methods.verdict import Finding, Outcome, Trouble
from interopt.numerics.arrays import Matrix, all_finite

_WORKERS = cast("Mapping[str, Modern[Any]]", METHODS)
_MOST_FOR_A_MATRIX = 300
_MOST_FOR_SIMPLEX = 30
_MOST_FRUITLESS = 3
_CAUTIOUS_STEP = 0.1
_MOST_RESUMPTIONS = 50
_LONG_FIT = 100


@dataclass(frozen=True, eq=False)
class AutoState(State):
    worker: str
    inner: ModernState
    story: tuple[str, ...]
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
    first_ending: Point | None = None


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
    last_advice = "CHECK and SLICE show what is in the way, and MULTISTART tries other starts."

    def start(self, point: Point, tools: Tools) -> AutoState:
        worker, words = _first_choice(point, tools)
        return AutoState(point, worker, _WORKERS[worker].start(point, tools), (f"used {words}",), point, point.f)

    def step(self, state: AutoState, tools: Tools) -> AutoState:
        inner = state.inner if state.inner.point is state.point else replace(state.inner, point=state.point)
        inner = _WORKERS[state.worker].step(inner, tools)
        point, marked_value, since_mark = inner.point, state.marked_value, state.since_mark + 1
        if since_mark >= (30 + 5 * min(len(point.x), 100)) * (10 if state.worker == "SIMPLEX" else 1):
            if abs(marked_value - point.f) <= 1e-7 * abs(point.f):
                inner = replace(inner, is_settled=True)
            marked_value, since_mark = point.f, 0
        return replace(
            state, point=point, inner=inner, marked_value=marked_value, since_mark=since_mark, steps=state.steps + 1
        )

    def progress(self, before: AutoState, after: AutoState) -> Progress:
        earlier, later = (replace(state.inner, point=state.point) for state in (before, after))
        return _WORKERS[after.worker].progress(earlier, later)

    def starts_with_gradient(self, tools: Tools) -> bool:
        return not tools.is_measured or bool(len(tools.equality))

    def needs_gradient(self, state: AutoState) -> bool:
        return _WORKERS[state.worker].uses_gradient

    def shape(self, state: AutoState) -> Matrix | None:
        return _WORKERS[state.worker].shape(state.inner)

    def measures(self, state: AutoState) -> dict[str, float]:
        return _WORKERS[state.worker].measures(state.inner)

    def account(self, state: AutoState) -> str:
        return f"AUTO {'; '.join(state.story)}."

    def resume(self, state: AutoState, finding: Finding, tools: Tools) -> AutoState | None:
        point = state.point
        has_gained = abs(state.judged_value - point.f) > max(1e-9 * abs(point.f), 10 * finding.noise)
        fruitless = 0 if has_gained else state.fruitless + 1
        if finding.outcome in (Outcome.UNBOUNDED, Outcome.INFEASIBLE) or state.resumptions >= _MOST_RESUMPTIONS:
            return None
        worker = _next_worker(state, finding, fruitless, tools) if fruitless < _MOST_FRUITLESS else None
        state = replace(state, judged_value=point.f, fruitless=fruitless, resumptions=state.resumptions + 1)
        if finding.outcome == Outcome.MINIMUM and (
            fruitless or not finding.lower or is_polished(finding, point, tools)
        ):
            worker = None
        is_lost_fit = tools.is_fit and state.first_ending is None and state.resumptions > 3
        if worker is None or is_lost_fit:
            return _after_an_ending(state, finding, tools) or (
                _onward(state, worker, finding, tools) if worker else None
            )
        return _onward(state, worker, finding, tools)


def _onward(state: AutoState, worker: str, finding: Finding, tools: Tools) -> AutoState:
    inner = _WORKERS[worker].start_with(finding.lower or state.point, finding.shape, tools)
    return _going_on(state, worker, inner, _what_happened(finding), tools)


def _after_an_ending(state: AutoState, finding: Finding, tools: Tools) -> AutoState | None:
    """A long early step often lands on a plateau that short ones would have passed by."""
    point, first = state.point, state.first_ending
    is_stranded = finding.trouble in (Trouble.PLATEAU, Trouble.EDGE) and point.f < state.origin.f
    if first is None and tools.is_fit and (other := _other_start_for_a_fit(state, finding, tools)):
        worker, event = _first_choice(other, tools)[0], "started again from values that the data suggest"
        inner = _WORKERS[worker].start_with(other, None, tools)
        return _going_on(replace(state, first_ending=point, resumptions=0), worker, inner, event, tools)
    if first is None and is_stranded and not len(point.constraints) and len(point.x) <= _MOST_FOR_A_MATRIX:
        inner = replace(_WORKERS["BFGS"].start_with(state.origin, None, tools), longest_step=_CAUTIOUS_STEP)
        return _going_on(replace(state, first_ending=point), "BFGS", inner, "started again with short steps", tools)
    if first is not None and first.f < point.f - 1e-6 * abs(point.f):
        inner = _WORKERS["BFGS"].start_with(first, None, tools)
        return _going_on(
            replace(state, resumptions=_MOST_RESUMPTIONS), "BFGS", inner, "went back to the lower end", tools
        )
    return None


def _other_start_for_a_fit(state: AutoState, finding: Finding, tools: Tools) -> Point | None:
    """A minimum that was reached cleanly is the one that the user's start led to, and is left alone."""
    factor = tools.linearized(state.point)[0]
    lengths = np.linalg.norm(factor, axis=0)
    is_determined = all_finite(factor) and lengths.all() and np.linalg.cond(factor / lengths) < 1e8
    is_minimum = finding.outcome == Outcome.MINIMUM
    if is_minimum and is_determined and state.steps < _LONG_FIT:
        return None
    x = tools.likely_start()
    other = None if x is None else tools.at(x)
    to_beat = state.point.f * (1 - 1e-6) if is_minimum and is_determined else math.inf
    return other if other and other.f < to_beat else None


def _going_on(state: AutoState, worker: str, inner: ModernState, event: str, tools: Tools) -> AutoState:
    story = state.story
    for news in (event, f"switched to {worker}" * (worker != state.worker)):
        if news and news not in story:
            tools.note(f"AUTO {news}.")
            story += (news,)
    return replace(
        state, point=inner.point, worker=worker, inner=inner, story=story, marked_value=inner.point.f, since_mark=0
    )


def _next_worker(state: AutoState, finding: Finding, fruitless: int, tools: Tools) -> str | None:
    point = state.point
    usual = _first_choice(point, tools)[0]
    usual = "BFGS" if usual == "NEWTON" or (usual == "LM" and fruitless) else usual
    is_rough = finding.trouble in (Trouble.KINK, Trouble.EDGE) or (fruitless and finding.trouble is not Trouble.PLATEAU)
    if is_rough and state.worker != "SIMPLEX" and usual == "BFGS" and len(point.x) <= _MOST_FOR_SIMPLEX:
        return "SIMPLEX"
    return usual if finding.lower is not None or (usual == "SQP" and not fruitless) else None


def _what_happened(finding: Finding) -> str:
    if finding.trouble is Trouble.WRONG_GRADIENT:
        return f"went on with differences, because {finding.reason[0].lower()}{finding.reason[1:-1]}"
    if finding.trouble is Trouble.NOISE:
        return "widened its differences against the noise in f"
    if finding.trouble is Trouble.PLATEAU and finding.lower:
        return "left a plateau"
    return "left a saddle" if finding.outcome == Outcome.SADDLE else ""
