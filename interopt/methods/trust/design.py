"""Calls that are made to learn: the first ones, and later those where the models know least."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from interopt.methods.point import Point
from interopt.methods.trust.models import Models
from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import Matrix, Vector, axis, norm, norm_inf
from interopt.numerics.bounds import Bounds

# Bounds further apart than so many sizes of their variable are a formality, and no guide to its scale.
_WIDEST_RANGE = 20.0
# A variable that starts on a bound of 0 has no size of its own, so a wider range is believed.
_WIDEST_FROM_ZERO = 1e4
# A start up to so many times smaller than both 1 and the median is small by accident, and gets that size instead.
_ACCIDENTAL = 300.0
# A direction is new if about this share of it lies outside the known ones.
_INDEPENDENT = 0.1
# How often a first step is halved if calls keep failing.
_MOST_HALVINGS = 12
# A first step that the bounds cut short goes this share of the way to them.
_INSIDE = 0.75
# Known points closer together than this share of the radius, as those of differences are, count as one.
_CROWDED = 1e-3


def first_units(x: Vector, scales: Vector, bounds: Bounds, *, is_measured: bool) -> Vector:
    """A unit for each variable: half the range between its bounds, or else its size."""
    ranges = bounds.upper - bounds.lower
    widest = np.where((x == 0) & (bounds.lower == 0), _WIDEST_FROM_ZERO, _WIDEST_RANGE * np.maximum(scales, 1.0))
    is_guide = np.isfinite(ranges) if is_measured else ranges <= widest
    usual = min(float(np.exp(np.median(np.log(scales)))), 1.0)
    return np.where(is_guide, ranges / 2, np.where(scales * _ACCIDENTAL > usual, np.maximum(scales, usual), scales))


def thinned(known: Sequence[Point], state: TrustState, bounds: Bounds) -> list[Point]:
    """Those of the points that are within the bounds and apart from the state's and each other, the lowest first."""
    kept: list[Point] = []
    xs, gaps = state.xs, _CROWDED * state.half_widths
    for point in sorted(known, key=lambda each: each.f):
        if bounds.contain(point.x) and (np.abs(xs - point.x) > gaps).any(axis=1).all():
            kept.append(point)
            xs = np.vstack([xs, point.x])
    return kept


def missing_axes(state: TrustState, bounds: Bounds) -> list[Vector]:
    """A step along each axis that the known points leave unexplored, so that the models have all their slopes."""
    size = len(state.point.x)
    known = np.zeros((0, size))

    def is_new(direction: Vector) -> bool:
        nonlocal known
        rest = direction - (known @ direction) @ known
        if norm(rest) <= _INDEPENDENT * norm(direction) / size**0.5:
            return False
        known = np.vstack([known, rest / norm(rest)])
        return True

    for move in np.linalg.solve(state.axes, (state.xs - state.point.x).T).T:
        if norm_inf(move) > state.radius / 2**_MOST_HALVINGS:
            is_new(move)
    steps = (_along_axis(state, index, bounds) for index in range(size) if is_new(axis(index, size)))
    return [x for x in steps if x is not None]


def _along_axis(state: TrustState, index: int, bounds: Bounds) -> Vector | None:
    """The first untried point within the bounds, either way along the axis and ever nearer."""
    x, move = state.point.x, state.radius * state.axes[:, index]
    move *= min(1.0, _INSIDE * max(bounds.max_step(x, move), bounds.max_step(x, -move)))
    trials = (x + sign * move / 2**each for each in range(_MOST_HALVINGS) for sign in (1, -1))
    return next((each for each in trials if bounds.contain(each) and not state.has_tried(each)), None)


class Rim(NamedTuple):
    """Points at the edge of the region, the most uncertain first, with the uncertainty of the change of f."""

    zs: Matrix
    doubts: Vector


def rim(models: Models, bounds: Bounds, reach: float) -> Rim:
    """Both ways along each principal axis of the slopes' uncertainty, within the bounds and away from failures."""
    directions = np.linalg.eigh(models.fit.slope_covariance())[1].T
    zs = reach * np.vstack([directions, -directions])
    if bounds.exist and not bounds.contain(xs := models.x(zs)):
        # In a corner the bounds may cut off all of those, but never both ways along a variable.
        moves = np.diag(models.state.half_widths)
        zs = models.z(bounds.clip(np.vstack([xs, models.centre + moves, models.centre - moves])))
        zs *= reach / np.maximum(np.linalg.norm(zs, axis=1, keepdims=True), reach)
        zs = zs[zs.any(axis=1)] if zs.any() else zs
    if len(models.state.failed):
        gaps = np.linalg.norm(zs[:, None] - models.z(models.state.failed), axis=2).min(axis=1)
        zs = zs[gaps >= min(reach / 2, gaps.max())]
    doubts = models.fit.deviation(zs, of_change=True)[:, 0]
    # Where both ways are as uncertain, downhill comes first.
    order = np.argsort(1e-3 * doubts.max() * np.sign(models.fit.mean(zs)[:, 0]) - doubts, kind="stable")
    return Rim(zs[order], doubts[order])


def companions(models: Models, bounds: Bounds, chosen: list[Vector], count: int) -> list[Vector]:
    """The z that are `chosen`, and more up to `count`: uncertain, and apart from each other."""
    layers = [rim(models, bounds, models.reach / 2**each) for each in range(1 + count // len(models.centre))]
    zs, doubts = np.vstack([each.zs for each in layers]), np.concatenate([each.doubts for each in layers])
    while len(chosen) < count:
        gaps = np.linalg.norm(zs[:, None] - np.array(chosen), axis=2).min(axis=1)
        # A point tells almost as much about the slope on the opposite side.
        mirrored = np.linalg.norm(zs[:, None] + np.array(chosen), axis=2).min(axis=1) + models.reach / 2
        chosen = [*chosen, zs[((doubts + 1e-3 * doubts.max()) * np.minimum(gaps, mirrored)).argmax()]]
    return chosen
