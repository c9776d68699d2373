"""Levenberg and Marquardt's method, in the trust-region form of Moré 1978, where `diagonal` is D."""

import math
from dataclasses import dataclass, replace

import numpy as np

from interopt.errors import counted
from interopt.methods.advice import Note, NoteKind
from interopt.methods.base import Progress
from interopt.methods.beliefs import Ellipsoid, Shape, Trials
from interopt.methods.gradient.marquardt_models import DenseModel, model_of
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod, SelfTerminatingState, meaningful_scales
from interopt.methods.tools import Hessians, Residuals, Tools, Traits
from interopt.numerics.arrays import EPSILON, Vector, all_finite, norm, norm_inf
from interopt.numerics.jacobians import column_lengths

FIRST_RADIUS = Parameter("RADIUS", 1.0, "the first trust radius, as a share of the scaled parameters", 0)
_MOST_TRIES = 60
# A damped step that gains less than this share of f is crawling near a minimum, for want of the residuals' curvature.
_CRAWLING_GAIN = 1e-6
# Beyond so many parameters, a Hessian from as many Jacobians costs more than the steps that it saves.
_MOST_FOR_HESSIAN = 20
# At points with the same curve, rounding alone makes f differ, and by less than this share.
_SAME_VALUE = 1e-9
# Small residuals are differences of large numbers, so f cannot confirm a gain below this share of itself.
_UNCONFIRMED_GAIN = 1e-11
# Converging steps can alternate in length, so the first unconfirmed one allows the next to be this much longer.
_ALTERNATION = 10.0
# The last step is below this share of the root of TOL, since x has half the digits of f.
_LAST_STEP = 0.03


@dataclass(frozen=True, eq=False)
class MarquardtState(SelfTerminatingState):
    diagonal: Vector
    radius: float
    damping: float = 0.0
    # If f was too coarse to confirm the last step: the length that the next must stay below to count as converging.
    unconfirmed_step: float = math.inf


def tolerance_for_steps(share: float) -> float:
    """The TOL with which LM goes on until its steps are below this share of x."""
    return (share / _LAST_STEP) ** 2


def _model_at(state: MarquardtState, tools: Tools) -> DenseModel:
    service = tools.use(Residuals)
    (factor, residuals), diagonal = service.linearized(state.point), state.diagonal
    if service.given_scales is None:
        # The largest lengths so far, so that a parameter whose effect fades takes no huge steps.
        diagonal = np.maximum(diagonal, column_lengths(factor))
    model = model_of(state.point.x, factor, residuals, diagonal, tools.bounds)
    if model.is_usable:
        model.decompose(state.radius, state.damping)
    return model


def _after_newton_step(point: Point, tools: Tools) -> Point:
    """The point after a step with the whole Hessian, if that is lower.

    Linearized residuals cannot see the minimum of a parameter that enters by its square and is best at 0.
    """
    if not tools.use(Traits).has_exact_gradient or (
        tools.use(Residuals).is_opaque and len(point.x) > _MOST_FOR_HESSIAN
    ):
        return point
    point = tools.with_gradient(point)
    is_inside = (point.x > tools.bounds.lower) & (point.x < tools.bounds.upper)
    hessian, move = tools.use(Hessians).at(point)[np.ix_(is_inside, is_inside)], np.zeros(len(point.x))
    try:
        root = np.linalg.cholesky(hessian)
        move[is_inside] = np.linalg.solve(root.T, np.linalg.solve(root, -point.g[is_inside]))
    except np.linalg.LinAlgError:
        return point
    trial = tools.at(tools.bounds.clip(point.x + move)) if all_finite(move) else point
    return trial if trial.f < point.f else point


def _tidied(point: Point, tools: Tools) -> Point:
    """The point with the same curve whose widths and phases read as they did at the start."""
    service = tools.use(Residuals)
    if len(point.constraints) or service.is_opaque or np.array_equal(x := service.tidied(point.x), point.x):
        return point
    other = tools.at(x)
    if not other.f <= point.f + _SAME_VALUE * abs(point.f):
        return point
    tools.note(Note("LM changed signs or whole turns that leave the curve the same.", NoteKind.DECISION))
    return other


class LevenbergMarquardt(SelfTerminatingMethod[MarquardtState]):
    """For FIT. It steps to the minimum of the linearized residuals within a trust region, which shrinks when f
    disappoints and grows when it does not. Parameters are scaled by the lengths of their columns in the Jacobian.
    The step comes from a QR factorization, never from normal equations, and stays within the bounds. Moré 1978.
    """

    name = "LM"
    summary = "Levenberg-Marquardt, for fits"
    parameters = (TOLERANCE, FIRST_RADIUS)
    needs = (Traits, Residuals, Hessians)
    uses_line_search = False
    keeps_matrix = True
    needs_fit = True

    def start(self, point: Point, tools: Tools) -> MarquardtState:
        service, scales = tools.use(Residuals), tools.scales(point.x)
        lengths = column_lengths(service.linearized(point)[0])
        # A parameter that has no effect on the residuals yet gets the scale that its size suggests.
        units = np.maximum(scales, meaningful_scales(scales, lengths))
        diagonal = np.maximum(lengths, 1e-8 * (norm_inf(lengths * scales) or 1.0) / units)
        diagonal = diagonal if service.given_scales is None else 1 / service.given_scales
        return MarquardtState(point, diagonal, tools.value_of(FIRST_RADIUS) * norm(diagonal * scales))

    def progress(self, before: MarquardtState, after: MarquardtState) -> Progress:
        return Progress.SETTLED if after.is_settled else Progress.WORKING

    def diagnostics(self, state: MarquardtState) -> dict[str, float]:
        return {"DAMPING": state.damping}

    def step(self, state: MarquardtState, tools: Tools) -> MarquardtState:
        state = self._stepped(state, tools)
        return replace(state, point=_tidied(state.point, tools)) if state.is_settled else state

    def _stepped(self, state: MarquardtState, tools: Tools) -> MarquardtState:
        old, radius = state.point, state.radius
        model = _model_at(state, tools)
        for _ in range(_MOST_TRIES if model.is_usable else 0):
            damping = model.damping_for(radius)
            move = model.move(damping)
            length, gain = norm(move * model.diagonal), model.gain(move)
            distance = norm_inf(move / np.maximum(np.abs(old.x), 1e-6 * tools.scales(old.x)))
            if not distance > 2 * EPSILON:
                break
            new = tools.at(tools.bounds.snap(old.x + move, old.x))
            # Where f has run out of digits, the steps themselves show whether they still converge.
            is_unconfirmed = not damping and max(gain, new.f - old.f) <= _UNCONFIRMED_GAIN * abs(old.f)
            if is_unconfirmed and length > 0.9 * state.unconfirmed_step:
                break
            ratio = 1.0 if is_unconfirmed else (old.f - new.f) / gain if gain > 0 else -1.0
            if ratio < 0.25:
                radius = min(radius, length) * (0.5 if ratio > 0 else 0.25)
            elif ratio > 0.75 or not damping:
                radius = 2 * length if damping else max(radius / 2, 2 * length)
            if ratio > 1e-4:
                if damping and old.f - new.f < _CRAWLING_GAIN * abs(old.f):
                    new = _after_newton_step(new, tools)
                tolerance = tools.value_of(TOLERANCE)
                is_settled = not damping and distance <= _LAST_STEP * math.sqrt(tolerance)
                allowed = max(length, min(_ALTERNATION * length, state.unconfirmed_step / 2))
                unconfirmed_step = allowed if is_unconfirmed else math.inf
                return MarquardtState(
                    new, model.diagonal, radius, damping, unconfirmed_step, is_settled=is_settled, retries=state.retries
                )
            if gain <= EPSILON * abs(old.f):
                break
        return replace(state, is_settled=True)

    def geometry(self, state: MarquardtState, tools: Tools) -> list[Shape]:
        return [Ellipsoid("trust region", state.point.x, state.radius / state.diagonal)]

    def explain(self, before: MarquardtState, after: MarquardtState, trials: Trials, tools: Tools) -> list[str]:
        if np.array_equal(before.point.x, after.point.x):
            return ["The linearized residuals offered no step that lowers f."]
        step = "It took the whole Gauss-Newton step, which lay within the trust region."
        if after.damping:
            step = f"The Gauss-Newton step left the trust region, so it was damped by {after.damping:.3g}."
        refused = f" Before that, {counted(trials.total - 1, 'longer step')} disappointed." * (trials.total > 1)
        return [step + refused, f"The radius went from {before.radius:.3g} to {after.radius:.3g}, in scaled units."]
