"""The path of a penalty's minima as R falls: Fiacco and McCormick 1968, §8.1 and §8.4."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from interopt.engine.divergence import is_far
from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.feasibility.restoration import MARGINS, nearest_feasible
from interopt.engine.run import Run
from interopt.engine.stops import FEASIBILITY_TOLERANCE
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales

DEFAULT_FACTOR = 10.0
# Of the extrapolating polynomial. Higher ones amplify the error of each minimum.
_HIGHEST_DEGREE = 3
# SUMT ends at this R, or once the duality gap is below this share of f.
_LEAST_WEIGHT = 1e-40
_GAP = 1e-8


class PenalizedMinimum(NamedTuple):
    """Where the run for one R ended. `objective` is that of the minimized function."""

    r: float
    x: Vector
    objective: float
    gap: float


def minimum_of(run: Run) -> PenalizedMinimum:
    penalty, point = run.penalty, run.state.point
    return PenalizedMinimum(run.weight, point.x, point.objective, penalty.gap(point))


@np.errstate(all="ignore")
def extrapolated(minima: list[PenalizedMinimum], r: float, exponent: float) -> tuple[Vector, float]:
    """x and the objective at another R, by the polynomial in R^exponent through the latest minima (8.59)."""
    latest = minima[-_HIGHEST_DEGREE - 1 :]
    nodes, place = [(each.r / latest[-1].r) ** exponent for each in latest], (r / latest[-1].r) ** exponent
    weights = [math.prod((place - other) / (node - other) for other in nodes if other != node) for node in nodes]
    # Differences from the last minimum keep the digits by which a tiny R holds x off a boundary.
    values = np.array([np.append(each.x, each.objective) for each in latest])
    estimate = values[-1] + np.array(weights) @ (values - values[-1])
    return estimate[:-1], float(estimate[-1])


def move_to_next_minimum(run: Run, minima: list[PenalizedMinimum]) -> None:
    """Move the run to the minimum for its R, as extrapolated from earlier ones; by a lower degree if that is worse."""
    penalty = run.penalty
    for count in sorted({len(minima), min(len(minima), 2)} - {0, 1}, reverse=True):
        if run.move_to(extrapolated(minima[-count:], run.weight, penalty.path_exponent)[0]):
            break


@np.errstate(all="ignore")
def is_finished(run: Run) -> bool:
    """Whether the gap is closed, or a smaller R cannot help."""
    point, outcome = run.state.point, run.termination.verdict.outcome
    if outcome in (Outcome.INFEASIBLE, Outcome.ERROR, Outcome.UNBOUNDED) or run.penalty.apply(point).f == math.inf:
        return True
    minimum, total_decrease = minimum_of(run), abs(run.origin.objective - point.objective)
    level = max(abs(point.objective), 1e-4 * total_decrease)
    # The verdict knows whether the last digits of x are still wanted.
    allowed = _GAP if outcome == Outcome.MINIMUM else _GAP / 1e4
    return minimum.r < _LEAST_WEIGHT or (minimum.gap <= allowed * level and run.row.violation <= FEASIBILITY_TOLERANCE)


def has_run_off(run: Run) -> bool:
    """Whether the run has diverged outside the constraints, where f may fall faster than a weak penalty rises."""
    return run.row.violation > 0 and is_far(run.state.point, run.origin)


def first_weight(run: Run) -> float:
    """The run's present R, if the budget cannot pay for a better one."""
    objective, point = run.objective(), run.state.point
    with suppress(BudgetSpent), run.aside(), np.errstate(all="ignore"):
        scales = variable_scales(point.x, run.origin.x)
        if not objective.penalty.admits(point.x, point.constraints):
            x = nearest_feasible(objective.derivatives, point.x, scales, MARGINS[0])
            point = point if x is None else run.evaluator.point(x)
        return objective.penalty.first_weight(objective.derivatives.add_to(point), scales)
    return run.settings.penalty_weight


def next_weight(r: float, factor: float) -> float:
    return float(f"{r / factor:.12g}")
