"""AUTO: one method at a time, chosen by what the problem offers and by what the verdict finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from interopt.errors import HessianError
from interopt.methods import METHODS
from interopt.methods.advice import Advice, Note, NoteKind, Remedy
from interopt.methods.base import Handles, Method, Progress, State
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod, SelfTerminatingState, is_polished
from interopt.methods.tools import Calls, Constraints, Hessians, Lagrangian, Residuals, Tools, Traits
from interopt.methods.trust import suitability
from interopt.methods.trust.parameters import BATCH, PRIOR, RADIUS
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import Matrix, all_finite
from interopt.numerics.fill_in import TooMuchFillIn
from interopt.problems.limits import MATRIX_VARIABLES

if TYPE_CHECKING:
    from interopt.methods.trust.method import Trust

_NONSMOOTH = "nonsmooth BFGS"
_INNER_METHODS = cast("Mapping[str, SelfTerminatingMethod[Any]]", METHODS)
# Beyond so many variables, a dense BFGS update takes longer than the iterations that it saves over L-BFGS.
_MOST_FOR_A_MATRIX = 300
# SQP takes over from INTERIOR only up to so many entries of the Jacobian: with more, it would take minutes.
_LARGEST_DENSE_JACOBIAN = 100_000
# Newton's first steps often leap into another basin. After so many of BFGS, it all but always ends where BFGS would.
_OPENING_STEPS = 5
# Beyond so many, the simplex method hardly moves.
_MOST_FOR_SIMPLEX = 30
# AUTO gives up after so many verdicts in a row that found f no lower, and after so many in all.
_MOST_FRUITLESS, _MOST_RESUMPTIONS = 3, 50
# After so many verdicts, variables that run away are not followed further: there will always be a lower point.
_MOST_PURSUITS = 5
# A variable has run away once it is so many times its scale at the start.
_RUN_AWAY = 1e8
# A change of f is a gain if it exceeds this share of |f|, and so many times the noise.
_LEAST_GAIN, _NOISE_MARGIN = 1e-9, 10
# A method that gains less than this share of |f| between two checkpoints is crawling, and the verdict is asked.
_CRAWLING_GAIN = 1e-7
# The same for LM, whose steps near a minimum gain all that is left within a few iterations.
_CREEPING_FIT = 1e-4
# INTERIOR's checkpoints lie so many iterations apart, whatever the number of variables.
_INTERIOR_PERIOD = 60
# Two end points are distinct if f differs by this share: the accuracy that the verdict promises.
_DISTINCT = 1e-6
# An end point meets the constraints if none is violated by more, as in the verdict.
_FEASIBLE = 1e-6
# The longest step of a second attempt, in the variables' scales.
_CAUTIOUS_STEP = 0.1
# LM converges in far fewer iterations and verdicts than these from a good start, so another start is worth a try.
_LONG_FIT, _MOST_FIT_RESUMPTIONS = 100, 3
# Beyond this condition number of its scaled Jacobian, a fit has lost a parameter: normal equations would be singular.
_ILL_CONDITIONED = 1e8


@dataclass(frozen=True, eq=False)
class AutoState(State):
    inner_name: str
    inner: SelfTerminatingState
    # What AUTO has done, in words, and the point where it began.
    events: tuple[str, ...]
    origin: Point
    # f at the last checkpoint, and the iterations since.
    checkpoint_value: float
    since_checkpoint: int = 0
    steps: int = 0
    # f at the last verdict, and how many verdicts in a row found it no lower.
    judged_value: float = math.inf
    fruitless: int = 0
    resumptions: int = 0
    # Where the first attempt ended, while a second is being tried.
    first_endpoint: Point | None = None

    @property
    def sparse_numbers(self) -> int:
        return self.inner.sparse_numbers


def _is_dense_fit(point: Point, tools: Tools) -> bool:
    """Whether the problem is a fit whose Jacobian LM can handle."""
    return tools.use(Traits).is_fit and (len(point.x) <= MATRIX_VARIABLES or tools.use(Residuals).is_opaque)


def _first_choice(point: Point, tools: Tools) -> tuple[str, str]:
    """The method's name, and the same with the reason, where neither TRUST nor INTERIOR is the one."""
    traits = tools.use(Traits)
    if len(point.constraints):
        return "SQP", "SQP, for the constraints"
    if traits.is_measured:
        return "SIMPLEX", "SIMPLEX, whose points were measured"
    if _is_dense_fit(point, tools):
        return "LM", "LM, for the fit"
    if len(point.x) > _MOST_FOR_A_MATRIX:
        return "L-BFGS", "L-BFGS, for the many variables"
    if traits.has_hessian and traits.has_exact_gradient:
        return "NEWTON", "NEWTON, with the given Hessian"
    if traits.is_smooth_formula:
        return "NEWTON", "NEWTON, with the formula's second derivatives"
    return "BFGS", f"BFGS, with {'the exact gradient' if traits.has_exact_gradient else 'differences'}"


def _reason_for_trust(point: Point, tools: Tools) -> str:
    """Empty if there is none. Measurements that were made for another method go on with it, or they would be lost."""
    if tools.use(Traits).is_measured:
        measured = tools.use(Calls).measured_at()[: tools.value_of(PRIOR) or None]
        if suitability.were_measured_for_another(point, measured, tools):
            return ""
    return suitability.reason_for_trust(point, tools)


def _trust() -> "Trust":
    return cast("Trust", METHODS["TRUST"])


class Automatic(Method[AutoState]):
    """Picks INTERIOR for a large model with sparse derivatives; otherwise SQP for constraints, LM for a fit, L-BFGS
    above 300 variables, NEWTON for a formula without kinks or if you give a Hessian, and else BFGS. But it picks TRUST
    for measurements, and where there is no gradient and the budget is tight, or the first calls show rounding or noise.
    When the method ends or crawls, AUTO asks for the verdict and acts on it: it goes on with the measured curvature,
    leaves a saddle, drops a wrong gradient for differences, widens the differences against noise, follows a kink by
    BFGS with a weak Wolfe search (Lewis and Overton), or hands an edge to SIMPLEX. Stranded on a plateau, it starts
    once more: with short steps, or for a fit from a start that the data suggest. It drops a Hessian that fails. It says
    what it did, and gives up after three tries that gain nothing.
    """

    name = "AUTO"
    summary = "picks, checks and switches; what SOLVE uses"
    parameters = (TOLERANCE, RADIUS, BATCH, PRIOR)
    needs = (Traits, Constraints, Calls, Hessians, Lagrangian, Residuals)
    usual_line_search = "WOLFE"
    uses_gradient = True
    has_own_test = True
    handles = Handles.EVERYTHING
    last_advice = Advice(Remedy.INSPECT)

    def start(self, point: Point, tools: Tools) -> AutoState:
        reason = _reason_for_trust(point, tools)
        inner_name, words = ("TRUST", f"TRUST, {reason}") if reason else _first_choice(point, tools)
        if not reason and tools.use(Lagrangian).is_sparse_model(point):
            inner_name, words = "INTERIOR", "INTERIOR, for the large sparse model"
        method = _INNER_METHODS[inner_name]
        inner = method.start(tools.with_gradient(point) if method.starts_with_gradient(tools) else point, tools)
        if inner_name == "NEWTON" and tools.use(Traits).is_smooth_formula:
            inner = replace(inner, opening_steps=_OPENING_STEPS)
        return AutoState(inner.point, inner_name, inner, (f"used {words}",), inner.point, inner.point.f)

    def step(self, state: AutoState, tools: Tools) -> AutoState:
        inner = state.inner if state.inner.point is state.point else replace(state.inner, point=state.point)
        try:
            inner = _INNER_METHODS[state.inner_name].step(inner, tools)
        except HessianError as error:
            return self.step(_without_hessian(state, error, tools), tools)
        except TooMuchFillIn:
            if len(state.point.constraints):
                raise
            inner = _INNER_METHODS["L-BFGS"].start_with(state.point, None, tools)
            return self.step(_with_inner(state, "L-BFGS", inner, "found the Hessian's factor too full", tools), tools)
        point, checkpoint_value, since_checkpoint = inner.point, state.checkpoint_value, state.since_checkpoint + 1
        if since_checkpoint >= _checkpoint_period(state):
            least_gain = _CREEPING_FIT if state.inner_name == "LM" else _CRAWLING_GAIN
            if abs(checkpoint_value - point.f) <= least_gain * abs(point.f):
                inner = replace(inner, is_settled=True)
            checkpoint_value, since_checkpoint = point.f, 0
        return replace(
            state,
            point=point,
            inner=inner,
            checkpoint_value=checkpoint_value,
            since_checkpoint=since_checkpoint,
            steps=state.steps + 1,
        )

    def progress(self, before: AutoState, after: AutoState) -> Progress:
        earlier, later = (replace(state.inner, point=state.point) for state in (before, after))
        return _INNER_METHODS[after.inner_name].progress(earlier, later)

    def starts_with_gradient(self, tools: Tools) -> bool:
        """AUTO first finds out whether differences are worth their calls, and whether a Jacobian may be dense."""
        has_many_entries = len(tools.use(Constraints).equality) > 0 and tools.use(Lagrangian).is_sparse
        return not (tools.use(Traits).is_black_box or tools.use(Traits).is_measured or has_many_entries)

    def has_fitted_point(self, state: AutoState) -> bool:
        return _INNER_METHODS[state.inner_name].has_fitted_point(state.inner)

    def needs_gradient(self, state: AutoState) -> bool:
        return _INNER_METHODS[state.inner_name].needs_gradient(state.inner)

    def inverse_hessian_factor(self, state: AutoState) -> Matrix | None:
        return _INNER_METHODS[state.inner_name].inverse_hessian_factor(state.inner)

    def acting(self, state: AutoState) -> tuple[Method[Any], State]:
        return _INNER_METHODS[state.inner_name], state.inner

    def diagnostics(self, state: AutoState) -> dict[str, float]:
        return _INNER_METHODS[state.inner_name].diagnostics(state.inner)

    def account(self, state: AutoState) -> str:
        return f"AUTO {'; '.join(state.events)}."

    def resume(self, state: AutoState, verdict: Verdict, tools: Tools) -> AutoState | None:
        point = state.point
        has_gained = abs(state.judged_value - point.f) > max(_LEAST_GAIN * abs(point.f), _NOISE_MARGIN * verdict.noise)
        is_creeping = verdict.outcome != Outcome.MINIMUM and state.judged_value - point.f < _CREEPING_FIT * abs(point.f)
        fruitless = 0 if has_gained else state.fruitless + 1
        if verdict.outcome in (Outcome.UNBOUNDED, Outcome.INFEASIBLE) or state.resumptions >= _MOST_RESUMPTIONS:
            return None
        inner_name = _next_method(state, verdict, fruitless, tools) if fruitless < _MOST_FRUITLESS else None
        state = replace(state, judged_value=point.f, fruitless=fruitless, resumptions=state.resumptions + 1)
        if verdict.outcome == Outcome.MINIMUM and (
            fruitless or not verdict.lower or is_polished(verdict, point, tools)
        ):
            inner_name = None
        if state.resumptions > _MOST_PURSUITS and _is_running_away(state, verdict, tools):
            inner_name = None
        is_long_fit = tools.use(Traits).is_fit and state.resumptions > _MOST_FIT_RESUMPTIONS
        # LM would zigzag along an edge, or creep towards infinity, with a verdict at each turn.
        if is_long_fit and inner_name == "LM" and (verdict.stall_cause is StallCause.EDGE or is_creeping):
            inner_name = None
        if inner_name is None or (is_long_fit and state.first_endpoint is None):
            return _second_attempt(state, verdict, tools) or (
                _resumed(state, inner_name, verdict, tools) if inner_name else None
            )
        return _resumed(state, inner_name, verdict, tools)


def _is_beyond_sqp(point: Point) -> bool:
    size, count = len(point.x), len(point.constraints)
    return count > 0 and (size > MATRIX_VARIABLES or size * count > _LARGEST_DENSE_JACOBIAN)


def _for_another_method(point: Point) -> Point:
    """INTERIOR's point may have a gradient without the Jacobian that goes with it."""
    return point.without_derivatives() if point.objective_gradient is None else point


def _without_hessian(state: AutoState, error: HessianError, tools: Tools) -> AutoState:
    point = _for_another_method(state.point)
    if _is_beyond_sqp(point) and state.inner_name == "INTERIOR":
        raise error
    inner_name = "SQP" if len(point.constraints) else "L-BFGS" if len(point.x) > _MOST_FOR_A_MATRIX else "BFGS"
    tools.note(Note(f"{str(error).rstrip('.')}. AUTO goes on without it.", NoteKind.WARNING))
    inner = _INNER_METHODS[inner_name].start_with(point, None, tools)
    return _with_inner(state, inner_name, inner, "dropped the Hessian, which failed", tools)


def _is_running_away(state: AutoState, verdict: Verdict, tools: Tools) -> bool:
    """Whether f levels off towards infinity, or still slopes very far from the start."""
    if verdict.advice is not None and verdict.advice.remedy is Remedy.BOUND_INFIMUM:
        return True
    is_sloping = verdict.outcome == Outcome.STALLED and verdict.stall_cause is None
    return is_sloping and bool((np.abs(state.point.x) > _RUN_AWAY * tools.scales(state.origin.x)).any())


def _checkpoint_period(state: AutoState) -> int:
    """Iterations in which a healthy method gains visibly: some for each variable, and ten times more if f is rough."""
    if state.inner_name == "INTERIOR":
        return _INTERIOR_PERIOD
    return (30 + 5 * min(len(state.point.x), 100)) * (10 if state.inner_name in ("SIMPLEX", "TRUST", _NONSMOOTH) else 1)


def _resumed(state: AutoState, inner_name: str, verdict: Verdict, tools: Tools) -> AutoState:
    point, event = verdict.lower or _for_another_method(state.point), _event_for(verdict)
    if inner_name == state.inner_name == "TRUST":
        inner: SelfTerminatingState = _trust().moved_to(cast("Any", state.inner), point)
    else:
        inner = _INNER_METHODS[inner_name].start_with(point, verdict.inverse_hessian_factor, tools)
    if inner_name == "TRUST" and verdict.stall_cause is StallCause.NOISE:
        event = "found noise in f" * (state.inner_name != "TRUST")
    return _with_inner(state, inner_name, inner, event, tools)


def _defies_differences(state: AutoState, verdict: Verdict) -> bool:
    """Whether TRUST is at work on a function that has shown rounding, noise or failures."""
    is_rough = verdict.stall_cause in (StallCause.NOISE, StallCause.EDGE)
    return state.inner_name == "TRUST" and (is_rough or _trust().is_rough(cast("Any", state.inner)))


def _second_attempt(state: AutoState, verdict: Verdict, tools: Tools) -> AutoState | None:
    """A state that starts anew, or that returns to the better of two attempts; None if neither is due.

    A long early step often lands on a plateau that short ones would have passed by.
    """
    point, first = state.point, state.first_endpoint
    if _defies_differences(state, verdict):
        return None
    is_stuck = verdict.stall_cause in (StallCause.PLATEAU, StallCause.EDGE) and point.f < state.origin.f
    if first is None and _is_dense_fit(point, tools) and (other := _other_start_for_a_fit(state, verdict, tools)):
        inner_name, event = _first_choice(other, tools)[0], "started again from values that the data suggest"
        inner = _INNER_METHODS[inner_name].start_with(other, None, tools)
        return _with_inner(replace(state, first_endpoint=point, resumptions=0), inner_name, inner, event, tools)
    if first is None and is_stuck and not len(point.constraints) and len(point.x) <= _MOST_FOR_A_MATRIX:
        inner = replace(_INNER_METHODS["BFGS"].start_with(state.origin, None, tools), longest_step=_CAUTIOUS_STEP)
        return _with_inner(replace(state, first_endpoint=point), "BFGS", inner, "started again with short steps", tools)
    if first is not None and _is_better(first, point, tools):
        inner_name = "SQP" if len(first.constraints) else "BFGS"
        inner = _INNER_METHODS[inner_name].start_with(first, None, tools)
        return _with_inner(
            replace(state, resumptions=_MOST_RESUMPTIONS), inner_name, inner, "went back to the better end", tools
        )
    return None


def _is_better(one: Point, other: Point, tools: Tools) -> bool:
    """Whether the first is clearly lower, or alone meets the constraints."""
    equality = tools.use(Constraints).equality
    is_feasible, is_other_feasible = (
        np.where(equality, np.abs(each.constraints), -each.constraints).max(initial=0.0) <= _FEASIBLE
        for each in (one, other)
    )
    return bool(is_feasible and (not is_other_feasible or one.f < other.f - _DISTINCT * abs(other.f)))


def _other_start_for_a_fit(state: AutoState, verdict: Verdict, tools: Tools) -> Point | None:
    """The start that the data suggest, if it is worth a try. A minimum that was reached cleanly is left alone."""
    if tools.use(Traits).keeps_to_start:
        return None
    factor = tools.use(Residuals).linearized(state.point)[0]
    lengths = np.linalg.norm(factor, axis=0)
    is_determined = all_finite(factor) and lengths.all() and np.linalg.cond(factor / lengths) < _ILL_CONDITIONED
    is_minimum = verdict.outcome == Outcome.MINIMUM
    if is_minimum and is_determined and state.steps < _LONG_FIT:
        return None
    other = tools.at(tools.use(Residuals).likely_start())
    to_beat = state.point.f * (1 - _DISTINCT) if is_minimum and is_determined else math.inf
    return other if other.f < to_beat else None


def _with_inner(state: AutoState, inner_name: str, inner: SelfTerminatingState, event: str, tools: Tools) -> AutoState:
    events = state.events
    for each in (event, f"switched to {inner_name}" * (inner_name != state.inner_name)):
        if each and each not in events:
            tools.note(Note(f"AUTO {each}.", NoteKind.DECISION))
            events += (each,)
    return replace(
        state,
        point=inner.point,
        inner_name=inner_name,
        inner=inner,
        events=events,
        checkpoint_value=inner.point.f,
        since_checkpoint=0,
    )


def _next_method(state: AutoState, verdict: Verdict, fruitless: int, tools: Tools) -> str | None:
    point, traits = state.point, tools.use(Traits)
    if _defies_differences(state, verdict):
        return "TRUST" if verdict.lower is not None else None
    if state.inner_name == "INTERIOR":
        is_misled = verdict.stall_cause not in (None, StallCause.PLATEAU)
        if verdict.lower is not None and not is_misled and not fruitless:
            return "INTERIOR"
        return None if _is_beyond_sqp(point) else _first_choice(point, tools)[0]
    is_for_models = traits.is_black_box and traits.is_costly and len(point.x) <= suitability.MOST_FOR_MODELS
    if verdict.stall_cause is StallCause.NOISE and is_for_models and not traits.is_measured:
        return "TRUST"
    usual = _first_choice(point, tools)[0]
    usual = "BFGS" if usual == "NEWTON" or (usual == "LM" and fruitless) else usual
    is_rough = verdict.stall_cause in (StallCause.KINK, StallCause.EDGE) or (
        fruitless and verdict.stall_cause is not StallCause.PLATEAU
    )
    if usual in ("BFGS", "LM") and _may_follow_kink(state, verdict):
        return _NONSMOOTH
    if is_rough and state.inner_name != "SIMPLEX" and usual == "BFGS" and len(point.x) <= _MOST_FOR_SIMPLEX:
        return "SIMPLEX"
    return usual if verdict.lower is not None or (usual == "SQP" and not fruitless) else None


def _may_follow_kink(state: AutoState, verdict: Verdict) -> bool:
    """Whether a kink is new, or following it still gains. A point beside one can pass for a smooth slope."""
    if state.inner_name == _NONSMOOTH:
        is_misled = verdict.stall_cause not in (None, StallCause.KINK, StallCause.WRONG_GRADIENT)
        return verdict.lower is not None and not is_misled
    return verdict.stall_cause is StallCause.KINK and len(state.point.x) <= _MOST_FOR_A_MATRIX


def _event_for(verdict: Verdict) -> str:
    if verdict.stall_cause is StallCause.WRONG_GRADIENT:
        return f"went on with differences, because {verdict.gradient_error}"
    if verdict.stall_cause is StallCause.NOISE:
        return "widened its differences against the noise in f"
    if verdict.stall_cause is StallCause.PLATEAU and verdict.lower:
        return "left a plateau"
    return "left a saddle" if verdict.outcome == Outcome.SADDLE else ""
