"""The verdict on a point that violates its constraints, from INTERIOR's search on the violations alone."""

import numpy as np

from interopt.engine.derivatives.lagrangian import SparseLagrangian
from interopt.engine.verdict.sparse.conditions import Conditions
from interopt.engine.verdict.thresholds import X_TOLERANCE
from interopt.errors import counted, listing
from interopt.methods.advice import Advice, Remedy
from interopt.methods.free_variables import FreeVariables
from interopt.methods.interior import convergence, restoration
from interopt.methods.interior.restoration import Finding
from interopt.methods.interior.scaled import ScaledProblem
from interopt.methods.interior.start import first_state
from interopt.methods.point import Point, violations
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Vector, norm_inf

_MOST_STEPS = 300
# The search begins as a warm start with this barrier weight would.
_BARRIER = 1e-7


def judge_violation(conditions: Conditions) -> Verdict | None:
    """None if the point is feasible."""
    evaluator, point = conditions.evaluator, conditions.candidate.point
    violated = conditions.violated(point.constraints)
    inside = evaluator.problem.bounds.clip(point.x)
    if not violated.any() and (inside == point.x).all():
        return None
    amounts = violations(point.constraints, conditions.equality) * violated
    worst = evaluator.rows.label(int(amounts.argmax())) if violated.any() else "a bound"
    violation = f"{worst} is violated by {norm_inf(amounts) or evaluator.violation(point):.3g}"
    if violated.sum() > 1:
        violation += f", the worst of {violated.sum():,}"
    end, finding = _least_violation(conditions, point if (inside == point.x).all() else evaluator.point(inside))
    if not conditions.violated(end.constraints).any():
        reason = f"The point is not feasible yet: {violation}, though feasible points exist."
        return Verdict(Outcome.STALLED, reason, Advice(Remedy.CONTINUE), lower=end)
    if finding is Finding.LEAST:
        reason = (
            f"No feasible point was found: {violation}, and a search on the violations alone ended at a local minimum "
            f"of them.{_held_back(conditions, end)}"
        )
        return Verdict(Outcome.INFEASIBLE, reason, Advice(Remedy.CHECK_CONSTRAINTS))
    reason = (
        f"The point is not feasible: {violation}. A search on the violations alone found neither a feasible point "
        "nor one where they are least."
    )
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.CHECK_CONSTRAINTS))


def _held_back(conditions: Conditions, end: Point) -> str:
    """The search spreads a conflict over many rows, so the bounds that it has reached say more than the worst row."""
    problem = conditions.evaluator.problem
    distances = np.minimum(end.x - problem.bounds.lower, problem.bounds.upper - end.x) / conditions.units
    names = [problem.label_of(index) for index in np.flatnonzero((distances < X_TOLERANCE) & ~conditions.fixed)]
    return f" There, bounds hold {counted(len(names), 'variable')}: {listing(names, most=4)}." if names else ""


def _least_violation(conditions: Conditions, point: Point) -> tuple[Point, Finding]:
    evaluator, free = conditions.evaluator, FreeVariables(conditions.evaluator.problem.bounds)
    if not len(free.bounds.lower):
        return point, Finding.LEAST
    if point.f == np.inf:
        return conditions.candidate.point, Finding.STUCK

    def at(x: Vector) -> Point:
        return free.for_method(evaluator.point(free.full_x(x)))

    lagrangian, units = (
        SparseLagrangian(evaluator, free, lambda: True, lambda point: point),
        free.free_part(conditions.units),
    )
    state = first_state(lagrangian, free.bounds, at, free.for_method(point), units, _BARRIER)
    problem, finding = ScaledProblem(lagrangian, free.bounds, at, state.scaling), Finding.MOVED
    state = restoration.begun(problem, state, np.inf)
    for _ in range(_MOST_STEPS):
        if finding is not Finding.MOVED or convergence.is_feasible(problem, state):
            break
        state, finding = restoration.restoring_step(problem, state)
    return free.from_method(state.point.without_derivatives()), finding
