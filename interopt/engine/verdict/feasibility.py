"""The verdict on a point that violates its constraints."""

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.restoration import nearest_feasible
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import violations
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales


def tolerances(steepness: Vector) -> Vector:
    """A row holds if it is met to 1e-6, x is within 1e-6 of meeting it, or doubles allow no better."""
    return np.maximum(1e-6 * np.minimum(1.0, np.where(steepness > 0, steepness, 1e-6)), 1e-13 * steepness)


def judge_leeway(local: Neighbourhood) -> Verdict | None:
    """A finding if a violation that `tolerances` lets pass is still too much for a minimum."""
    active, values = local.active, local.point.constraints
    missing = violations(values, local.evaluator.rows.equality)
    if (missing > np.fmax(1.0, 1e-6 * np.abs(local.candidate.origin.constraints))).any():
        return Verdict(
            Outcome.STALLED,
            f"The constraints are so steep here that rounding alone leaves them violated by {missing.max():.3g}.",
            Advice(Remedy.RESCALE_CONSTRAINTS),
        )
    # Where constraints nearly repeat each other, a tiny violation can hide a long way to go.
    worth = float(np.abs(active.multipliers) @ missing)
    if worth <= max(1e-4 * abs(local.f), 1e-6 * local.total_decrease):
        return None
    if local.length(active.correction(np.sign(values) * missing)) <= 1e-5:
        return None
    return Verdict(
        Outcome.STALLED,
        f"The constraints hold to {missing.max():.1g}, but are so nearly dependent here that meeting them exactly "
        f"would change f by about {worth:.1g}.",
        Advice(Remedy.RESTATE_CONSTRAINTS),
    )


def judge_violation(local: Neighbourhood) -> Verdict | None:
    """None if the point is feasible."""
    evaluator, point = local.evaluator, local.point
    missing = violations(point.constraints, evaluator.rows.equality)
    violated = missing > tolerances(np.abs(local.active.jacobian * local.scales).max(axis=1, initial=0.0))
    outside = local.length(point.x - evaluator.problem.bounds.clip(point.x))
    if not violated.any() and outside <= 1e-7:
        return None
    worst = evaluator.rows.labels[int(np.argmax(missing * violated))] if violated.any() else "a bound"
    violation = f"{worst} is violated by {max(missing[violated], default=evaluator.violation(point)):.3g}"
    derivatives = Derivatives(evaluator, local.candidate.origin.x, Differencing(), local.exact)
    x = nearest_feasible(derivatives, point.x, local.scales)
    origin = local.candidate.origin.x
    if x is None and local.length(origin - point.x) > 0.1:
        # The run itself may have strayed into a hollow of the violations.
        x = nearest_feasible(derivatives, origin, variable_scales(origin, origin))
    if x is None:
        return Verdict(
            Outcome.INFEASIBLE,
            f"No feasible point was found: {violation}, and no move from here meets all the constraints.",
            Advice(Remedy.CHECK_CONSTRAINTS),
        )
    return Verdict(
        Outcome.STALLED,
        f"The point is not feasible yet: {violation}, though feasible points exist.",
        Advice(Remedy.CONTINUE),
        lower=evaluator.point(x),
    )
