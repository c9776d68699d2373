"""Searches of one variable's whole range, through the best point.

They find in a few dozen calls what takes the other searches thousands, wherever a variable's best well does not depend
much on the others. Gaps are chosen as in the STEP method of Swarzberg, Seront and Bersini, and wells by parabolas.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.methods.global_search import descents
from interopt.methods.global_search.state import GlobalState, Search
from interopt.methods.standing import NEARLY_FEASIBLE, best_of, standing
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector

# A scan makes a batch across the range, and then so many rounds of smaller ones. Up to half of each go to wells.
_FIRST_BATCH, _ROUNDS, _BATCH = 16, 8, 6
CALLS_OF_A_SCAN = _FIRST_BATCH + _ROUNDS * _BATCH
# As shares of the range: a well is located well enough within the first, and a shorter gain is within the same well.
_LOCATED, _SAME_WELL = 1e-4, 1e-3
# A gap is ranked by what it would take to beat the best value by this share of the typical rise. With none, the gaps
# beside the best point would always come first.
_WANTED_GAIN = 0.01


def variable_of(state: GlobalState) -> int:
    """That of the latest scan."""
    return (state.tallies[Search.SCAN].begun - 1) % len(state.point.x)


def is_follow_up_due(state: GlobalState) -> bool:
    """Whether each variable has had its turn, and a local run should let them settle together."""
    return state.has_scan_gained and variable_of(state) == len(state.point.x) - 1


def followed_up(state: GlobalState, tools: Tools) -> GlobalState:
    return descents.descended(replace(state, has_scan_gained=False), Search.SCAN, state.point, tools)


def scanned(state: GlobalState, random: "np.random.Generator", tools: Tools) -> GlobalState:
    index, base = variable_of(state), state.point
    here = float(base.x[index])
    low, high = min(float(state.region.lower[index]), here), max(float(state.region.upper[index]), here)
    points, values = [base], {here: math.inf if standing(base, tools, NEARLY_FEASIBLE)[0] else base.f}
    places = (low + (high - low) * (np.arange(_FIRST_BATCH) + random.random(_FIRST_BATCH)) / _FIRST_BATCH).tolist()
    for _ in range(1 + _ROUNDS):
        is_scanned = np.arange(len(base.x)) == index
        batch = tools.at_each([np.where(is_scanned, place, base.x) for place in places])
        points += batch
        for place, point in zip(places, batch, strict=True):
            values[place] = math.inf if standing(point, tools, NEARLY_FEASIBLE)[0] else point.f
        known = np.array(sorted(values.items()))
        if not (places := [each for each in _next_places(known[:, 0], known[:, 1], low, high) if each not in values]):
            break
    best = best_of(points, tools, NEARLY_FEASIBLE)
    has_gained = bool(abs(best.x[index] - here) > _SAME_WELL * (high - low))
    return replace(
        state,
        point=best,
        has_descended=False,
        fruitless_scans=0 if has_gained else state.fruitless_scans + 1,
        has_scan_gained=state.has_scan_gained or has_gained,
    )


def _next_places(places: Vector, values: Vector, low: float, high: float) -> list[float]:
    """The bottoms of the most promising wells, and the middles of the most promising gaps. `places` rise."""
    defined = values[values < math.inf]
    if not len(defined):
        return []
    rises = np.minimum(values, defined.max()) - defined.min()
    found = _well_bottoms(places, rises, _LOCATED * (high - low))[: _BATCH // 2]
    # The root of the curvature of a parabola through a gap's ends that reaches the wanted value between them.
    roots = np.concatenate([[0.0], np.sqrt(rises + _WANTED_GAIN * (float(rises.mean()) or 1.0)), [0.0]])
    ends = np.concatenate([[low], places, [high]])
    easiest = np.argsort((roots[:-1] + roots[1:]) / np.diff(ends))[: _BATCH - len(found)]
    return list(dict.fromkeys(found + (ends[easiest] / 2 + ends[easiest + 1] / 2).tolist()))


def _well_bottoms(places: Vector, rises: Vector, least_shift: float) -> list[float]:
    """The vertices of the parabolas through each point that is below its neighbours, the lowest first."""
    gaps = np.diff(places)
    slopes = np.diff(rises) / gaps
    curvatures = np.diff(slopes) / (gaps[:-1] + gaps[1:])
    slopes_there = slopes[:-1] + curvatures * gaps[:-1]
    shifts = -slopes_there / (2 * curvatures)
    wells = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & (np.abs(shifts) > least_shift))
    lowest_first = wells[np.argsort((rises[1:-1] + slopes_there * shifts / 2)[wells])]
    return list((places[1:-1] + shifts)[lowest_first].tolist())
