"""Quadratic models of the ground, from gradients or from values alone."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.verdict.neighbourhood import Ground
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm

MOST_DOUBT = 0.5
_GRADIENT_STEP = 1e-7
_SHORTEST, _LONGEST = 1e-11, 0.1


class Model(NamedTuple):
    """The rise after the move `moves @ z` is about slopes·z + z·curvatures·z / 2.

    A curvature below `floor` cannot be told from none; nor can an eigenvalue below `doubt`, once the
    diagonal is scaled to 1.
    """

    moves: Matrix
    slopes: Vector
    curvatures: Matrix
    floor: float
    doubt: float


class Section(NamedTuple):
    """A parabola along one move: its first and second difference, and the rise at the end of the move."""

    move: Vector
    slope: float
    bend: float
    rise: float


class Unmeasurable(Exception):
    """The ground is undefined or too rough for this kind of model."""


def gradient_change(ground: Ground, direction: Vector) -> Vector:
    """The Hessian of the Lagrangian times a direction, from one more gradient."""
    here = ground.slope_at()
    step = (_GRADIENT_STEP if ground.exact else 1e-4) / ground.length(direction)
    for factor in (1.0, -1.0, 0.1, -0.01):
        there = ground.slope_at(factor * step * direction)
        if here is not None and there is not None:
            return (there - here) / (factor * step)
    raise Unmeasurable


def by_gradients(ground: Ground, directions: Matrix, changes: Matrix | None = None) -> Model:
    """`changes` holds `gradient_change` of each direction, if that is known already."""
    lengths = np.abs(directions / ground.sizes[:, None]).max(axis=0)
    moves = directions / lengths
    if changes is None:
        changes = np.column_stack([gradient_change(ground, direction) for direction in directions.T])
    curvatures, slope = moves.T @ (changes / lengths), ground.slope_at()
    if slope is None or not all_finite(curvatures):
        raise Unmeasurable
    floor = 1e5 * ground.noise
    units = np.sqrt(np.maximum(np.abs(np.diag(curvatures)), floor))
    # A true Hessian is symmetric, so the asymmetry measures the error.
    error = float(np.abs((curvatures - curvatures.T) / units / units[:, None]).max())
    return Model(moves, moves.T @ slope, (curvatures + curvatures.T) / 2, floor, min(max(1e-6, 3 * error), MOST_DOUBT))


def by_values(ground: Ground, directions: Matrix) -> Model:
    sections = [section(ground, direction) for direction in directions.T]
    curvatures = np.diag([each.bend for each in sections])
    for row, one in enumerate(sections):
        for column, other in enumerate(sections[:row]):
            curvatures[row, column] = curvatures[column, row] = cross_bend(ground, one, other)
    moves = np.column_stack([each.move for each in sections])
    return Model(moves, np.array([each.slope for each in sections]), curvatures, 1e3 * ground.noise, 0.02)


def cross_bend(ground: Ground, one: Section, other: Section) -> float:
    for first, second in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
        rise = ground.rise(first * one.move + second * other.move)
        if rise < math.inf:
            apart = first * one.slope + second * other.slope + (one.bend + other.bend) / 2
            return first * second * (rise - apart)
    raise Unmeasurable


def section(ground: Ground, direction: Vector) -> Section:
    """The shortest move that bends well above the noise: a longer one would mistake a curved valley's
    wall for the floor's curvature, and so hide the slope along it."""
    target = max(1e4 * ground.noise, 1e-11 * abs(ground.f))
    # The method's own directions have curvature 1; for any other, this is merely a first guess.
    length = math.sqrt(target) * ground.length(direction)
    length = min(max(length, 1e-8), 1e-3)
    unit, found = ground.unit(direction), None
    too_short, too_long = 0.0, math.inf
    for _ in range(10):
        latest = _parabola(ground, length * unit)
        bend = math.inf if latest is None else abs(latest.bend)
        found = latest or found
        if bend > 1e3 * target and length > _SHORTEST:
            too_long = length
            length = max(length * max(math.sqrt(10 * target / bend), 1e-3 if latest else 0.2), _SHORTEST)
        elif latest and bend < target / 10 and length < _LONGEST:
            too_short = length
            length = min(length * min(math.sqrt(3 * target / max(bend, ground.noise)), 100), _LONGEST)
        else:
            break
        if not too_short < length < too_long:
            length = math.sqrt(too_short * too_long)
        if too_long < 2 * too_short:
            break
    if found is None:
        raise Unmeasurable
    return found


def _parabola(ground: Ground, move: Vector) -> Section | None:
    ahead, behind = ground.rise(move), ground.rise(-move)
    if max(ahead, behind) < math.inf:
        return Section(move, (ahead - behind) / 2, ahead + behind, ahead)
    if behind < ahead:
        move, ahead = -move, behind
    further = ground.rise(2 * move) if ahead < math.inf else math.inf
    return Section(move, 2 * ahead - further / 2, further - 2 * ahead, ahead) if further < math.inf else None


def krylov_directions(ground: Ground, count: int) -> tuple[Matrix, Matrix]:
    """For many variables: the few directions that matter most, with their `gradient_change`.

    They grow from the gradient and the run's trend, to find a slope, and from a random direction, to
    find a saddle.
    """
    free = ~ground.active.at_bound
    basis = ground.directions() if ground.case.shape is not None or ground.active.rows.any() else None
    # Units that differ widely are better than none; units that differ by chance only spoil the spectrum.
    sizes = free * np.where(ground.sizes.max() > 100 * np.median(ground.sizes), ground.sizes, np.median(ground.sizes))

    def reduced(slope: Vector) -> Vector:
        return slope * sizes if basis is None else basis.T @ slope

    slope = ground.slope_at()
    if slope is None:
        raise Unmeasurable
    waiting = [reduced(slope), reduced(ground.random.standard_normal(len(slope)) / ground.sizes)]
    if basis is None and ground.case.trend is not None:
        waiting.append(free * ground.case.trend / np.where(free, sizes, 1.0))
    found: list[Vector] = []
    directions, changes = [], []
    while waiting and len(found) < count:
        candidate = waiting.pop(0)
        candidate = candidate / (norm(candidate) or 1.0)
        for earlier in found * 2:
            candidate = candidate - (candidate @ earlier) * earlier
        if norm(candidate) > 1e-5:
            found.append(candidate / norm(candidate))
            directions.append(found[-1] * sizes if basis is None else basis @ found[-1])
            changes.append(gradient_change(ground, directions[-1]))
            waiting.append(reduced(changes[-1]))
    return np.column_stack(directions), np.column_stack(changes)
