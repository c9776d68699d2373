"""From evidence to an outcome.

The problem's own gradient gives a cheap survey, which may confirm a minimum or find the way on. Whenever
the values of f disagree with it, the survey is taken again from values alone.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.engine.verdict import probes, wording
from interopt.engine.verdict.candidate import Case
from interopt.engine.verdict.curvature import Survey, Way, take_survey
from interopt.engine.verdict.feasibility import judge_leeway, judge_violation
from interopt.engine.verdict.gradient_check import contradicts, wrong_components
from interopt.engine.verdict.kinks import kink_is_minimum
from interopt.engine.verdict.models import Unmeasurable
from interopt.engine.verdict.neighbourhood import Ground
from interopt.engine.verdict.noise import measure_noise
from interopt.engine.verdict.probes import Side
from interopt.methods.verdict import Finding, Outcome
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import typical_sizes


def judge(case: Case) -> Finding:
    finding, x = _judged(case), case.point.x
    shrunk = (x != 0) & (np.abs(x) < 1e-5 * typical_sizes(x, case.origin.x))
    if (
        finding.outcome == Outcome.STALLED
        and shrunk.any()
        and np.abs(x[shrunk]).min() < 1e-30
        and (pole := judge_pole(case))
    ):
        return pole
    if finding.outcome in (Outcome.STALLED, Outcome.UNBOUNDED) and finding.lower is None and shrunk.any():
        # Seen from the size of its start, a minimum at a far smaller size looks like a kink or an edge.
        closer = _judged(replace(case, start=np.where(shrunk, x, case.origin.x)))
        return closer if closer.outcome == Outcome.MINIMUM else finding
    return finding


def judge_gradient(case: Case) -> Finding | None:
    """A finding only if the user's own gradient is wrong here."""
    ground, gradient = Ground(case, exact=False), case.gate.gradient(case.point.x)
    ground.noise = measure_noise(ground, _open_direction(ground))
    wrong = wrong_components(ground, gradient)
    return wording.wrong_gradient(ground, wrong) if wrong else None


def judge_pole(case: Case) -> Finding | None:
    ground = Ground(case, case.exact)
    return wording.pole(ground) if probes.is_pole(ground) else None


def _judged(case: Case) -> Finding:
    ground = Ground(case, case.exact)
    if finding := judge_violation(ground):
        return _with_evidence(finding, ground, None)
    if case.exact:
        ground, finding = _by_gradients(ground)
    finding = finding or _by_values(Ground(ground.case, exact=False) if case.exact else ground)
    if finding.outcome == Outcome.MINIMUM and len(ground.point.constraints) and (loose := judge_leeway(ground)):
        finding = _with_evidence(loose, ground, None)
    return finding if finding.polished or ground.case is case else replace(finding, polished=ground.point)


def _by_gradients(ground: Ground) -> tuple[Ground, Finding | None]:
    try:
        survey = take_survey(ground)
        if ground.case.may_polish:
            ground, survey = _polished(ground, survey)
        finding = _if_values_confirm(ground, survey)
    except Unmeasurable:
        return ground, None
    return ground, finding and _with_evidence(finding, ground, survey)


def _if_values_confirm(ground: Ground, survey: Survey) -> Finding | None:
    if _is_stationary(ground, survey):
        if not (probes.values_agree(ground, survey) and probes.presses_as_predicted(ground)):
            return None
        finding = _beyond_the_model(ground, survey)
        # A drop this small may be noise, which only the survey by values measures.
        is_doubtful = ground.deepest.drop < max(1e-11 * abs(ground.f), 1e-14 * ground.fall)
        return None if is_doubtful and finding.outcome != Outcome.MINIMUM and not finding.trouble else finding
    # A method that will go on needs only a way down; a last word needs to know why the model was wrong.
    enough = min(0.02 * survey.newton_gain, 1e-4 * abs(ground.f) if ground.case.may_polish else math.inf)
    return wording.still_slopes(ground) if probes.newton_drop(ground, survey) > enough else None


def _polished(ground: Ground, survey: Survey) -> tuple[Ground, Survey]:
    """Newton steps on the measured curvature, for as long as f confirms it. Each gains about six digits, which
    lets a method stop that much sooner."""
    for _ in range(4):
        gain, step = survey.newton_gain, survey.newton_step
        is_fine = gain <= max(1e-11 * abs(ground.f), 1e-13 * min(ground.fall, 1.0)) and ground.length(step) <= 1e-6
        if is_fine or gain <= ground.threshold or ground.length(step) > 1e-2:
            break
        if not 0.85 < -ground.rise(step) / gain < 1.15 or ground.lower is None:
            break
        closer = Ground(replace(ground.case, point=ground.lower), exact=True)
        slope = closer.slope_at()
        if slope is None or not closer.active.equals(ground.active):
            break
        ground, survey = closer, survey.carried_to(closer, slope)
    return ground, survey


def _by_values(ground: Ground) -> Finding:
    ground.noise = measure_noise(ground, _open_direction(ground))
    try:
        survey = take_survey(ground)
    except Unmeasurable:
        return _with_evidence(_without_a_model(ground), ground, None)
    if probes.bends_like_a_kink(ground, survey):
        return _with_evidence(_without_a_model(ground), ground, None)
    if _is_stationary(ground, survey):
        if survey.firm:
            move, _, _ = probes.generic_move(ground, survey)
            for sign in (1, -1):
                ground.follow(sign * move, 1e-3)
        finding = _beyond_the_model(ground, survey)
        if finding.outcome == Outcome.MINIMUM and ground.case.may_polish and survey.newton_gain > ground.threshold:
            return _with_last_step(finding, ground, survey)
    elif probes.newton_drop(ground, survey):
        finding = wording.still_slopes(ground)
    elif survey.newton_gain < 30 * ground.threshold:
        # The gain that the model promised was its own error.
        finding = _beyond_the_model(ground, survey)
    else:
        finding = _without_a_model(ground)
    return _with_evidence(_blame(finding, ground, survey), ground, survey)


def _with_last_step(finding: Finding, ground: Ground, survey: Survey) -> Finding:
    """One more call takes the small gain that is left, and its shortfall shows how much is left then."""
    shortfall = abs(ground.rise(survey.newton_step) + survey.newton_gain)
    finding = _with_evidence(finding, ground, survey)
    return replace(finding, polished=finding.lower, remaining=min(shortfall, finding.remaining))


def _is_stationary(ground: Ground, survey: Survey) -> bool:
    return ground.is_negligible(survey.newton_gain, ground.length(survey.newton_step))


def _beyond_the_model(ground: Ground, survey: Survey) -> Finding:
    """The firm directions are at their minimum. Look along the soft ones, and off the weak constraints."""
    sides = []
    for way in sorted(survey.soft, key=lambda way: way.curvature):
        downhill = -way.direction if way.slope > 0 else way.direction
        for direction in (downhill, -downhill):
            side, length = probes.climb(ground, direction)
            if side is Side.FALLS:
                if ground.exact and not _falls_as_predicted(ground, way, length * direction):
                    raise Unmeasurable
                level = abs(way.slope) <= max(1e-4 * abs(way.curvature), ground.threshold / length)
                if level and length <= 1e-2 and ground.met_undefined and ground.deepest.length < 1e-6:
                    # Next to a pole the curvature dwarfs the slope too.
                    return wording.edge(ground)
                if level and length <= 1e-2:
                    return wording.saddle(ground, direction)
                return wording.plateau(ground) if length > 1e-2 else wording.still_slopes(ground)
            sides.append(side)
    if survey.soft and any(probes.climb(ground, way)[0] is Side.FALLS for way in probes.tiny_axes(ground)):
        return wording.still_slopes(ground)
    is_held = not ground.active.has_weak or probes.releases_curve_up(ground, survey)
    for release in [] if is_held else ground.active.releases():
        for direction in (release, probes.made_conjugate(ground, survey, release)):
            if direction.any() and probes.climb(ground, direction)[0] is Side.FALLS:
                return wording.constraint_lets_go(ground)
            if not survey.firm:
                break
    turns_up = probes.rises_beyond(ground, survey)
    if ground.deepest.drop > 3 * survey.newton_gain and not ground.is_negligible(*ground.deepest):
        return wording.lower_nearby(ground, turns_up)
    pairs = [set(sides[first : first + 2]) for first in range(0, len(sides), 2)]
    nothing_rises = not survey.firm and not ground.active.count and Side.RISES not in sides
    if not turns_up or nothing_rises or {Side.FLAT, Side.RISES} in pairs:
        probes.lower_far_off(ground)
        return wording.plateau(ground)
    if ground.met_undefined and Side.BLOCKED in sides:
        return wording.pole(ground) if probes.is_pole(ground) else wording.edge(ground)
    return wording.minimum(ground, survey, flat=pairs.count({Side.FLAT}))


def _falls_as_predicted(ground: Ground, way: Way, move: Vector) -> bool:
    step = math.copysign(ground.length(move), float(move @ way.direction))
    predicted = step * way.slope + step**2 * way.curvature / 2
    return ground.gate.problem.from_formula or 3 * predicted < ground.rise(move) < predicted / 3


def _without_a_model(ground: Ground) -> Finding:
    if probes.is_pole(ground):
        return wording.pole(ground)
    if kink_is_minimum(ground) and ground.deepest.drop <= max(
        1e-6 * ground.fall, 1e-9 * abs(ground.f), ground.threshold
    ):
        if any(probes.climb(ground, release)[0] is Side.FALLS for release in ground.active.releases()):
            return wording.constraint_lets_go(ground)
        return wording.kink_minimum(ground)
    return wording.edge(ground) if ground.met_undefined else wording.kink(ground)


def _blame(finding: Finding, ground: Ground, survey: Survey) -> Finding:
    """Name noise or a wrong gradient, if that is what misled the method."""
    case = ground.case
    noisy = ground.noise > 1e-11 * max(abs(ground.f), ground.fall)
    if finding.outcome == Outcome.MINIMUM or finding.trouble:
        return finding
    if case.exact and case.point.objective_gradient is not None and not ground.gate.problem.from_formula:
        gradient = case.point.objective_gradient
        if (ground.active.count or contradicts(ground, survey, gradient)) and (
            wrong := wrong_components(ground, gradient)
        ):
            return wording.wrong_gradient(ground, wrong)
    return wording.noise(ground) if noisy and finding.outcome == Outcome.STALLED else finding


def _open_direction(ground: Ground) -> Vector:
    active = ground.active
    if active.rows.any():
        tangents = active.tangents()
        direction = tangents @ ground.random.uniform(0.5, 1.5, tangents.shape[1])
    else:
        direction = ~active.at_bound * ground.sizes * ground.random.uniform(0.5, 1.5, len(ground.x))
    direction = direction if direction.any() else active.inwards()
    return ground.unit(direction) if direction.any() else direction


def _with_evidence(finding: Finding, ground: Ground, survey: Survey | None) -> Finding:
    constrained = ground.gate.problem.is_constrained
    return replace(
        finding,
        lower=finding.lower or (ground.lower if ground.deepest.drop > ground.threshold else None),
        remaining=max(survey.newton_gain if survey else 0.0, ground.deepest.drop),
        noise=ground.noise,
        shape=survey.shape(ground) if survey else None,
        multipliers=ground.active.multipliers if constrained else None,
        bound_multipliers=ground.active.bound_multipliers if constrained else None,
    )
