"""What today's methods share: a test of convergence, and going on when the verdict finds more to gain."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

import numpy as np

from interopt.methods.base import Handles, Method, Progress, State, Tools
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import EPSILON, Matrix, Vector, norm_inf

TOLERANCE = Parameter("TOL", 1e-12, "ask for a verdict when f can gain only this share of itself", 0, 1)
_MOST_RETRIES = 10
# A verdict that measures the Hessian gains the last six digits more cheaply than the method would.
_EARLY = 1e6


@dataclass(frozen=True, eq=False)
class SelfTerminatingState(State):
    is_settled: bool = field(default=False, kw_only=True)
    retries: int = field(default=0, kw_only=True)


M = TypeVar("M", bound=SelfTerminatingState)


def has_converged(gain: float, move: Vector, point: Point, tools: Tools) -> bool:
    """Whether the next move, which is expected to gain so much, is not worth making.

    Near f = 0 there is no share of f to ask for, so the move and the fall since the start decide. The
    absolute limit there can only make the test stricter, and keeps a huge start from making it lax.
    """
    tolerance, level = tools.value_of(TOLERANCE), abs(point.f)
    total_decrease = abs(tools.first_value - point.objective)
    if gain <= EPSILON * level:
        return True
    if gain > _EARLY * tolerance * max(level, total_decrease):
        return False
    distance = norm_inf(move / tools.scales(point.x))
    is_near = (
        gain <= _EARLY * tolerance * min(level, total_decrease)
        or 0.2 * level <= gain <= _EARLY * tolerance * total_decrease
    )
    if tools.verdict_can_polish and is_near and distance <= 100 * tolerance**0.5:
        return True
    if gain > tolerance * max(level, total_decrease):
        return False
    if gain <= tolerance * level:
        return bool(distance <= 100 * tolerance**0.5)
    is_small = gain <= 10 * tolerance
    return bool(
        is_small
        and (distance <= 0.1 * tolerance**0.5 or (gain <= 1e-4 * tolerance * total_decrease and distance <= 1e-3))
    )


def is_polished(verdict: Verdict, point: Point, tools: Tools) -> bool:
    """Whether a minimum is also as accurate as TOL asks, give or take what a verdict can resolve."""
    tolerance, total_decrease = tools.value_of(TOLERANCE), abs(tools.first_value - point.objective)
    allowed = max(1e3 * tolerance * abs(point.f), 10 * verdict.noise, 100 * tolerance * min(total_decrease, 1.0))
    return bool(verdict.remaining <= allowed)


def first_units(point: Point, tools: Tools) -> Vector:
    """Units for a first step. Sizes that lie within a decade say little, and are evened out."""
    scales = tools.scales(point.x)
    # A variable that is tiny and that f cannot feel at that size is tiny by accident.
    felt = np.abs(point.g) * scales
    scales = np.where((scales < 1e-8 * scales.max()) & (felt < 1e-8 * felt.max()), min(scales.max(), 1.0), scales)
    usual = float(np.exp(np.log(scales).mean()))
    spread = np.log(scales / usual)
    return np.asarray(usual * np.exp(np.sign(spread) * np.maximum(np.abs(spread) - math.log(10) / 2, 0.0)))


class SelfTerminatingMethod(Method[M]):
    usual_line_search = "WOLFE"
    has_own_test = True
    handles = Handles.BOUNDS
    uses_gradient = True
    parameters: ClassVar[tuple[Parameter, ...]] = (TOLERANCE,)

    def progress(self, before: M, after: M) -> Progress:
        return Progress.SETTLED if after.is_settled else super().progress(before, after)

    def start_with(self, point: Point, inverse_hessian_factor: Matrix | None, tools: Tools) -> M:
        """A start that makes use of measured curvature, if the method can."""
        return self.start(tools.with_gradient(point) if self.uses_gradient else point, tools)

    def resume(self, state: M, verdict: Verdict, tools: Tools) -> M | None:
        """A method on its own finishes a slope that it left too early. Anything else it reports."""
        is_unfinished = verdict.outcome == Outcome.STALLED or (
            verdict.outcome == Outcome.MINIMUM and not is_polished(verdict, state.point, tools)
        )
        if not is_unfinished or verdict.stall_cause or verdict.lower is None or state.retries >= _MOST_RETRIES:
            return None
        return replace(self.start_with(verdict.lower, verdict.inverse_hessian_factor, tools), retries=state.retries + 1)
