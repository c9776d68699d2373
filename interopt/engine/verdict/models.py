"""Quadratic models of the ground, from gradients or from values alone."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm

LARGEST_ERROR_BOUND = 0.5
_GRADIENT_STEP = 1e-7
_SHORTEST, _LONGEST = 1e-11, 0.1


class QuadraticModel(NamedTuple):
    """The rise after the move `moves @ z` is about slopes·z + z·curvatures·z / 2.

    A curvature below `floor` cannot be told from none; nor can an eigenvalue below `error_bound`, once the
    diagonal is scaled to 1.
    """

    moves: Matrix
    slopes: Vector
    curvatures: Matrix
    floor: float
    error_bound: float


class Section(NamedTuple):
    """A parabola along one move: its first and second difference, and the rise at the end of the move."""

    move: Vector
    slope: float
    second_difference: float
    rise: float


class Unmeasurable(Exception):
    """The ground is undefined or too rough for this kind of model."""


def gradient_change(local: Neighbourhood, direction: Vector) -> Vector:
    """The Hessian of the Lagrangian times a direction, from one more gradient."""
    here = local.slope_at()
    step = (_GRADIENT_STEP if local.exact else 1e-4) / local.length(direction)
    for factor in (1.0, -1.0, 0.1, -0.01):
        there = local.slope_at(factor * step * direction)
        if here is not None and there is not None:
            return (there - here) / (factor * step)
    raise Unmeasurable


def by_gradients(local: Neighbourhood, directions: Matrix, changes: Matrix | None = None) -> QuadraticModel:
    """`changes` holds `gradient_change` of each direction, if that is known already."""
    lengths = np.abs(directions / local.scales[:, None]).max(axis=0)
    moves = directions / lengths
    if changes is None:
        changes = np.column_stack([gradient_change(local, direction) for direction in directions.T])
    curvatures, slope = moves.T @ (changes / lengths), local.slope_at()
    if slope is None or not all_finite(curvatures):
        raise Unmeasurable
    floor = 1e5 * local.noise
    units = np.sqrt(np.maximum(np.abs(np.diag(curvatures)), floor))
    # A true Hessian is symmetric, so the asymmetry measures the error.
    error = float(np.abs((curvatures - curvatures.T) / units / units[:, None]).max())
    return QuadraticModel(
        moves, moves.T @ slope, (curvatures + curvatures.T) / 2, floor, min(max(1e-6, 3 * error), LARGEST_ERROR_BOUND)
    )


def by_values(local: Neighbourhood, directions: Matrix) -> QuadraticModel:
    sections = [section(local, direction) for direction in directions.T]
    curvatures = np.diag([each.second_difference for each in sections])
    for row, one in enumerate(sections):
        for column, other in enumerate(sections[:row]):
            curvatures[row, column] = curvatures[column, row] = cross_bend(local, one, other)
    moves = np.column_stack([each.move for each in sections])
    return QuadraticModel(moves, np.array([each.slope for each in sections]), curvatures, 1e3 * local.noise, 0.02)


def cross_bend(local: Neighbourhood, one: Section, other: Section) -> float:
    for first, second in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
        rise = local.rise(first * one.move + second * other.move)
        if rise < math.inf:
            apart = first * one.slope + second * other.slope + (one.second_difference + other.second_difference) / 2
            return first * second * (rise - apart)
    raise Unmeasurable


def section(local: Neighbourhood, direction: Vector) -> Section:
    """The shortest move that bends well above the noise: a longer one would mistake a curved valley's
    wall for the floor's curvature, and so hide the slope along it."""
    target = max(1e4 * local.noise, 1e-11 * abs(local.f))
    # The method's own directions have curvature 1; for any other, this is merely a first guess.
    length = math.sqrt(target) * local.length(direction)
    length = min(max(length, 1e-8), 1e-3)
    unit, found = local.unit(direction), None
    too_short, too_long = 0.0, math.inf
    for _ in range(10):
        latest = _parabola(local, length * unit)
        second_difference = math.inf if latest is None else abs(latest.second_difference)
        found = latest or found
        if second_difference > 1e3 * target and length > _SHORTEST:
            too_long = length
            length = max(length * max(math.sqrt(10 * target / second_difference), 1e-3 if latest else 0.2), _SHORTEST)
        elif latest and second_difference < target / 10 and length < _LONGEST:
            too_short = length
            length = min(length * min(math.sqrt(3 * target / max(second_difference, local.noise)), 100), _LONGEST)
        else:
            break
        if not too_short < length < too_long:
            length = math.sqrt(too_short * too_long)
        if too_long < 2 * too_short:
            break
    if found is None:
        raise Unmeasurable
    return found


def _parabola(local: Neighbourhood, move: Vector) -> Section | None:
    ahead, behind = local.rise(move), local.rise(-move)
    if max(ahead, behind) < math.inf:
        return Section(move, (ahead - behind) / 2, ahead + behind, ahead)
    if behind < ahead:
        move, ahead = -move, behind
    further = local.rise(2 * move) if ahead < math.inf else math.inf
    return Section(move, 2 * ahead - further / 2, further - 2 * ahead, ahead) if further < math.inf else None


def krylov_directions(local: Neighbourhood, count: int) -> tuple[Matrix, Matrix]:
    """For many variables: the few directions that matter most, with their `gradient_change`.

    They grow from the gradient and the run's trend, to find a slope, and from a random direction, to
    find a saddle.
    """
    free = ~local.active.at_bound
    basis = (
        local.directions() if local.candidate.inverse_hessian_factor is not None or local.active.rows.any() else None
    )
    # Units that differ widely are better than none; units that differ by chance only spoil the spectrum.
    scales = free * np.where(local.scales.max() > 100 * np.median(local.scales), local.scales, np.median(local.scales))

    def reduced(slope: Vector) -> Vector:
        return slope * scales if basis is None else basis.T @ slope

    slope = local.slope_at()
    if slope is None:
        raise Unmeasurable
    waiting = [reduced(slope), reduced(local.random.standard_normal(len(slope)) / local.scales)]
    if basis is None and local.candidate.trend is not None:
        waiting.append(free * local.candidate.trend / np.where(free, scales, 1.0))
    found: list[Vector] = []
    directions, changes = [], []
    while waiting and len(found) < count:
        candidate = waiting.pop(0)
        candidate = candidate / (norm(candidate) or 1.0)
        for earlier in found * 2:
            candidate = candidate - (candidate @ earlier) * earlier
        if norm(candidate) > 1e-5:
            found.append(candidate / norm(candidate))
            directions.append(found[-1] * scales if basis is None else basis @ found[-1])
            changes.append(gradient_change(local, directions[-1]))
            waiting.append(reduced(changes[-1]))
    return np.column_stack(directions), np.column_stack(changes)
