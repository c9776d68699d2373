"""From the evidence of sparse matrices to an outcome, and its words."""

from dataclasses import replace

import numpy as np

from interopt.engine.verdict import wording
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.sparse import derivatives
from interopt.engine.verdict.sparse.conditions import BALANCED, Conditions
from interopt.engine.verdict.sparse.curvature import Curvature
from interopt.engine.verdict.sparse.feasibility import judge_violation
from interopt.engine.verdict.sparse.probes import Probes, Side
from interopt.engine.verdict.thresholds import (
    F_TOLERANCE,
    FAR,
    LOCAL,
    LOST_CURVATURE,
    RUN_OFF,
    SIGNIFICANT,
    THREE_DIGITS,
)
from interopt.errors import listing
from interopt.methods.advice import Advice, Remedy
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import Vector, norm_inf
from interopt.numerics.fill_in import TooMuchFillIn
from interopt.numerics.scales import variable_scales

# A run may begin at its minimum, so the total decrease counts as at least this share of |f|.
_LEAST_DECREASE = 0.1
# Near f = 0, its accuracy is that of an f of this share of its changes, or of 1 if they are larger.
_NEAR_ZERO = 1e-6


def judge(candidate: Candidate) -> Verdict:
    try:
        conditions = Conditions(candidate)
        if verdict := judge_violation(conditions):
            return verdict
        conditions.find_multipliers()
        curvature = Curvature(conditions)
        verdict = _at_feasible_point(conditions, curvature)
    except TooMuchFillIn as error:
        return Verdict(Outcome.STALLED, f"The point cannot be judged. {error.cause}")
    if not candidate.evaluator.problem.from_formula and (wrong := _judge_derivatives(conditions, curvature, verdict)):
        verdict = replace(wrong, lower=verdict.lower)
    if not candidate.evaluator.problem.is_constrained:
        return verdict
    rows, bounds = conditions.multipliers()
    return replace(verdict, multipliers=rows, bound_multipliers=bounds)


def accuracy(conditions: Conditions, curvature: Curvature) -> float:
    """The most that may be left to gain at a minimum."""
    level, decrease = abs(conditions.f), abs(conditions.candidate.origin.objective - conditions.f)
    changes = curvature.unit * conditions.size
    size = max(min(level, max(decrease, _LEAST_DECREASE * level)), _NEAR_ZERO * min(changes, 1.0))
    return max(F_TOLERANCE * size, LOST_CURVATURE * changes, SIGNIFICANT * conditions.rounding)


def _at_feasible_point(conditions: Conditions, curvature: Curvature) -> Verdict:
    allowed = accuracy(conditions, curvature)
    probes, remaining = Probes(conditions, curvature, allowed), conditions.gap + curvature.newton_gain
    words = wording.Words(conditions.evaluator.problem)
    if remaining > allowed or norm_inf(curvature.newton_step) > LOCAL or not conditions.is_defined:
        to_bounds = -np.sign(conditions.bound_multipliers) * conditions.bound_distances * curvature.held
        probes.descend(curvature.newton_step / max(norm_inf(curvature.newton_step), 1.0) + to_bounds)
        is_balanced = conditions.is_defined and conditions.gap <= allowed and conditions.imbalance <= BALANCED
        if probes.lower is not None and probes.decrease > allowed:
            reason = wording.still_sloping(words, probes.decrease)
            return Verdict(
                Outcome.STALLED, reason, Advice(Remedy.CONTINUE_OR_SWITCH), lower=probes.lower, remaining=remaining
            )
        if not is_balanced and (remaining > allowed or not conditions.is_defined):
            return Verdict(
                Outcome.STALLED,
                _unbalanced(conditions, words),
                Advice(Remedy.INSPECT),
                lower=probes.lower,
                remaining=remaining,
            )
    verdict = _by_curvature(conditions, curvature, probes, allowed)
    if verdict.outcome == Outcome.MINIMUM and curvature.downward:
        # Weakly active constraints may have blocked the steepest ways down, and left others open.
        narrower = Curvature(conditions, frees_weak=False)
        other = _by_curvature(conditions, narrower, Probes(conditions, narrower, allowed), allowed)
        return verdict if other.outcome == Outcome.MINIMUM else other
    return verdict


def _by_curvature(conditions: Conditions, curvature: Curvature, probes: Probes, allowed: float) -> Verdict:
    soft = [each for each in curvature.directions if not probes.confirm(each)]
    level = None
    for direction in soft:
        sides = [probes.search(way * direction) for way in (1, -1)]
        if probes.decrease > allowed:
            return _refuted(conditions, curvature, probes, direction if sides[0] is Side.FALLS else -direction)
        if Side.LEVEL in sides and Side.RISES in sides:
            return _plateau(conditions, direction if sides[0] is Side.LEVEL else -direction)
        level = direction if Side.RISES not in sides else level
    return _minimum(conditions, curvature, level, is_searched=bool(soft or curvature.downward))


def _unbalanced(conditions: Conditions, words: wording.Words) -> str:
    if not conditions.is_defined:
        return f"No {words.minimum} can be shown: a derivative is undefined at this point."
    name = conditions.evaluator.problem.label_of(np.abs(conditions.residual).argmax())
    cause = f"the duality gap is {conditions.gap:.2g}"
    if conditions.imbalance > BALANCED:
        cause = f"the KKT residual is {conditions.imbalance:.1g} of the slope, most in {name}"
    return (
        f"No {words.minimum} can be shown: {cause}, yet no probe found f much {words.lower}. f or a constraint may "
        "not be smooth here."
    )


def _refuted(conditions: Conditions, curvature: Curvature, probes: Probes, direction: Vector) -> Verdict:
    problem = conditions.evaluator.problem
    words = wording.Words(problem)
    if probes.distance > FAR and not curvature.downward:
        plateau = _plateau(conditions, direction)
        return replace(plateau, lower=probes.lower, remaining=probes.decrease)
    reason = wording.falling(words, probes.decrease, wording.mainly(problem, direction))
    if curvature.downward > 1:
        reason += f" It curves {words.downward} in {curvature.downward:,} free directions."
    return Verdict(Outcome.SADDLE, reason, Advice(Remedy.LEAVE_SADDLE), lower=probes.lower, remaining=probes.decrease)


def _plateau(conditions: Conditions, onward: Vector) -> Verdict:
    problem, start = conditions.evaluator.problem, conditions.candidate.origin.x
    running = (np.abs(conditions.x) > RUN_OFF * variable_scales(start, start)) & (onward * np.sign(conditions.x) > FAR)
    if running.any():
        reason = f"A plateau: f only levels off as {wording.running_away(problem, conditions.x, running)}."
        return Verdict(Outcome.STALLED, reason, Advice(Remedy.BOUND_INFIMUM), StallCause.PLATEAU)
    where, minimum = wording.mainly(problem, onward), wording.Words(problem).minimum
    reason = f"A plateau: f levels off along {where} without turning, so nothing shows a {minimum}."
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.LEAVE_PLATEAU), StallCause.PLATEAU)


def _minimum(conditions: Conditions, curvature: Curvature, level: Vector | None, *, is_searched: bool) -> Verdict:
    problem = conditions.evaluator.problem
    words, held = wording.Words(problem), int(sum(each.sum() for each in conditions.active()))
    where, measured = None if level is None else wording.mainly(problem, level), curvature.measured
    evidence = wording.balance(held) + wording.rise_all_round(
        words, held, measured, where, is_searched=is_searched, is_complete=curvature.is_complete or not measured
    )
    remaining = conditions.gap + curvature.newton_gain
    return Verdict(
        Outcome.MINIMUM, f"A local {words.minimum}: {evidence}.", is_level=level is not None, remaining=remaining
    )


def _judge_derivatives(conditions: Conditions, curvature: Curvature, verdict: Verdict) -> Verdict | None:
    """A verdict if the user's gradient or Jacobian is wrong. At a minimum, a few calls tell whether to look."""
    if verdict.outcome == Outcome.MINIMUM:
        hidden_gain = derivatives.slope_error(conditions) ** 2 / curvature.unit
        if THREE_DIGITS * hidden_gain <= accuracy(conditions, curvature):
            return None
    if wrong := derivatives.checked_gradient(conditions).wrong:
        return wording.wrong_gradient(conditions.evaluator.problem, wrong)
    if not len(rows := derivatives.wrong_rows(conditions)):
        return None
    error = f"Jacobian is wrong in {listing(map(conditions.evaluator.rows.label, rows.tolist()), most=4)}"
    advice, cause = Advice(Remedy.INSPECT), StallCause.WRONG_GRADIENT
    return Verdict(Outcome.STALLED, f"The {error}.", advice, cause, gradient_error=f"the {error}")
