"""From evidence to an outcome.

The problem's own gradient gives a cheap survey, which may confirm a minimum or find the way on. Whenever
the values of f disagree with it, the survey is taken again from values alone.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.engine.verdict import probes, wording
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.curvature import CurvatureAnalysis, Direction, analyse_curvature
from interopt.engine.verdict.feasibility import judge_leeway, judge_violation
from interopt.engine.verdict.gradient_check import contradicts, wrong_components
from interopt.engine.verdict.kinks import kink_is_minimum
from interopt.engine.verdict.models import Unmeasurable
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.noise import measure_noise
from interopt.engine.verdict.probes import Side
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales


def judge(candidate: Candidate) -> Verdict:
    verdict, x = _judged(candidate), candidate.point.x
    shrunk = (x != 0) & (np.abs(x) < 1e-5 * variable_scales(x, candidate.origin.x))
    if (
        verdict.outcome == Outcome.STALLED
        and shrunk.any()
        and np.abs(x[shrunk]).min() < 1e-30
        and (pole := judge_pole(candidate))
    ):
        return pole
    if verdict.outcome in (Outcome.STALLED, Outcome.UNBOUNDED) and verdict.lower is None and shrunk.any():
        # Seen from the size of its start, a minimum at a far smaller size looks like a kink or an edge.
        closer = _judged(replace(candidate, start=np.where(shrunk, x, candidate.origin.x)))
        return closer if closer.outcome == Outcome.MINIMUM else verdict
    return verdict


def judge_gradient(candidate: Candidate) -> Verdict | None:
    """A finding only if the user's own gradient is wrong here."""
    local, gradient = Neighbourhood(candidate, exact=False), candidate.evaluator.gradient(candidate.point.x)
    local.noise = measure_noise(local, _open_direction(local))
    wrong = wrong_components(local, gradient)
    return wording.wrong_gradient(local, wrong) if wrong else None


def judge_pole(candidate: Candidate) -> Verdict | None:
    local = Neighbourhood(candidate, candidate.exact)
    return wording.pole(local) if probes.is_pole(local) else None


def _judged(candidate: Candidate) -> Verdict:
    local = Neighbourhood(candidate, candidate.exact)
    if verdict := judge_violation(local):
        return _with_evidence(verdict, local, None)
    if candidate.exact:
        local, verdict = _by_gradients(local)
    verdict = verdict or _by_values(Neighbourhood(local.candidate, exact=False) if candidate.exact else local)
    if verdict.outcome == Outcome.MINIMUM and len(local.point.constraints) and (loose := judge_leeway(local)):
        verdict = _with_evidence(loose, local, None)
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
        if not (probes.values_agree(local, analysis) and probes.presses_as_predicted(local)):
            return None
        verdict = _beyond_the_model(local, analysis)
        # A drop this small may be noise, which only the survey by values measures.
        is_doubtful = local.deepest.drop < max(1e-11 * abs(local.f), 1e-14 * local.total_decrease)
        return None if is_doubtful and verdict.outcome != Outcome.MINIMUM and not verdict.stall_cause else verdict
    # A method that will go on needs only a way down; a last word needs to know why the model was wrong.
    enough = min(0.02 * analysis.newton_gain, 1e-4 * abs(local.f) if local.candidate.may_polish else math.inf)
    return wording.still_slopes(local) if probes.newton_drop(local, analysis) > enough else None


def _polished(local: Neighbourhood, analysis: CurvatureAnalysis) -> tuple[Neighbourhood, CurvatureAnalysis]:
    """Newton steps on the measured curvature, for as long as f confirms it. Each gains about six digits, which
    lets a method stop that much sooner."""
    for _ in range(4):
        gain, step = analysis.newton_gain, analysis.newton_step
        is_fine = (
            gain <= max(1e-11 * abs(local.f), 1e-13 * min(local.total_decrease, 1.0)) and local.length(step) <= 1e-6
        )
        if is_fine or gain <= local.threshold or local.length(step) > 1e-2:
            break
        if not 0.85 < -local.rise(step) / gain < 1.15 or local.lower is None:
            break
        closer = Neighbourhood(replace(local.candidate, point=local.lower), exact=True)
        slope = closer.slope_at()
        if slope is None or not closer.active.equals(local.active):
            break
        local, analysis = closer, analysis.carried_to(closer, slope)
    return local, analysis


def _by_values(local: Neighbourhood) -> Verdict:
    local.noise = measure_noise(local, _open_direction(local))
    try:
        analysis = analyse_curvature(local)
    except Unmeasurable:
        return _with_evidence(_without_a_model(local), local, None)
    if probes.bends_like_a_kink(local, analysis):
        return _with_evidence(_without_a_model(local), local, None)
    if _is_stationary(local, analysis):
        if analysis.positive_curvature:
            move, _, _ = probes.generic_move(local, analysis)
            for sign in (1, -1):
                local.follow(sign * move, 1e-3)
        verdict = _beyond_the_model(local, analysis)
        if verdict.outcome == Outcome.MINIMUM and local.candidate.may_polish and analysis.newton_gain > local.threshold:
            return _with_last_step(verdict, local, analysis)
    elif probes.newton_drop(local, analysis):
        verdict = wording.still_slopes(local)
    elif analysis.newton_gain < 30 * local.threshold:
        # The gain that the model promised was its own error.
        verdict = _beyond_the_model(local, analysis)
    else:
        verdict = _without_a_model(local)
    return _with_evidence(_blame(verdict, local, analysis), local, analysis)


def _with_last_step(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """One more call takes the small gain that is left, and its shortfall shows how much is left then."""
    shortfall = abs(local.rise(analysis.newton_step) + analysis.newton_gain)
    verdict = _with_evidence(verdict, local, analysis)
    return replace(verdict, polished=verdict.lower, remaining=min(shortfall, verdict.remaining))


def _is_stationary(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    return local.is_negligible(analysis.newton_gain, local.length(analysis.newton_step))


def _beyond_the_model(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The firm directions are at their minimum. Look along the soft ones, and off the weak constraints."""
    sides = []
    for way in sorted(analysis.degenerate, key=lambda way: way.curvature):
        downhill = -way.direction if way.slope > 0 else way.direction
        for direction in (downhill, -downhill):
            side, length = probes.climb(local, direction)
            if side is Side.FALLS:
                if local.exact and not _falls_as_predicted(local, way, length * direction):
                    raise Unmeasurable
                level = abs(way.slope) <= max(1e-4 * abs(way.curvature), local.threshold / length)
                if level and length <= 1e-2 and local.met_undefined and local.deepest.length < 1e-6:
                    # Next to a pole the curvature dwarfs the slope too.
                    return wording.edge(local)
                if level and length <= 1e-2:
                    return wording.saddle(local, direction)
                return wording.plateau(local) if length > 1e-2 else wording.still_slopes(local)
            sides.append(side)
    if analysis.degenerate and any(probes.climb(local, way)[0] is Side.FALLS for way in probes.tiny_axes(local)):
        return wording.still_slopes(local)
    is_held = not local.active.has_weak or probes.releases_curve_up(local, analysis)
    for release in [] if is_held else local.active.releases():
        for direction in (release, probes.made_conjugate(local, analysis, release)):
            if direction.any() and probes.climb(local, direction)[0] is Side.FALLS:
                return wording.constraint_lets_go(local)
            if not analysis.positive_curvature:
                break
    turns_up = probes.rises_beyond(local, analysis)
    if local.deepest.drop > 3 * analysis.newton_gain and not local.is_negligible(*local.deepest):
        return wording.lower_nearby(local, turns_up)
    pairs = [set(sides[first : first + 2]) for first in range(0, len(sides), 2)]
    nothing_rises = not analysis.positive_curvature and not local.active.count and Side.RISES not in sides
    if not turns_up or nothing_rises or {Side.FLAT, Side.RISES} in pairs:
        probes.lower_far_off(local)
        return wording.plateau(local)
    if local.met_undefined and Side.BLOCKED in sides:
        return wording.pole(local) if probes.is_pole(local) else wording.edge(local)
    return wording.minimum(local, analysis, flat=pairs.count({Side.FLAT}))


def _falls_as_predicted(local: Neighbourhood, way: Direction, move: Vector) -> bool:
    step = math.copysign(local.length(move), float(move @ way.direction))
    predicted = step * way.slope + step**2 * way.curvature / 2
    return local.evaluator.problem.from_formula or 3 * predicted < local.rise(move) < predicted / 3


def _without_a_model(local: Neighbourhood) -> Verdict:
    if probes.is_pole(local):
        return wording.pole(local)
    if kink_is_minimum(local) and local.deepest.drop <= max(
        1e-6 * local.total_decrease, 1e-9 * abs(local.f), local.threshold
    ):
        if any(probes.climb(local, release)[0] is Side.FALLS for release in local.active.releases()):
            return wording.constraint_lets_go(local)
        return wording.kink_minimum(local)
    return wording.edge(local) if local.met_undefined else wording.kink(local)


def _blame(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """Name noise or a wrong gradient, if that is what misled the method."""
    candidate = local.candidate
    noisy = local.noise > 1e-11 * max(abs(local.f), local.total_decrease)
    if verdict.outcome == Outcome.MINIMUM or verdict.stall_cause:
        return verdict
    if candidate.exact and candidate.point.objective_gradient is not None and not local.evaluator.problem.from_formula:
        gradient = candidate.point.objective_gradient
        if (local.active.count or contradicts(local, analysis, gradient)) and (
            wrong := wrong_components(local, gradient)
        ):
            return wording.wrong_gradient(local, wrong)
    return wording.noise(local) if noisy and verdict.outcome == Outcome.STALLED else verdict


def _open_direction(local: Neighbourhood) -> Vector:
    active = local.active
    if active.rows.any():
        tangents = active.tangents()
        direction = tangents @ local.random.uniform(0.5, 1.5, tangents.shape[1])
    else:
        direction = ~active.at_bound * local.scales * local.random.uniform(0.5, 1.5, len(local.x))
    direction = direction if direction.any() else active.inwards()
    return local.unit(direction) if direction.any() else direction


def _with_evidence(verdict: Verdict, local: Neighbourhood, analysis: CurvatureAnalysis | None) -> Verdict:
    constrained = local.evaluator.problem.is_constrained
    return replace(
        verdict,
        lower=verdict.lower or (local.lower if local.deepest.drop > local.threshold else None),
        remaining=max(analysis.newton_gain if analysis else 0.0, local.deepest.drop),
        noise=local.noise,
        inverse_hessian_factor=analysis.inverse_hessian_factor(local) if analysis else None,
        multipliers=local.active.multipliers if constrained else None,
        bound_multipliers=local.active.bound_multipliers if constrained else None,
    )
