"""The verdict on a point that violates its constraints."""

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.restoration import nearest_feasible
from interopt.engine.verdict.neighbourhood import Ground
from interopt.methods.point import shortfalls
from interopt.methods.verdict import Finding, Outcome
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import typical_sizes


def tolerances(steepness: Vector) -> Vector:
    """A row holds if it is met to 1e-6, x is within 1e-6 of meeting it, or doubles allow no better."""
    return np.maximum(1e-6 * np.minimum(1.0, np.where(steepness > 0, steepness, 1e-6)), 1e-13 * steepness)


def judge_leeway(ground: Ground) -> Finding | None:
    """A finding if a violation that `tolerances` lets pass is still too much for a minimum."""
    active, values = ground.active, ground.point.constraints
    missing = shortfalls(values, ground.gate.rows.equality)
    if (missing > np.fmax(1.0, 1e-6 * np.abs(ground.case.origin.constraints))).any():
        return Finding(
            Outcome.STALLED,
            f"The constraints are so steep here that rounding alone leaves them violated by {missing.max():.3g}.",
            "Bound the variables, or rescale the constraints.",
        )
    # Where constraints nearly repeat each other, a tiny violation can hide a long way to go.
    worth = float(np.abs(active.multipliers) @ missing)
    if worth <= max(1e-4 * abs(ground.f), 1e-6 * ground.fall):
        return None
    if ground.length(active.correction(np.sign(values) * missing)) <= 1e-5:
        return None
    return Finding(
        Outcome.STALLED,
        f"The constraints hold to {missing.max():.1g}, but are so nearly dependent here that meeting them exactly "
        f"would change f by about {worth:.1g}.",
        "State them so that none nearly repeats the others, or FIX the variables that they pin down.",
    )


def judge_violation(ground: Ground) -> Finding | None:
    """None if the point is feasible."""
    gate, point = ground.gate, ground.point
    missing = shortfalls(point.constraints, gate.rows.equality)
    violated = missing > tolerances(np.abs(ground.active.jacobian * ground.sizes).max(axis=1, initial=0.0))
    outside = ground.length(point.x - gate.problem.bounds.clip(point.x))
    if not violated.any() and outside <= 1e-7:
        return None
    worst = gate.rows.labels[int(np.argmax(missing * violated))] if violated.any() else "a bound"
    violation = f"{worst} is violated by {max(missing[violated], default=gate.violation(point)):.3g}"
    derivatives = Derivatives(gate, ground.case.origin.x, Differencing(), ground.exact)
    x = nearest_feasible(derivatives, point.x, ground.sizes)
    origin = ground.case.origin.x
    if x is None and ground.length(origin - point.x) > 0.1:
        # The run itself may have strayed into a hollow of the violations.
        x = nearest_feasible(derivatives, origin, typical_sizes(origin, origin))
    if x is None:
        return Finding(
            Outcome.INFEASIBLE,
            f"No feasible point was found: {violation}, and no move from here meets all the constraints.",
            "Check whether the constraints contradict each other, or start elsewhere.",
        )
    return Finding(
        Outcome.STALLED,
        f"The point is not feasible yet: {violation}, though feasible points exist.",
        "SOLVE goes on from here.",
        lower=gate.point(x),
    )
