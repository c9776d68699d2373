"""From evidence to an outcome.

The problem's own gradient gives a cheap quadratic model, which may confirm a minimum or find a descent direction.
Whenever the values of f disagree with it, the model is built again from values alone.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.engine.verdict import probes, wording
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.curvature import CurvatureAnalysis, Direction, analyse_curvature
from interopt.engine.verdict.feasibility import judge_small_violation, judge_violation
from interopt.engine.verdict.gradient_check import contradicts, wrong_components
from interopt.engine.verdict.kinks import hides_kink, kink_is_minimum
from interopt.engine.verdict.models import Unmeasurable
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.noise import measure_noise
from interopt.engine.verdict.probes import Behaviour
from interopt.engine.verdict.thresholds import (
    F_RESOLUTION,
    F_TOLERANCE,
    GENERIC_WEIGHTS,
    LOCAL,
    MARGIN,
    MODEL_ERROR,
    NEARBY,
    SHORT_STEP,
    SIGNIFICANT,
    VISIBLE_GAIN,
    X_TOLERANCE,
)
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales

# A variable below this has been drawn towards 0 without end, as by a pole.
_UNDERFLOWING = 1e-30
# Each Newton step gains about six digits, so more would gain nothing.
_MOST_NEWTON_STEPS = 4
# Polishing ends at this share of the total decrease, just above DECREASE_RESOLUTION.
_POLISHED = 1e-13
# Actual over predicted decrease. Outside this range the curvature has changed, and cannot be reused.
_LEAST_RATIO, _MOST_RATIO = 0.85, 1.15
# A direction is level if its stationary point, slope over curvature, is within this scaled distance.
_LEVEL = 1e-4
# The share of |f| that may be left at a kink, where the error in f is of first order in that of x.
_KINK_TOLERANCE = 1e-9


def judge(candidate: Candidate) -> Verdict:
    """What the candidate is: a minimum, a saddle, infeasible, unbounded, or a stall and its cause."""
    verdict, x = _judged(candidate), candidate.point.x
    shrunk = (x != 0) & (np.abs(x) < X_TOLERANCE * variable_scales(x, candidate.origin.x))
    if (
        verdict.outcome == Outcome.STALLED
        and shrunk.any()
        and np.abs(x[shrunk]).min() < _UNDERFLOWING
        and (pole := judge_pole(candidate))
    ):
        return pole
    if verdict.outcome in (Outcome.STALLED, Outcome.UNBOUNDED) and verdict.lower is None and shrunk.any():
        # On the scale of the start, a minimum at a far smaller scale looks like a kink or an edge.
        closer = _judged(replace(candidate, start=np.where(shrunk, x, candidate.origin.x)))
        return closer if closer.outcome == Outcome.MINIMUM else verdict
    return verdict


def judge_gradient(candidate: Candidate) -> Verdict | None:
    """A verdict if the user's own gradient is wrong here, and otherwise None."""
    local, gradient = Neighbourhood(candidate, exact=False), candidate.evaluator.gradient(candidate.point.x)
    local.noise = measure_noise(local, _random_feasible_direction(local))
    wrong = wrong_components(local, gradient)
    return wording.wrong_gradient(local, wrong) if wrong else None


def judge_pole(candidate: Candidate) -> Verdict | None:
    """A verdict if f falls without limit towards this point, and otherwise None."""
    local = Neighbourhood(candidate, candidate.exact)
    return wording.pole(local) if probes.is_pole(local) else None


def _judged(candidate: Candidate) -> Verdict:
    local = Neighbourhood(candidate, candidate.exact)
    if verdict := judge_violation(local):
        return _with_evidence(verdict, local, None)
    if candidate.exact:
        local, verdict = _by_gradients(local)
    verdict = verdict or _by_values(Neighbourhood(local.candidate, exact=False) if candidate.exact else local)
    if verdict.outcome == Outcome.MINIMUM and (violated := judge_small_violation(local)):
        verdict = _with_evidence(violated, local, None)
    return verdict if verdict.polished or local.candidate is candidate else replace(verdict, polished=local.point)


def _by_gradients(local: Neighbourhood) -> tuple[Neighbourhood, Verdict | None]:
    try:
        analysis = analyse_curvature(local)
        if local.candidate.may_polish:
            local, analysis = _polished(local, analysis)
        verdict = _if_values_confirm(local, analysis)
    except Unmeasurable:
        return local, None
    return local, verdict and _with_evidence(verdict, local, analysis)


def _if_values_confirm(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict | None:
    if _is_stationary(local, analysis):
        if not (probes.values_agree(local, analysis) and probes.multipliers_agree(local)):
            return None
        verdict = _at_stationary_point(local, analysis)
        # A decrease this small may be noise, which is measured only along with the model from values.
        is_doubtful = local.best_descent.decrease < local.resolution
        return None if is_doubtful and verdict.outcome != Outcome.MINIMUM and not verdict.stall_cause else verdict
    # A method that will go on needs only some decrease; a final verdict must explain why the model was wrong.
    enough = min(
        MODEL_ERROR * analysis.newton_gain, VISIBLE_GAIN * abs(local.f) if local.candidate.may_polish else math.inf
    )
    return wording.not_stationary(local) if probes.newton_decrease(local, analysis) > enough else None


def _polished(local: Neighbourhood, analysis: CurvatureAnalysis) -> tuple[Neighbourhood, CurvatureAnalysis]:
    """The point after Newton steps on the measured curvature, taken for as long as f confirms them.

    This lets a method stop several iterations sooner.
    """
    for _ in range(_MOST_NEWTON_STEPS):
        gain, step = analysis.newton_gain, analysis.newton_step
        is_fine = (
            gain <= max(F_RESOLUTION * abs(local.f), _POLISHED * min(local.total_decrease, 1.0))
            and local.scaled_norm(step) <= SHORT_STEP
        )
        if is_fine or gain <= local.threshold or local.scaled_norm(step) > LOCAL:
            break
        if not _LEAST_RATIO < -local.rise(step) / gain < _MOST_RATIO or local.lower is None:
            break
        closer = Neighbourhood(replace(local.candidate, point=local.lower), exact=True)
        slope = closer.gradient_at()
        if slope is None or not closer.active.equals(local.active):
            break
        local, analysis = closer, analysis.carried_to(closer, slope)
    return local, analysis


def _by_values(local: Neighbourhood) -> Verdict:
    local.noise = measure_noise(local, _random_feasible_direction(local))
    try:
        analysis = analyse_curvature(local)
    except Unmeasurable:
        return _with_evidence(_without_a_model(local), local, None)
    if probes.has_kink(local, analysis):
        return _with_evidence(_without_a_model(local), local, None)
    if _is_stationary(local, analysis):
        if analysis.positive_curvature:
            move, _, _ = probes.generic_move(local, analysis)
            for sign in (1, -1):
                local.extrapolate(sign * move, NEARBY)
        verdict = _at_stationary_point(local, analysis)
        if verdict.outcome == Outcome.MINIMUM and local.candidate.may_polish and analysis.newton_gain > local.threshold:
            return _with_last_step(verdict, local, analysis)
    elif probes.newton_decrease(local, analysis):
        verdict = wording.not_stationary(local)
    elif analysis.newton_gain < MARGIN * SIGNIFICANT * local.threshold:
        # The gain that the model promised was its own error.
        verdict = _at_stationary_point(local, analysis)
    else:
        verdict = _without_a_model(local)
    return _with_evidence(_with_stall_cause(verdict, local, analysis), local, analysis)


def _with_last_step(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The verdict after one Newton step. The error in its predicted gain estimates what is left then."""
    error = abs(local.rise(analysis.newton_step) + analysis.newton_gain)
    verdict = _with_evidence(verdict, local, analysis)
    return replace(verdict, polished=verdict.lower, remaining=min(error, verdict.remaining))


def _is_stationary(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    return local.is_negligible(analysis.newton_gain, local.scaled_norm(analysis.newton_step))


def _at_stationary_point(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The verdict at a point that is stationary along all directions of positive curvature.

    It probes the degenerate directions, and those that leave weakly active constraints.
    """
    if hides_kink(local, analysis):
        return _without_a_model(local)
    behaviours = []
    for each in sorted(analysis.degenerate, key=lambda each: each.curvature):
        downhill = -each.vector if each.slope > 0 else each.vector
        for direction in (downhill, -downhill):
            behaviour, distance = probes.probe_outward(local, direction)
            if behaviour is Behaviour.FALLS:
                if local.exact and not _falls_as_predicted(local, each, distance * direction):
                    raise Unmeasurable
                level = abs(each.slope) <= max(_LEVEL * abs(each.curvature), local.threshold / distance)
                if level and distance <= LOCAL and local.met_undefined and local.best_descent.distance < SHORT_STEP:
                    # Next to a pole the curvature dwarfs the slope too.
                    return wording.edge(local)
                if level and distance <= LOCAL:
                    return wording.saddle(local, direction)
                return wording.plateau(local) if distance > LOCAL else wording.not_stationary(local)
            behaviours.append(behaviour)
    if analysis.degenerate and any(
        probes.probe_outward(local, each)[0] is Behaviour.FALLS for each in probes.tiny_axes(local)
    ):
        return wording.not_stationary(local)
    is_held = not local.active.has_weakly_active or probes.is_copositive(local, analysis)
    for leaving in [] if is_held else local.active.leaving_directions():
        for direction in (leaving, probes.made_conjugate(local, analysis, leaving)):
            if direction.any() and probes.probe_outward(local, direction)[0] is Behaviour.FALLS:
                return wording.descends_off_constraint(local)
            if not analysis.positive_curvature:
                break
    turns_up = probes.rises_beyond(local, analysis)
    if local.best_descent.decrease > MARGIN * analysis.newton_gain and not local.is_negligible(*local.best_descent):
        return wording.lower_nearby(local, turns_up)
    pairs = [set(behaviours[first : first + 2]) for first in range(0, len(behaviours), 2)]
    nothing_rises = not analysis.positive_curvature and not local.active.count and Behaviour.RISES not in behaviours
    if not turns_up or nothing_rises or {Behaviour.FLAT, Behaviour.RISES} in pairs:
        probes.probe_towards_zero(local)
        return wording.plateau(local)
    if local.met_undefined and Behaviour.BLOCKED in behaviours:
        return wording.pole(local) if probes.is_pole(local) else wording.edge(local)
    return wording.minimum(local, analysis, flat=pairs.count({Behaviour.FLAT}))


def _falls_as_predicted(local: Neighbourhood, along: Direction, move: Vector) -> bool:
    step = math.copysign(local.scaled_norm(move), float(move @ along.vector))
    predicted = step * along.slope + step**2 * along.curvature / 2
    return local.evaluator.problem.from_formula or MARGIN * predicted < local.rise(move) < predicted / MARGIN


def _without_a_model(local: Neighbourhood) -> Verdict:
    """The verdict where no quadratic fits: at a pole, a kink or the edge of the domain of f."""
    if probes.is_pole(local):
        return wording.pole(local)
    if kink_is_minimum(local) and local.best_descent.decrease <= max(
        F_TOLERANCE * local.total_decrease, _KINK_TOLERANCE * abs(local.f), local.threshold
    ):
        if any(
            probes.probe_outward(local, leaving)[0] is Behaviour.FALLS for leaving in local.active.leaving_directions()
        ):
            return wording.descends_off_constraint(local)
        return wording.kink_minimum(local)
    return wording.edge(local) if local.met_undefined else wording.kink(local)


def _with_stall_cause(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The verdict, with noise or a wrong gradient as its cause if that is what misled the method."""
    candidate = local.candidate
    if verdict.outcome == Outcome.MINIMUM or verdict.stall_cause:
        return verdict
    if candidate.exact and candidate.point.objective_gradient is not None and not local.evaluator.problem.from_formula:
        gradient = candidate.point.objective_gradient
        if (local.active.count or contradicts(local, analysis, gradient)) and (
            wrong := wrong_components(local, gradient)
        ):
            return wording.wrong_gradient(local, wrong)
    return wording.noise(local) if local.is_noisy and verdict.outcome == Outcome.STALLED else verdict


def _random_feasible_direction(local: Neighbourhood) -> Vector:
    """A random feasible direction of scaled norm 1, or zeros if there is none."""
    active = local.active
    if active.rows.any():
        null_space = active.null_space()
        direction = null_space @ local.random.uniform(*GENERIC_WEIGHTS, null_space.shape[1])
    else:
        direction = ~active.at_bound * local.scales * local.random.uniform(*GENERIC_WEIGHTS, len(local.x))
    direction = direction if direction.any() else active.interior_direction()
    return local.unit(direction) if direction.any() else direction


def _with_evidence(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis | None) -> Verdict:
    constrained = local.evaluator.problem.is_constrained
    return replace(
        verdict,
        lower=verdict.lower or (local.lower if local.best_descent.decrease > local.threshold else None),
        remaining=max(analysis.newton_gain if analysis else 0.0, local.best_descent.decrease),
        noise=local.noise,
        inverse_hessian_factor=analysis.inverse_hessian_factor(local) if analysis else None,
        multipliers=local.active.multipliers if constrained else None,
        bound_multipliers=local.active.bound_multipliers if constrained else None,
    )
