"""An iteration on an f that a person measures: few readings, much noise, and settings that can be dialled.

Steps too small to show above the noise teach nothing here. So the region stays wide, and each setting is
the one that could well be the best (the lowest confidence bound).
"""

import math
from dataclasses import replace

import numpy as np

from interopt.methods.tools import Constraints, Tools
from interopt.methods.trust.descent import best_row, descent, merits
from interopt.methods.trust.learning import relearnt_sizes
from interopt.methods.trust.models import Models
from interopt.methods.trust.parameters import RADIUS
from interopt.methods.trust.state import DESCENT, DESIGN, START, TrustState
from interopt.numerics.arrays import Matrix, Vector, norm
from interopt.numerics.bounds import Bounds

# A dial has at least so many marks from the middle of the region to its edge. The design uses a coarser one.
_MARKS, _DESIGN_MARKS = 10, 4
# The design is the most spread of so many Latin hypercubes, and a setting the best of so many candidates.
_HYPERCUBES, _CANDIDATES = 50, 200
# The noise is first taken to be this share of the readings' spread. The fit then corrects it, so often at each step.
_FIRST_NOISE, _REFITS = 0.3, 2
# How many standard deviations below its fitted value a setting could well be.
_HOPE = 1.5
# In standard deviations of the noise: the change across the region that it is kept between, and a gain worth having.
_LEAST_SIGNAL, _MOST_SIGNAL, _WORTHWHILE = 3.0, 12.0, 0.25
# The radius changes by this factor, and stays above this share of a unit, where dials have about four digits.
_RESIZING, _LEAST_RADIUS = 1.3, 0.01
# A step of this share of the radius has been stopped by the region, and not by the models.
AT_EDGE = 0.9
# It ends after so many times n + 1 settings in a row that had no hope of a worthwhile gain.
_PATIENCE = 3


def dialled(xs: Matrix, state: TrustState, bounds: Bounds, marks: int = _MARKS) -> Matrix:
    """The nearest settings that are a bound, or a multiple of 1, 2 or 5 times a power of ten."""
    finest = np.minimum(state.half_widths, (bounds.upper - bounds.lower) / 2) / marks
    decades = 10.0 ** np.floor(np.log10(finest))
    steps = decades * np.select([finest >= 5 * decades, finest >= 2 * decades], [5.0, 2.0], 1.0)
    rounded = np.reshape([float(f"{each:.14g}") + 0.0 for each in (np.rint(xs / steps) * steps).flat], xs.shape)
    return bounds.clip(np.where((xs <= bounds.lower) | (xs >= bounds.upper), xs, rounded))


def next_state(state: TrustState, tools: Tools, batch: int) -> TrustState:
    wanted = _design_left(state)
    if wanted > 0 and (xs := _untried(_design(state, tools), state)[: min(wanted, batch)]):
        return replace(state.with_calls(tools.at_each(xs)), purpose=DESIGN)
    return _after_best_hopes(_with_first_fit(state, tools), tools, batch)


def fitted(state: TrustState, tools: Tools) -> TrustState:
    """The state with its models as soon as the design is complete, which is an iteration before they are used."""
    return _with_first_fit(state, tools) if state.is_measured and _design_left(state) <= 0 else state


def _design_left(state: TrustState) -> int:
    return 2 * len(state.point.x) + 3 - len(state.xs)


def _with_first_fit(state: TrustState, tools: Tools) -> TrustState:
    if state.purpose not in (START, DESIGN):
        return state
    levels = np.zeros_like(state.noise)
    levels[0, 0] = _FIRST_NOISE * state.outputs[:, 0].std()
    state = replace(state, noise=levels)
    return _refitted(state.centred_on(best_row(state.outputs, tools.use(Constraints).equality)), tools)


def _untried(xs: Matrix, state: TrustState) -> list[Vector]:
    return list({x.tobytes(): x for x in xs if not state.has_tried(x)}.values())


def _design(state: TrustState, tools: Tools) -> Matrix:
    """A Latin hypercube across the bounds, or round the point where there are none; then spares, for failures.

    The point stays put meanwhile, so each iteration finds the same design.
    """
    bounds, x, random = tools.bounds, state.point.x, tools.random(state.point)
    is_bounded = np.isfinite(bounds.upper - bounds.lower)
    low = np.where(is_bounded, bounds.lower, bounds.clip(x - state.half_widths))
    high = np.where(is_bounded, bounds.upper, bounds.clip(x + state.half_widths))
    count = 2 * len(x) + 2
    levels = np.broadcast_to((np.arange(count)[:, None] + 0.5) / count, (_HYPERCUBES, count, len(x)))
    cubes = random.permuted(levels, axis=1)

    def least_gap(cube: Matrix) -> float:
        gaps = np.linalg.norm(np.vstack([(x - low) / (high - low), cube])[:, None] - cube, axis=2)
        return float(np.sort(gaps, axis=None)[count])

    return dialled(low + np.vstack([max(cubes, key=least_gap), cubes[0]]) * (high - low), state, bounds, _DESIGN_MARKS)


def _refitted(state: TrustState, tools: Tools) -> TrustState:
    """The state at the setting, among those measured, whose fitted value is best."""
    for _ in range(_REFITS):
        models = Models(state)
        state = relearnt_sizes(models)
        state = state.centred_on(int(models.used[best_row(models.smoothed(), tools.use(Constraints).equality)]))
    return state


def _after_best_hopes(state: TrustState, tools: Tools, batch: int) -> TrustState:
    models, bounds, equality = Models(state), tools.bounds, tools.use(Constraints).equality
    step, random = descent(models, bounds, equality, models.reach), tools.random(state.point, len(state.xs))
    directions = random.normal(size=(_CANDIDATES, len(step.z)))
    directions *= models.reach / np.linalg.norm(directions, axis=1, keepdims=True)
    spread = step.z + directions * random.random((_CANDIDATES, 1))
    spread *= models.reach / np.maximum(np.linalg.norm(spread, axis=1, keepdims=True), models.reach)
    xs = _untried(dialled(models.x(np.vstack([step.z, spread])), state, bounds), state)
    if not xs:
        return replace(state, is_settled=True)
    zs = models.z(np.array(xs))
    values = merits(models.rises(np.vstack([0 * step.z, zs])), step.weights, equality)
    gains, doubts, error = values[0] - values[1:], models.deviations(zs, of_change=True)[:, 0], models.errors[0]
    signal = float(np.percentile(np.abs(gains), 75) / error)
    growth = _growth(state, signal, norm(step.z) / models.reach, tools)
    hopes = gains + _HOPE * doubts
    is_idle = bool(hopes.max() <= _WORTHWHILE * error) and growth >= 1
    if is_idle and state.idle_calls >= _PATIENCE * (len(step.z) + 1):
        return replace(state, is_settled=True)
    chosen = _apart(hopes * _clearance(zs, models.z(state.failed), models.reach), zs, models.reach, batch)
    points = tools.at_each([xs[each] for each in chosen])
    after = replace(
        state.with_calls(points),
        radius=state.radius * growth,
        length=state.length * growth,
        amplitudes=state.amplitudes * growth**2,
        idle_calls=(state.idle_calls + len(points)) * is_idle,
        weights=step.weights,
        purpose=DESCENT,
        predicted=float(gains[chosen[0]]),
        achieved=float(models.smoothed()[0, 0] - points[0].f),
    )
    return _refitted(after, tools)


def _clearance(zs: Matrix, others: Matrix, reach: float) -> Vector:
    """For each row of `zs`, from 0 at one of the `others` to 1 at half the radius from them all."""
    return np.asarray(2 * np.linalg.norm(zs[:, None] - others, axis=2).min(axis=1, initial=reach / 2) / reach)


def _apart(hopes: Vector, zs: Matrix, reach: float, count: int) -> list[int]:
    """The indices of the highest hopes, but not of neighbours."""
    chosen = [int(hopes.argmax())]
    while len(chosen) < min(count, len(zs)):
        scores = (hopes - hopes.min() + 1e-300) * _clearance(zs, zs[chosen], reach)
        chosen.append(int(scores.argmax()))
    return chosen


def _growth(state: TrustState, signal: float, share_used: float, tools: Tools) -> float:
    """The factor of the radius: up if the noise drowns the region or the best lies beyond, down for a closer look."""
    has_shrunk = state.radius * math.sqrt(_RESIZING) < tools.value_of(RADIUS)
    is_open = not np.isfinite(tools.bounds.upper - tools.bounds.lower).all()
    if share_used > AT_EDGE:
        return _RESIZING if has_shrunk or is_open else 1.0
    if signal < _LEAST_SIGNAL and has_shrunk:
        return _RESIZING
    return 1 / _RESIZING if signal > _MOST_SIGNAL and share_used < 0.5 and state.radius > _LEAST_RADIUS else 1.0
