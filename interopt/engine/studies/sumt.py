"""The path of a penalty's minima as R falls: Fiacco and McCormick 1968, §8.1 and §8.4."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.divergence import FAR_AT_THE_END, how_far
from interopt.engine.penalties.weighted import Weighted
from interopt.engine.restoration import MARGINS, nearest_feasible
from interopt.engine.run import Run
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.numerics.scales import variable_scales

DEFAULT_FACTOR = 10.0
_HIGHEST_DEGREE = 3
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
    assert isinstance(penalty, Weighted)
    return PenalizedMinimum(penalty.r, point.x, point.objective, penalty.gap(point))


@np.errstate(all="ignore")
def extrapolated(minima: list[PenalizedMinimum], r: float, exponent: float) -> tuple[Vector, float]:
    """x and the objective at another R, by the polynomial in R^exponent through the latest minima (8.59)."""
    latest = minima[-_HIGHEST_DEGREE - 1 :]
    nodes, place = [(each.r / latest[-1].r) ** exponent for each in latest], (r / latest[-1].r) ** exponent
    weights = [math.prod((place - other) / (node - other) for other in nodes if other != node) for node in nodes]
    # Differences from the last minimum keep the digits by which a tiny R holds x off a wall.
    values = np.array([np.append(each.x, each.objective) for each in latest])
    estimate = values[-1] + np.array(weights) @ (values - values[-1])
    return estimate[:-1], float(estimate[-1])


def move_to_next_minimum(run: Run, minima: list[PenalizedMinimum]) -> None:
    """To where the earlier minima say that the one for the run's R lies. A lower degree is tried if that is worse."""
    penalty = run.penalty
    assert isinstance(penalty, Weighted)
    for count in sorted({len(minima), min(len(minima), 2)} - {0, 1}, reverse=True):
        if run.move_to(extrapolated(minima[-count:], penalty.r, penalty.path_exponent)[0]):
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
    return minimum.r < _LEAST_WEIGHT or (minimum.gap <= allowed * level and run.row.violation <= 1e-6)


def has_run_off(run: Run) -> bool:
    """Outside the constraints f may fall faster than a penalty with too large an R rises."""
    return run.row.violation > 0 and how_far(run.state.point, run.origin) >= FAR_AT_THE_END


def first_weight(run: Run) -> float:
    """A power of ten: such that a barrier adds about as much as f varies, and no outer constraint gives way much."""
    tools, evaluator, point = run.toolbox(), run.evaluator, run.state.point
    penalty, scales = tools.penalty, variable_scales(point.x, run.origin.x)
    assert isinstance(penalty, Weighted)
    with evaluator.uncounted(), np.errstate(all="ignore"):
        if not penalty.admits(point.x, point.constraints):
            x = nearest_feasible(tools.derivatives, point.x, scales, MARGINS[0])
            point = point if x is None else evaluator.point(x)
        point = tools.derivatives.add_to(point)
        assert point.objective_gradient is not None
        variation = float(np.abs(point.objective_gradient) @ scales) or abs(point.objective) or 1.0
        steepness = np.abs(penalty.row_jacobian(point)) @ scales
        # A start that hugs a wall says nothing about the room beyond it.
        rows = np.maximum(penalty.rows(point.x, point.constraints), steepness / 10)
        penalty.penalty_state, weights = (1.0,), []
        if penalty.barred.any():
            weights.append(variation / 10 / np.abs(penalty.terms(rows).slopes * rows)[penalty.barred].sum())
        if (outer := steepness[~penalty.barred & (steepness > 0)]).size:
            weights.append((float(np.median(outer)) ** 2 / variation / 30) ** (1 / penalty.path_exponent))
    weight = min(weights, default=1.0)
    return float(f"1e{round(math.log10(weight))}") if 0 < weight < math.inf else 1.0


def next_weight(r: float, factor: float) -> float:
    return float(f"{r / factor:.12g}")
