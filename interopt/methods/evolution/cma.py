"""Hansen and Ostermeier's covariance matrix adaptation evolution strategy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from interopt.methods.base import Handles, Progress
from interopt.methods.beliefs import Ellipsoid, Points, Shape, Trials
from interopt.methods.evolution.distribution import LARGEST_AXIS_RATIO, Distribution, usual_population
from interopt.methods.evolution.folding import Folding
from interopt.methods.evolution.lagrangian import Lagrangian
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.standing import NEARLY_FEASIBLE, best_of, standing
from interopt.methods.tools import Constraints, Tools, Traits
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import EPSILON, Matrix, Vector

SPREAD = Parameter("SPREAD", 0.25, "the first standard deviation, as a share of each variable's range or size", 0)
POPULATION = Parameter("POPULATION", 0, "the points of a generation, at least 4; 0 for 4 + 3 ln n", 0, 100_000)
_SMALLEST_POPULATION = 4
# The spread of a fresh start at a verdict's lower point, as a share of the first.
_RESUMED_SPREAD = 0.01
_MOST_RETRIES = 5
# Equal values show convergence only within this share of the variables' scales. Further apart they may be a plateau.
_NARROW = 1e-3
# The scatter of a converged generation, in multiples of TOL; and the duality gap, in multiples of that.
_CLOSE = 100
# On a plateau sigma grows by this factor, for at most so many generations in a row.
_WIDENING, _MOST_LEVEL_GENERATIONS = 1.5, 8
# It has stagnated once neither its values nor its spread have set a record for so many generations, and so many more
# for each variable and point of a generation, since a small population learns slowly.
_PATIENCE, _PATIENCE_EACH = 40, 60


@dataclass(frozen=True, eq=False)
class CMAState(SelfTerminatingState):
    """`point` is the best so far. The distribution is over the space that `Folding` takes into the bounds."""

    distribution: Distribution
    population: int
    lagrangian: Lagrangian | None = None
    # Of the last generation: its best point, and by how much its median point was worse.
    leader: Point | None = None
    scatter: float = math.inf
    # The lowest median and the smallest spread so far, and the generations since either fell.
    records: tuple[float, float] = (math.inf, math.inf)
    since_record: int = 0
    level_generations: int = 0


def first_state(point: Point, mean: Vector, units: Vector, sigma: float, population: int, tools: Tools) -> CMAState:
    """`point` is the one to beat."""
    return CMAState(point, Distribution.round(Folding(tools.bounds, units).unfolded(mean), units, sigma), population)


def centre_of(state: CMAState, tools: Tools) -> Vector:
    """The mean, within the bounds."""
    return Folding(tools.bounds, state.distribution.units).folded(state.distribution.mean)


class EvolutionStrategy(SelfTerminatingMethod[CMAState]):
    """Hansen and Ostermeier's covariance matrix adaptation. An iteration draws a generation of points from a normal
    distribution, moves its mean to the better half, stretches it along the steps that did well, and shrinks it along
    those that did badly. Only the order of the values counts, so kinks, steps and ripples do little harm, and a large
    POPULATION sees past small wells. It needs some hundreds of calls for each variable. Workers share a generation,
    and SET SEED gives other draws. Points are folded into the bounds, and ranked by an augmented Lagrangian where there
    are other constraints. The run stands on the best point so far.
    """

    name = "CMA-ES"
    summary = "evolution strategy, for rugged functions"
    parameters = (TOLERANCE, SPREAD, POPULATION)
    needs = (Traits, Constraints)
    handles = Handles.EVERYTHING
    uses_gradient = False
    uses_line_search = False
    keeps_matrix = True
    keeps_points = True

    def start(self, point: Point, tools: Tools) -> CMAState:
        widths = tools.bounds.upper - tools.bounds.lower
        units = np.where(widths < math.inf, widths, tools.scales(point.x))
        population = max(tools.value_of(POPULATION) or usual_population(len(units)), _SMALLEST_POPULATION)
        return first_state(point, point.x, units, tools.value_of(SPREAD), population, tools)

    def progress(self, before: CMAState, after: CMAState) -> Progress:
        return Progress.SETTLED if after.is_settled else Progress.WORKING

    def step(self, state: CMAState, tools: Tools) -> CMAState:
        distribution, has_constraints = state.distribution, bool(len(state.point.constraints))
        random = tools.random(Point(distribution.mean, 0.0, 0.0), distribution.generation + distribution.sigma)
        normals = random.standard_normal((state.population, len(distribution.mean)))
        drawn = distribution.mean + normals @ distribution.factor.T
        # The multipliers are learnt from the constraints at the mean, which so joins the batch.
        drawn = np.vstack([drawn, distribution.mean]) if has_constraints else drawn
        xs = Folding(tools.bounds, distribution.units).folded(drawn)
        points = tools.at_each([x.copy() for x in xs])
        lagrangian = _next_lagrangian(state, points, tools) if has_constraints else None
        merits = _merits(points[: state.population], lagrangian, tools)
        order = _ranking(merits, xs[: state.population], state)
        leader, lowest, median = points[order[0]], float(merits[order[0]]), float(merits[order[len(order) // 2]])
        distribution, is_level = distribution.updated(normals[order]), lowest == median < math.inf
        if lowest == math.inf:
            distribution = distribution._replace(sigma=state.distribution.sigma / _WIDENING)
        elif is_level:
            distribution = distribution._replace(sigma=distribution.sigma * _WIDENING)
        records = min(median, state.records[0]), min(distribution.spread, state.records[1])
        after = CMAState(
            best_of([state.point, *points], tools),
            distribution,
            state.population,
            lagrangian,
            leader,
            median - lowest if median < math.inf else math.inf,
            records,
            (state.since_record + 1) * (records == state.records),
            (state.level_generations + 1) * is_level,
            retries=state.retries,
        )
        if not (_has_converged(state, after, tools) or _is_stuck(after)):
            return after
        return replace(after, point=best_of([after.point, leader], tools, NEARLY_FEASIBLE), is_settled=True)

    def resume(self, state: CMAState, verdict: Verdict, tools: Tools) -> CMAState | None:
        """A small distribution round the verdict's lower point, if it stopped short."""
        is_unfinished = (
            verdict.outcome in (Outcome.STALLED, Outcome.SADDLE) and verdict.stall_cause is not StallCause.NOISE
        )
        if not is_unfinished or verdict.lower is None or state.retries >= _MOST_RETRIES:
            return None
        point, units = verdict.lower, state.distribution.units
        sigma = tools.value_of(SPREAD) * _RESUMED_SPREAD ** (1 + state.retries / 2)
        return replace(first_state(point, point.x, units, sigma, state.population, tools), retries=state.retries + 1)

    def diagnostics(self, state: CMAState) -> dict[str, float]:
        distribution = state.distribution
        return {"SPREAD": distribution.spread, "AXIS RATIO": distribution.axis_ratio, "POPULATION": state.population}

    def geometry(self, state: CMAState, tools: Tools) -> list[Shape]:
        distribution, centre = state.distribution, centre_of(state, tools)
        # Beyond a bound the folding mirrors that variable.
        ahead = Folding(tools.bounds, distribution.units).folded(distribution.mean + 1e-6 * distribution.units)
        signs = np.where(ahead < centre, -1.0, 1.0)
        return [
            Ellipsoid("sampling (2σ)", centre, 2 * signs[:, None] * distribution.factor),
            Points("mean", centre[None]),
        ]

    def explain(self, before: CMAState, after: CMAState, trials: Trials, tools: Tools) -> list[str]:
        assert after.leader is not None
        if after.leader.f == math.inf:
            return [
                f"None of the {after.population} points that it drew had a value, so it drew back towards the best."
            ]
        by = " by f with the constraints weighed in" if after.lagrangian else ""
        drawn = (
            f"It drew {after.population} points round its mean, and moved the mean to the better half{by}. "
            f"The best of them has f = {trials.value(after.leader)}."
        )
        old, new = before.distribution.spread, after.distribution.spread
        if after.level_generations:
            cause = "Half of them had the same value"
        elif after.distribution.sigma > before.distribution.sigma:
            cause = "Its latest moves point the same way"
        else:
            cause = "Its latest moves partly cancel"
        change = after.distribution.sigma / before.distribution.sigma
        return [
            drawn,
            f"{cause}, so it scaled its steps by {change:.3g}. With the change of shape, the spread went from "
            f"{old:.3g} to {new:.3g}, and the longest axis is {after.distribution.axis_ratio:.3g} times the shortest.",
        ]


def _next_lagrangian(state: CMAState, points: list[Point], tools: Tools) -> Lagrangian | None:
    """The last of the points is at the mean. There is none until two points have had a value."""
    if state.lagrangian is None:
        defined = [point for point in reversed(points) if point.f < math.inf]
        return Lagrangian.balanced(defined) if len(defined) > 1 else None
    if points[-1].f == math.inf:
        return state.lagrangian
    return state.lagrangian.updated(points[-1], tools.use(Constraints).equality)


def _merits(points: list[Point], lagrangian: Lagrangian | None, tools: Tools) -> Vector:
    values = np.array([point.f for point in points])
    if lagrangian is None:
        return values
    constraints = np.array([point.constraints for point in points])
    merits = lagrangian.merits(values, constraints, tools.use(Constraints).equality)
    return np.where(np.isfinite(merits), merits, math.inf)


def _ranking(merits: Vector, xs: Matrix, state: CMAState) -> list[int]:
    """The best first. Of those without a value, the nearest to the best point is the likeliest to lead back to one."""
    if merits.max() < math.inf:
        return list(merits.argsort(kind="stable").tolist())
    distances = np.linalg.norm((xs - state.point.x) / state.distribution.units, axis=1)
    return list(np.lexsort((distances, merits)).tolist())


def _has_converged(before: CMAState, after: CMAState, tools: Tools) -> bool:
    leader, scatter = after.leader, max(before.scatter, after.scatter)
    if leader is None or scatter == math.inf:
        return False
    deviations = after.distribution.deviations
    if (deviations > _NARROW * np.maximum(tools.scales(leader.x), _NARROW * after.distribution.units)).any():
        return False
    # A verdict gains the last digits only where no constraint or bound is active, so they are not left to it.
    decrease = abs(tools.use(Traits).first_value - leader.f)
    allowed = _CLOSE * tools.value_of(TOLERANCE) * max(abs(leader.f), decrease)
    is_close = scatter <= allowed
    if after.lagrangian:
        # Multipliers that are still too large hold the points off their constraints, at this cost in f.
        gap = float(np.abs(after.lagrangian.multipliers * leader.constraints).sum())
        is_close = is_close and gap <= _CLOSE * allowed
    return is_close and not standing(leader, tools)[0] and has_converged(10 * scatter, deviations, leader, tools)


def _is_stuck(state: CMAState) -> bool:
    distribution = state.distribution
    return (
        state.since_record > _PATIENCE + _PATIENCE_EACH * len(distribution.mean) / state.population
        or state.level_generations > _MOST_LEVEL_GENERATIONS
        or not distribution.axis_ratio < LARGEST_AXIS_RATIO
        or bool((distribution.deviations <= 4 * EPSILON * np.abs(distribution.mean)).all())
    )
