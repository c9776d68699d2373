"""Runs of CMA-ES, each with twice the population of the last, as in Auger and Hansen's IPOP."""

import math
from dataclasses import replace

import numpy as np

from interopt.methods.evolution import cma
from interopt.methods.evolution.distribution import usual_population
from interopt.methods.global_search import descents
from interopt.methods.global_search.state import Arrival, Descent, GlobalState, Search
from interopt.methods.point import Point
from interopt.methods.standing import NEARLY_FEASIBLE, best_of, standing
from interopt.methods.tools import Tools, Traits

STRATEGY = cma.EvolutionStrategy()
# A run is planned with so many generations, and so many more for each variable, and may have this share of the calls
# that are left. A population that these cannot pay for would be cut off before it had narrowed down.
_GENERATIONS, _GENERATIONS_EACH, _SHARE_OF_CALLS_LEFT = 40, 12, 0.6
# Larger populations see little more, and one generation would hold up a pause.
_MOST_DOUBLINGS = 7
# The first spread, as a share of the region: of the runs round the best point, and of those between them, which start
# anywhere in the middle part of the region.
_NEAR_SPREAD, _WIDE_SPREAD, _MIDDLE = 0.12, 0.2, 0.6
# A run is given up once a generation's best point is behind by so many times the generation's scatter.
_HOPELESS = 10.0
# At this spread a local run is tried, which on a smooth f gains the remaining digits for far fewer calls.
_NARROW = 1e-3
# f is smooth if that run's model predicts the height of a point of the generation to within this factor.
_PREDICTED = 2.0


def least_calls(size: int) -> float:
    """The fewest calls with which GLOBAL can afford a run."""
    return usual_population(size) * (_GENERATIONS + _GENERATIONS_EACH * size) / _SHARE_OF_CALLS_LEFT


def is_under_way(state: GlobalState) -> bool:
    return state.evolution is not None and (state.is_handing_over or not state.evolution.is_settled)


def begun(state: GlobalState, random: "np.random.Generator", tools: Tools) -> GlobalState:
    """The state after the first generation of a new run."""
    size, number = len(state.widths), state.tallies[Search.EVOLUTION].begun
    affordable = (state.stop_call - tools.use(Traits).calls_made) / least_calls(size)
    population = int(usual_population(size) * max(min(2 ** min(number, _MOST_DOUBLINGS), affordable), 1))
    mean, spread = state.point.x, _NEAR_SPREAD
    if not number % 2:
        mean, spread = state.region.lower + state.widths * (0.5 + _MIDDLE * (random.random(size) - 0.5)), _WIDE_SPREAD
    # Runs from the same point must not make the same draws, which are decided by the mean and the spread.
    spread *= random.uniform(0.9, 1.1)
    nothing_yet = Point(mean, math.inf, math.inf, state.point.constraints)
    evolution = cma.first_state(nothing_yet, mean, state.widths, spread, population, tools)
    return continued(replace(state, evolution=evolution), tools)


def continued(state: GlobalState, tools: Tools) -> GlobalState:
    """The state after a generation, or after the local run that a narrow one calls for."""
    before = state.evolution
    assert before is not None
    if state.is_handing_over:
        state = descents.descended(replace(state, is_handing_over=False), Search.EVOLUTION, before.point, tools)
        is_needless = before.leader is not None and _predicts(state.descent, before.leader)
        return replace(state, evolution=replace(before, is_settled=True)) if is_needless else state
    after = STRATEGY.step(before, tools)
    assert after.leader is not None
    point = best_of([state.point, after.point], tools, NEARLY_FEASIBLE)
    best, own = (standing(each, tools, NEARLY_FEASIBLE) for each in (point, after.point))
    if best < own and not best[0] and after.leader.f - _HOPELESS * max(before.scatter, after.scatter) > point.f:
        after = replace(after, is_settled=True)
    is_ripe = before.distribution.spread > _NARROW and (after.is_settled or after.distribution.spread <= _NARROW)
    is_ripe = is_ripe and after.point.f < math.inf
    return replace(state, point=point, evolution=after, is_handing_over=is_ripe, has_descended=False)


def _predicts(descent: Descent, point: Point) -> bool:
    """Whether the run has reached a minimum whose well accounts for f at the point."""
    run = descent.run
    if run is None or descent.arrival not in (Arrival.NEW_MINIMUM, Arrival.KNOWN_MINIMUM):
        return False
    if (factor := descents.AUTO.inverse_hessian_factor(run)) is None:
        return False
    whitened, height = np.linalg.lstsq(factor, point.x - run.point.x, rcond=None)[0], point.f - run.point.f
    return height / _PREDICTED < float(whitened @ whitened) / 2 < height * _PREDICTED
