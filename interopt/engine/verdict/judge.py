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
from interopt.engine.verdict.own_sizes import with_own_sizes
from interopt.engine.verdict.stationary import along_predicted_descents, judge_stationary
from interopt.engine.verdict.thresholds import (
    F_RESOLUTION,
    F_TOLERANCE,
    FAR,
    GENERIC_WEIGHTS,
    LOCAL,
    MARGIN,
    MODEL_ERROR,
    NEARBY,
    RUN_OFF,
    SHORT_STEP,
    SIGNIFICANT,
    THREE_DIGITS,
    VISIBLE_GAIN,
    X_ROUNDING,
    X_TOLERANCE,
)
from interopt.engine.verdict.valley import matters
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector, is_zero, norm_inf
from interopt.numerics.scales import variable_scales

# Each Newton step gains about six digits, so more would gain nothing.
_MOST_NEWTON_STEPS = 4
# Polishing ends at this share of the total decrease, just above DECREASE_RESOLUTION.
_POLISHED = 1e-13
# Actual over predicted decrease. Outside this range the curvature has changed, and cannot be reused.
_LEAST_RATIO, _MOST_RATIO = 0.85, 1.15
# The share of |f| that may be left at a kink, where the error in f is of first order in that of x.
_KINK_TOLERANCE = 1e-9


def judge(candidate: Candidate) -> Verdict:
    """What the candidate is: a minimum, a saddle, infeasible, unbounded, or a stall and its cause."""
    verdict, x = _judged(candidate), candidate.point.x
    shrunk = (x != 0) & (np.abs(x) < X_TOLERANCE * variable_scales(x, candidate.origin.x))
    has_shrunk = not is_zero(shrunk)
    if has_shrunk and verdict.outcome in (Outcome.MINIMUM, Outcome.STALLED) and (collapse := judge_collapse(candidate)):
        return collapse
    is_last_word = verdict.outcome == Outcome.STALLED and not (candidate.may_polish or verdict.stall_cause)
    is_suspect = is_last_word or verdict.outcome == Outcome.SADDLE
    if is_suspect and candidate.exact and not candidate.evaluator.problem.from_formula:
        wrong = judge_gradient(candidate)
        verdict = replace(wrong, lower=verdict.lower, polished=verdict.polished) if wrong else verdict
    is_stuck = verdict.outcome in (Outcome.STALLED, Outcome.UNBOUNDED) and verdict.lower is None
    size = max(abs(candidate.point.objective), abs(candidate.origin.objective))
    is_blurred = verdict.outcome == Outcome.MINIMUM and verdict.noise > F_RESOLUTION * size
    if not has_shrunk or not (is_stuck or is_blurred):
        return verdict
    # On the scale of the start, a minimum at a far smaller scale looks like a kink, an edge or noise.
    closer = _judged(replace(candidate, start=np.where(shrunk, x, candidate.origin.x)))
    is_sharper = closer.noise < verdict.noise / THREE_DIGITS and not closer.stall_cause
    return closer if (is_sharper if is_blurred else closer.outcome == Outcome.MINIMUM) else verdict


def judge_gradient(candidate: Candidate) -> Verdict | None:
    """A verdict if the user's own gradient is wrong here, and otherwise None."""
    local, gradient = Neighbourhood(candidate, exact=False), candidate.evaluator.gradient(candidate.point.x)
    local.noise = measure_noise(local, _random_feasible_direction(local))
    wrong = wrong_components(local, gradient)
    return wording.wrong_gradient(local.evaluator.problem, wrong) if wrong else None


def judge_collapse(candidate: Candidate) -> Verdict | None:
    """A verdict if f has followed some variables towards 0, where it is undefined, until the numbers gave out."""
    x, f, origin = candidate.point.x, candidate.point.objective, candidate.origin
    collapsed = (x != 0) & (np.abs(x) < X_ROUNDING * variable_scales(x, origin.x))
    if is_zero(collapsed):
        return None

    def rise(factor: float) -> float:
        return candidate.evaluator.point(np.where(collapsed, factor * x, x)).objective - f

    first = rise(RUN_OFF)
    if not F_TOLERANCE * abs(origin.objective - f) < first < math.inf or rise(0.0) < math.inf:
        return None
    # Just inside the last digits of the range, rounding can make f rise. A little further in, it is undefined.
    if first < rise(RUN_OFF**-4) < math.inf:
        return None
    # Over equal factors a logarithm falls by equal amounts, and a negative power by ever more.
    is_unbounded = rise(RUN_OFF**2) - first < (1 + FAR) * first
    return wording.collapse(Neighbourhood(candidate, candidate.exact), collapsed, is_unbounded=is_unbounded)


def judge_pole(candidate: Candidate) -> Verdict | None:
    """A verdict if f falls without limit towards this point, and otherwise None."""
    local = Neighbourhood(candidate, candidate.exact)
    return wording.pole(local) if probes.is_pole(local) else None


def _judged(candidate: Candidate) -> Verdict:
    local = Neighbourhood(candidate, candidate.exact)
    if verdict := judge_violation(local):
        return _with_evidence(verdict, local, None)
    if norm_inf(local.growth) > RUN_OFF**3 and (rescaled := with_own_sizes(local, X_TOLERANCE)) is not candidate:
        # One variable may have shrunk to make up for another's running off, and must be followed at its own size.
        candidate, local = rescaled, Neighbourhood(rescaled, candidate.exact)
    if candidate.exact:
        local, verdict = _by_gradients(local)
    if verdict is None:
        rescaled = with_own_sizes(local)
        is_reusable = rescaled is candidate and not candidate.exact
        verdict = _by_values(local if is_reusable else Neighbourhood(rescaled, exact=False))
    if verdict.outcome == Outcome.MINIMUM and norm_inf(local.growth) > RUN_OFF**3:
        # So far out, a narrow valley is finer than the probes, which then meet only its walls.
        size = local.total_decrease if verdict.is_level else min(abs(local.f), local.total_decrease)
        way_in = local.crept_out(F_TOLERANCE * size)
        last_gain = candidate.passed[1] - local.f if candidate.passed else math.inf
        if verdict.is_level and verdict.noise > min(local.resolution, last_gain / SIGNIFICANT):
            # At this distance the noise would hide any slope.
            way_in = local.x - candidate.origin.x
        verdict = verdict if way_in is None else _with_evidence(wording.plateau(local, way_in), local, None)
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
        checked = probes.with_soft_set_apart(local, analysis)
        # Where values and gradients disagree and f is lower too, the gradient may be wrong.
        is_suspect = checked.unconfirmed and not local.evaluator.problem.from_formula
        if is_suspect and not local.is_negligible(*local.best_descent):
            # But if f falls as it predicts, a method that will go on needs no more.
            return along_predicted_descents(local, checked) if local.candidate.may_polish else None
        if not probes.multipliers_agree(local):
            return None
        verdict = _at_stationary_point(local, checked)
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
    if not _is_stationary(local, analysis) and _is_worth_going_on(local, probes.newton_decrease(local, analysis)):
        return _with_evidence(_with_stall_cause(wording.not_stationary(local), local, analysis), local, analysis)
    checked = probes.with_soft_set_apart(local, analysis)
    lengths = [local.scaled_norm(move) for model in analysis.measured[:1] for move in model.moves.T] or [1.0]
    if not checked.firm and local.uses_method_directions and max(lengths) > THREE_DIGITS**2 * min(lengths):
        # Among moves of such different lengths, a firm direction can hide in a soft one.
        local.uses_method_directions = False
        return _by_values(local)
    verdict = (_at_stationary_point if _is_stationary(local, analysis) else _after_failed_step)(local, checked)
    if verdict.outcome == Outcome.MINIMUM and local.candidate.may_polish and analysis.newton_gain > local.threshold:
        return _with_last_step(verdict, local, analysis)
    return _with_evidence(_with_stall_cause(verdict, local, analysis), local, analysis)


def _is_worth_going_on(local: Neighbourhood, decrease: float) -> bool:
    """Whether a decrease refutes the point. Once f has as good as vanished, a creep along a bent valley does not."""
    is_creep = F_TOLERANCE * abs(local.f) < decrease < FAR * abs(local.f) and not matters(local, *local.best_descent)
    return decrease > 0 and not is_creep


def _after_failed_step(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The verdict where the gain that the model promised was its own error: from noise, soft directions or a kink."""
    if analysis.newton_gain < MARGIN * SIGNIFICANT * local.threshold:
        return _at_stationary_point(local, analysis)
    firm = replace(analysis, positive_curvature=analysis.firm, unconfirmed=0)
    if not _is_stationary(local, firm) or local.met_undefined or _is_rough(local):
        return _without_a_model(local)
    firm.degenerate = [Direction(local.unit(each.vector), 0.0, 0.0) for each in analysis.soft]
    return _at_stationary_point(local, firm)


def _is_rough(local: Neighbourhood) -> bool:
    """Whether a kink shows in a random direction, as one through the point does."""
    direction = _random_feasible_direction(local)
    return any(probes.grows_linearly(local, distance * direction) for distance in (SHORT_STEP, NEARBY * FAR))


def _with_last_step(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The verdict after one Newton step. The error in its predicted gain estimates what is left then."""
    error = abs(local.rise(analysis.newton_step) + analysis.newton_gain)
    verdict = _with_evidence(verdict, local, analysis)
    return replace(verdict, polished=verdict.lower, remaining=min(error, verdict.remaining))


def _is_stationary(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    return local.is_negligible(analysis.newton_gain, local.scaled_norm(analysis.newton_step))


def _at_stationary_point(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    return _without_a_model(local) if hides_kink(local, analysis) else judge_stationary(local, analysis)


def _without_a_model(local: Neighbourhood) -> Verdict:
    """The verdict where no quadratic fits: at a pole, a kink or the edge of the domain of f."""
    if probes.is_pole(local):
        return wording.pole(local)
    if local.has_lost_digits:
        return wording.plateau(local, local.x * (local.growth > RUN_OFF))
    is_rough = _is_rough(local)
    # Descents by differences are costly, so they go far only where a kink was seen.
    is_followed = is_rough or local.candidate.exact
    most_gain = max(F_TOLERANCE * local.total_decrease, _KINK_TOLERANCE * abs(local.f), local.threshold)
    if not kink_is_minimum(local, in_full=is_followed) or local.best_descent.decrease > most_gain:
        return wording.edge(local) if local.met_undefined else wording.kink(local, is_rough, is_followed)
    size = max(abs(local.f), local.total_decrease * (local.growth.max() > RUN_OFF))
    # A smooth f that no model fits may be down to the rounding of its terms.
    last_digits = local.resolution if is_rough else max(local.resolution, F_RESOLUTION * local.variation)
    way_in = local.crept_out(max(last_digits, F_TOLERANCE * size))
    return wording.kink_minimum(local, is_rough=is_rough) if way_in is None else wording.plateau(local, way_in)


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
            return wording.wrong_gradient(local.evaluator.problem, wrong)
    return wording.noise(local) if local.is_noisy and verdict.outcome == Outcome.STALLED else verdict


def _random_feasible_direction(local: Neighbourhood) -> Vector:
    """A random feasible direction of scaled norm 1, or zeros if there is none."""
    active = local.active
    if active.has_rows:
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
