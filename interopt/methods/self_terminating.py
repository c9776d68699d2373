"""What the methods with a convergence test of their own share: that test, and going on from a verdict."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

import numpy as np

from interopt.methods.base import Handles, Method, Progress, State
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.tools import Tools, Traits
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import EPSILON, Matrix, Vector, is_zero, norm_inf

TOLERANCE = Parameter("TOL", 1e-12, "ask for a verdict when f can gain only this share of itself", 0, 1)
# How often a method on its own goes on from a verdict that found a lower point.
_MOST_RETRIES = 10
# A verdict that measures the Hessian gains the last six digits more cheaply than the method would.
_POLISH_GAIN = 1e6
# Below this share of the largest, a variable's scale and its effect on f both count as negligible.
_NEGLIGIBLE_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class SelfTerminatingState(State):
    is_settled: bool = field(default=False, kw_only=True)
    retries: int = field(default=0, kw_only=True)


M = TypeVar("M", bound=SelfTerminatingState)


def has_converged(gain: float, move: Vector, point: Point, tools: Tools) -> bool:
    """Whether the next move, which is expected to gain so much, is not worth making.

    The gain is measured against |f|, or near f = 0 against the decrease since the start. The absolute limit there can
    only make the test stricter, and keeps a huge start from making it lax. x has half the digits of f, hence the root.
    """
    traits, tolerance, level = tools.use(Traits), tools.value_of(TOLERANCE), abs(point.f)
    decrease, early = abs(traits.first_value - point.objective), _POLISH_GAIN * tolerance
    if gain <= EPSILON * level:
        return True
    if gain > early * max(level, decrease):
        return False
    distance, x_tolerance = norm_inf(move / tools.scales(point.x)), tolerance**0.5
    is_near = gain <= early * min(level, decrease) or 0.2 * level <= gain <= early * decrease
    if traits.verdict_can_polish and is_near and distance <= 100 * x_tolerance:
        return True
    if gain > tolerance * max(level, decrease):
        return False
    if gain <= tolerance * level:
        return bool(distance <= 100 * x_tolerance)
    # At a singular minimum, x converges long after f has.
    is_singular = gain <= 1e-4 * tolerance * decrease and distance <= 1e-3
    return bool(gain <= 10 * tolerance and (distance <= 0.1 * x_tolerance or is_singular))


def is_polished(verdict: Verdict, point: Point, tools: Tools) -> bool:
    """Whether a minimum is also as accurate as TOL asks, give or take what a verdict can resolve."""
    tolerance, decrease = tools.value_of(TOLERANCE), abs(tools.use(Traits).first_value - point.objective)
    allowed = max(1e3 * tolerance * abs(point.f), 10 * verdict.noise, 100 * tolerance * min(decrease, 1.0))
    return bool(verdict.remaining <= allowed)


def meaningful_scales(scales: Vector, slopes: Vector) -> Vector:
    """The scales, but for those that are tiny by accident: negligible in size, and in their effect at these slopes."""
    largest = norm_inf(scales)
    if is_zero(is_tiny := scales < _NEGLIGIBLE_SHARE * largest):
        return scales
    effects = np.abs(slopes) * scales
    return np.where(is_tiny & (effects < _NEGLIGIBLE_SHARE * effects.max()), min(largest, 1.0), scales)


def first_units(point: Point, tools: Tools) -> Vector:
    """A unit for each variable's first step. Scales that lie within a decade say little, and are evened out."""
    scales = meaningful_scales(tools.scales(point.x), point.g)
    usual = float(np.exp(np.log(scales).sum() / len(scales)))
    spread = np.log(scales / usual)
    return np.asarray(usual * np.exp(np.sign(spread) * np.maximum(np.abs(spread) - math.log(10) / 2, 0.0)))


class SelfTerminatingMethod(Method[M]):
    """A method that sets `is_settled` when it has converged, and that AUTO can run."""

    needs: ClassVar[tuple[type, ...]] = (Traits,)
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
        """A fresh start at the verdict's lower point, if the method merely stopped too early."""
        is_unfinished = verdict.outcome == Outcome.STALLED or (
            verdict.outcome == Outcome.MINIMUM and not is_polished(verdict, state.point, tools)
        )
        if not is_unfinished or verdict.stall_cause or verdict.lower is None or state.retries >= _MOST_RETRIES:
            return None
        return replace(self.start_with(verdict.lower, verdict.inverse_hessian_factor, tools), retries=state.retries + 1)
