"""Following a minimum as a quantity changes, for PROFILE and SWEEP: what counts as an answer, and the next start."""

from collections.abc import Sequence

from interopt.engine.run import Run
from interopt.engine.uncertainty.estimates import HeldMinimum
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector

# A point meets the constraints if none is violated by more, as in the verdict.
FEASIBLE = 1e-6


def held_minimum(run: Run, value: float) -> HeldMinimum | None:
    """Where a run with the quantity at this value has ended; None unless that point is feasible and f has a value."""
    point, outcome = run.state.point, run.termination.verdict.outcome
    if outcome == Outcome.ERROR or (outcome != Outcome.MINIMUM and run.evaluator.violation(point) > FEASIBLE):
        return None
    return HeldMinimum(value, point.objective, point.x, outcome == Outcome.MINIMUM)


def predicted_starts(known: Sequence[HeldMinimum], value: float, tangent: Vector | None = None) -> list[Vector]:
    """Starts for another value, the best first: on the line through the two nearest answers, and the nearest itself.

    `tangent` is how x changes with the value, for as long as only one answer is known.
    """
    nearest, *others = sorted(known, key=lambda each: abs(each.value - value))
    if others:
        tangent = (others[0].x - nearest.x) / (others[0].value - nearest.value)
    return [nearest.x] if tangent is None else [nearest.x + (value - nearest.value) * tangent, nearest.x]
