"""The verdict on a point that violates its constraints, by much or by very little."""

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.feasibility.least_violation import FEASIBILITY_TOLERANCE, Finding, least_violation, tolerances
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import F_TOLERANCE, LOCAL, X_ROUNDING, X_TOLERANCE
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import violations
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Mask, Vector, all_finite, norm, norm_inf

__all__ = ["FEASIBILITY_TOLERANCE", "judge_small_violation", "judge_violation"]

# A bound can be met exactly, so it is held to a scaled distance ten times shorter.
_BOUND_TOLERANCE = 1e-7
# Where constraints touch, a Newton step divides the violation by only 3 or 4. So many steps reach rounding,
# and they have failed once so many in a row have not halved it.
_MOST_NEWTON_STEPS, _MOST_FRUITLESS = 60, 4
# A Newton step this short is far within the tolerance of x, whatever the order of contact.
_NO_STEP = 1e-8
# Independent constraints are all met within so many times the distance to the furthest of them.
_INDEPENDENT = 100


def judge_violation(local: Neighbourhood) -> Verdict | None:
    """The verdict on an infeasible point, which says what a search on the violations found; None if it is feasible."""
    evaluator, point = local.evaluator, local.point
    if not evaluator.problem.is_constrained:
        return None
    amounts = violations(point.constraints, evaluator.rows.equality)
    violated = amounts > tolerances(local.active.jacobian * local.scales)
    outside = local.scaled_norm(point.x - evaluator.problem.bounds.clip(point.x))
    if not violated.any() and outside <= _BOUND_TOLERANCE:
        return _judge_dependence(local)
    worst = evaluator.rows.label(int(np.argmax(amounts * violated))) if violated.any() else "a bound"
    violation = f"{worst} is violated by {max(amounts[violated], default=evaluator.violation(point)):.3g}"
    end = least_violation(_derivatives(local), point.x, local.candidate.origin.x)
    if end.finding is Finding.FEASIBLE:
        return Verdict(
            Outcome.STALLED,
            f"The point is not feasible yet: {violation}, though feasible points exist.",
            Advice(Remedy.CONTINUE),
            lower=evaluator.point(end.x),
        )
    if end.finding is Finding.LEAST:
        left = violations(end.values, evaluator.rows.equality).max()
        # The search weighs each violation by its constraint's size, so in plain units the largest may have grown.
        is_larger = float(f"{left:.3g}") > float(f"{evaluator.violation(point):.3g}")
        where = "each measured by its own scale" if is_larger else f"where the largest is {left:.3g}"
        return Verdict(
            Outcome.INFEASIBLE,
            f"No feasible point was found: {violation}, and a search on the violations alone ended at a local "
            f"minimum of them, {where}.",
            Advice(Remedy.CHECK_CONSTRAINTS),
        )
    return Verdict(
        Outcome.STALLED,
        f"The point is not feasible: {violation}. A search on the violations alone found neither a feasible point "
        "nor one where they are least.",
        Advice(Remedy.CHECK_CONSTRAINTS),
    )


def judge_small_violation(local: Neighbourhood) -> Verdict | None:
    """A verdict if a violation that `tolerances` lets pass is still too much for a minimum, or hides in rounding."""
    values = local.point.constraints
    if not len(values):
        return None
    amounts = violations(values, local.evaluator.rows.equality)
    if (amounts > np.fmax(1.0, FEASIBILITY_TOLERANCE * np.abs(local.candidate.origin.constraints))).any():
        return Verdict(
            Outcome.STALLED,
            f"The constraints are so steep here that rounding alone leaves them violated by {amounts.max():.3g}.",
            Advice(Remedy.RESCALE_CONSTRAINTS),
        )
    if (downhill := _unopposed_descent(local)) is None:
        return None
    change = _change_of_f(local, _met_exactly(local, local.x + LOCAL * downhill))
    if change >= -_accuracy(local):
        return None
    return _dependent(local, f"f is lower by {-change:.1g} where they are met as well as can be computed")


def _judge_dependence(local: Neighbourhood) -> Verdict | None:
    """A verdict if a tiny violation hides a long way to the feasible set, as it does where constraints touch.

    They are met as exactly as rounding allows, and f is compared there.
    """
    if not len(values := local.point.constraints):
        return None
    furthest = norm_inf((values / _row_norms(local))[_binding(local)])
    change = abs(_change_of_f(local, _met_exactly(local, local.x), _INDEPENDENT * furthest))
    if change <= _accuracy(local):
        return None
    return _dependent(local, f"meeting them more exactly changes f by {change:.1g}")


def _dependent(local: Neighbourhood, consequence: str) -> Verdict:
    error = norm_inf(local.point.constraints[_binding(local)])
    return Verdict(
        Outcome.STALLED,
        f"The constraints hold to {error:.1g}, but are so nearly dependent here that {consequence}.",
        Advice(Remedy.RESTATE_CONSTRAINTS),
    )


def _accuracy(local: Neighbourhood) -> float:
    return max(F_TOLERANCE * abs(local.f), local.resolution, local.threshold)


def _derivatives(local: Neighbourhood) -> Derivatives:
    return Derivatives(local.evaluator, local.candidate.origin.x, Differencing(central=True), local.exact)


def _row_norms(local: Neighbourhood) -> Vector:
    norms = np.linalg.norm(local.active.jacobian * local.scales, axis=1)
    return np.where(norms > 0, norms, 1.0)


def _binding(local: Neighbourhood) -> Mask:
    """The rows that would be exactly 0 at the minimum."""
    return np.asarray(local.evaluator.rows.equality | (local.active.multipliers != 0) | (local.point.constraints < 0))


def _change_of_f(local: Neighbourhood, x: Vector, near: float = 0.0) -> float:
    """f(x) less f at the point; 0 if x is near that point, or f is undefined there."""
    if local.scaled_norm(x - local.x) <= max(X_TOLERANCE, near):
        return 0.0
    return float(np.nan_to_num(local.evaluator.point(x).objective - local.f, posinf=0.0))


def _unopposed_descent(local: Neighbourhood) -> Vector | None:
    """A direction in which f has a slope that only the difference between dependent constraints could balance."""
    active, gradient = local.active, local.point.objective_gradient
    if gradient is None or not active.rows.any():
        return None
    basis = active.null_space()
    if basis.shape[1] <= max(len(local.x) - active.count, 0):
        return None
    downhill = -basis @ (gradient @ basis)
    is_steep = downhill.any() and -LOCAL * gradient @ local.unit(downhill) > _accuracy(local)
    return local.unit(downhill) if is_steep else None


def _met_exactly(local: Neighbourhood, x: Vector) -> Vector:
    """The least violated of Newton's iterates on the constraints. They use every digit of the Jacobian."""
    evaluator, derivatives, free = local.evaluator, _derivatives(local), ~local.active.at_bound
    bounds, scales, units = evaluator.problem.bounds, local.scales, _row_norms(local)
    best, least, fruitless, counted = x, np.inf, 0, _binding(local)
    for _ in range(_MOST_NEWTON_STEPS):
        is_here = x is local.x
        x = x if is_here else bounds.clip(x)
        values = local.point.constraints if is_here else evaluator.constraints(x)
        if not all_finite(values):
            break
        # An inequality that has been violated is kept at 0, or two that touch would take turns.
        counted = counted | (values < 0)
        size = norm((values / units)[counted])
        best, least, fruitless = (x, size, 0) if size < least / 2 else (best, least, fruitless + 1)
        if not size or fruitless >= _MOST_FRUITLESS:
            break
        jacobian = local.active.jacobian if is_here else derivatives.jacobian(x, values)
        left, singular, right = np.linalg.svd((jacobian * scales / units[:, None])[counted][:, free], False)
        wanted = -(values / units)[counted] @ left
        rounding = X_ROUNDING * (np.abs(jacobian) @ np.abs(x) / units)[counted] @ np.abs(left)
        usable = (np.abs(wanted) > rounding) & (singular > X_ROUNDING)
        move = np.zeros(len(x))
        move[free] = (wanted[usable] / singular[usable]) @ right[usable]
        crosses = (~counted & (values + jacobian @ (scales * move) < 0)).any()
        if norm(move) > 1 or (norm(move) < _NO_STEP and not crosses):
            break
        x = x + scales * move
    return best
