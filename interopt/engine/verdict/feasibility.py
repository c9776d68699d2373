"""The verdict on a point that violates its constraints."""

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.restoration import nearest_feasible
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import F_TOLERANCE, FAR, VISIBLE_GAIN, X_TOLERANCE
from interopt.methods.advice import Advice, Remedy
from interopt.methods.point import violations
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales

# The violation that is allowed, both in a constraint's own units and as a scaled distance in x.
FEASIBILITY_TOLERANCE = 1e-6
# The rounding in a constraint's value, as a share of its scaled gradient: no x can do better.
_CONSTRAINT_ROUNDING = 1e-13
# A bound can be met exactly, so it is held to a scaled distance ten times shorter.
_BOUND_TOLERANCE = 1e-7


def tolerances(row_norms: Vector) -> Vector:
    """The violation allowed in each constraint row, given the norms of their scaled gradients."""
    return np.maximum(
        FEASIBILITY_TOLERANCE * np.minimum(1.0, np.where(row_norms > 0, row_norms, FEASIBILITY_TOLERANCE)),
        _CONSTRAINT_ROUNDING * row_norms,
    )


def judge_small_violation(local: Neighbourhood) -> Verdict | None:
    """A verdict if a violation that `tolerances` lets pass is still too much for a minimum."""
    active, values = local.active, local.point.constraints
    if not len(values):
        return None
    amounts = violations(values, local.evaluator.rows.equality)
    if (amounts > np.fmax(1.0, FEASIBILITY_TOLERANCE * np.abs(local.candidate.origin.constraints))).any():
        return Verdict(
            Outcome.STALLED,
            f"The constraints are so steep here that rounding alone leaves them violated by {amounts.max():.3g}.",
            Advice(Remedy.RESCALE_CONSTRAINTS),
        )
    # Where constraints nearly repeat each other, a tiny violation can hide a long distance to the feasible set.
    worth = float(np.abs(active.multipliers) @ amounts)
    if worth <= max(VISIBLE_GAIN * abs(local.f), F_TOLERANCE * local.total_decrease):
        return None
    if local.scaled_norm(active.correction(np.sign(values) * amounts)) <= X_TOLERANCE:
        return None
    return Verdict(
        Outcome.STALLED,
        f"The constraints hold to {amounts.max():.1g}, but are so nearly dependent here that meeting them exactly "
        f"would change f by about {worth:.1g}.",
        Advice(Remedy.RESTATE_CONSTRAINTS),
    )


def judge_violation(local: Neighbourhood) -> Verdict | None:
    """The verdict on an infeasible point, which says whether feasible ones exist; None if it is feasible."""
    evaluator, point = local.evaluator, local.point
    amounts = violations(point.constraints, evaluator.rows.equality)
    violated = amounts > tolerances(np.abs(local.active.jacobian * local.scales).max(axis=1, initial=0.0))
    outside = local.scaled_norm(point.x - evaluator.problem.bounds.clip(point.x))
    if not violated.any() and outside <= _BOUND_TOLERANCE:
        return None
    worst = evaluator.rows.labels[int(np.argmax(amounts * violated))] if violated.any() else "a bound"
    violation = f"{worst} is violated by {max(amounts[violated], default=evaluator.violation(point)):.3g}"
    derivatives = Derivatives(evaluator, local.candidate.origin.x, Differencing(), local.exact)
    x = nearest_feasible(derivatives, point.x, local.scales)
    origin = local.candidate.origin.x
    if x is None and local.scaled_norm(origin - point.x) > FAR:
        # The run itself may have strayed into a local minimum of the violation.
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
