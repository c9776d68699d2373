"""Quadratic models of f, or of the Lagrangian, from gradients or from values alone."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.derivatives.hessians import (
    Parabola,
    gradient_difference,
    hessian_from_values,
    symmetrized,
)
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import (
    F_RESOLUTION,
    FAR,
    LOST_CURVATURE,
    MARGIN,
    MODEL_ERROR,
    NEARBY,
    SIGNIFICANT,
    THREE_DIGITS,
    TWO_DIGITS,
)
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm, norm_inf

# The range of a model's relative error. Differences of gradients do no better, and at the top nothing is known.
_LEAST_ERROR_BOUND, LARGEST_ERROR_BOUND = 1e-6, 0.5
# Steps for a difference of gradients: near the square root of the error of exact ones, and of differenced ones.
_GRADIENT_STEP, _DIFFERENCED_GRADIENT_STEP = 1e-7, 1e-4
# Multiples of the step, tried in turn where a bound or the edge of the domain is in the way.
_RETRIES = (1.0, -1.0, 0.1, -0.01)
# A second difference aims at this multiple of the noise, and may be up to THREE_DIGITS times as large.
_TARGET = SIGNIFICANT * THREE_DIGITS
# The range of a parabola's step, and the least first guess. A shorter step has under five digits.
_SHORTEST, _SHORTEST_GUESS, _LONGEST = 1e-11, 1e-8, FAR
# Limits on the factor by which that step changes in one trial, and the factor after an undefined value.
_MOST_SHRINKING, _MOST_GROWTH, _BACKTRACK = 1e-3, 100, 0.2
_MOST_TRIALS = 10
# Scales within this ratio of their median differ by chance, and using them would only spoil the spectrum.
_WIDE_SCALES = 100
# A Krylov vector with less than this left after orthogonalization is the error of the differences.
_BREAKDOWN = 1e-5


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


class Unmeasurable(Exception):
    """f is undefined or too rough for this kind of model."""


def hessian_product(local: Neighbourhood, direction: Vector) -> Vector:
    """The Hessian of the Lagrangian times a direction, from one more gradient."""
    here = local.gradient_at()
    step = (_GRADIENT_STEP if local.exact else _DIFFERENCED_GRADIENT_STEP) / local.scaled_norm(direction)
    trials = ((factor * step, local.gradient_at(factor * step * direction)) for factor in _RETRIES)
    if (product := gradient_difference(here, trials)) is None:
        raise Unmeasurable
    return product


def by_gradients(local: Neighbourhood, directions: Matrix, changes: Matrix | None = None) -> QuadraticModel:
    """A model over the directions. `changes` holds their `hessian_product`, if that is known already."""
    lengths = np.array([local.scaled_norm(direction) for direction in directions.T])
    moves = directions / lengths
    if changes is None:
        changes = np.column_stack([hessian_product(local, direction) for direction in directions.T])
    curvatures, slope = moves.T @ (changes / lengths), local.gradient_at()
    if slope is None or not all_finite(curvatures):
        raise Unmeasurable
    floor = max(TWO_DIGITS * THREE_DIGITS * local.noise, LOST_CURVATURE * norm_inf(curvatures))
    units = np.sqrt(np.maximum(np.abs(np.diag(curvatures)), floor))
    curvatures, asymmetry = symmetrized(curvatures)
    error = float((asymmetry / units / units[:, None]).max())
    error_bound = min(max(_LEAST_ERROR_BOUND, MARGIN * error), LARGEST_ERROR_BOUND)
    return QuadraticModel(moves, moves.T @ slope, curvatures, floor, error_bound)


def by_values(local: Neighbourhood, directions: Matrix) -> QuadraticModel:
    """A model over the directions, from a parabola along each and one more value for each pair."""
    parabolas = [fit_parabola(local, direction) for direction in directions.T]
    if (curvatures := hessian_from_values(parabolas, local.rises)) is None:
        raise Unmeasurable
    moves = np.column_stack([each.move for each in parabolas])
    return QuadraticModel(
        moves, np.array([each.slope for each in parabolas]), curvatures, THREE_DIGITS * local.noise, MODEL_ERROR
    )


def curvature_along(local: Neighbourhood, unit: Vector) -> float:
    """The curvature along a direction of scaled norm 1; 0 if it cannot be measured."""
    try:
        if local.exact:
            return float(unit @ hessian_product(local, unit))
        parabola = fit_parabola(local, unit)
    except Unmeasurable:
        return 0.0
    return parabola.second_difference / local.scaled_norm(parabola.move) ** 2


def resolved_change(local: Neighbourhood) -> float:
    """A change of f that is large enough to be measured to several digits."""
    return max(_TARGET * local.noise, F_RESOLUTION * abs(local.f))


def fit_parabola(local: Neighbourhood, direction: Vector) -> Parabola:
    """The parabola over the shortest move whose second difference is well above the noise.

    In a curved valley a longer move would measure the curvature across it, and so hide the slope along it.
    """
    target = resolved_change(local)
    # The method's own directions have curvature 1; for any other, this is merely a first guess.
    length = math.sqrt(target) * local.scaled_norm(direction)
    length = min(max(length, _SHORTEST_GUESS), NEARBY)
    unit, found = local.unit(direction), None
    too_short, too_long = 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        latest = _three_point_parabola(local, length * unit)
        second_difference = math.inf if latest is None else abs(latest.second_difference)
        found = latest or found
        if second_difference > THREE_DIGITS * target and length > _SHORTEST:
            too_long = length
            length = max(
                length
                * max(math.sqrt(SIGNIFICANT * target / second_difference), _MOST_SHRINKING if latest else _BACKTRACK),
                _SHORTEST,
            )
        elif latest and second_difference < target / SIGNIFICANT and length < _LONGEST:
            too_short = length
            length = min(
                length * min(math.sqrt(MARGIN * target / max(second_difference, local.noise)), _MOST_GROWTH), _LONGEST
            )
        else:
            break
        if not too_short < length < too_long:
            length = math.sqrt(too_short * too_long)
        if too_long < 2 * too_short:
            break
    if found is None:
        raise Unmeasurable
    return found


def _three_point_parabola(local: Neighbourhood, move: Vector) -> Parabola | None:
    """By central differences, or by one-sided ones if f is undefined on one side."""
    ahead, behind = local.rise(move), local.rise(-move)
    if max(ahead, behind) < math.inf:
        return Parabola(move, (ahead - behind) / 2, ahead + behind)
    if behind < ahead:
        move, ahead = -move, behind
    further = local.rise(2 * move) if ahead < math.inf else math.inf
    return Parabola(move, 2 * ahead - further / 2, further - 2 * ahead) if further < math.inf else None


def krylov_directions(local: Neighbourhood, count: int) -> tuple[Matrix, Matrix]:
    """For many variables: the few directions that matter most, with their `hessian_product`.

    They grow from the gradient and the run's trend, to find a slope, and from a random direction, to
    find a saddle.
    """
    free = ~local.active.at_bound
    basis = (
        local.directions() if local.candidate.inverse_hessian_factor is not None or local.active.rows.any() else None
    )
    usual = np.median(local.scales)
    scales = free * (local.scales if local.scales.max() > _WIDE_SCALES * usual else usual)

    def reduced(slope: Vector) -> Vector:
        return slope * scales if basis is None else basis.T @ slope

    slope = local.gradient_at()
    if slope is None:
        raise Unmeasurable
    waiting = [reduced(slope), reduced(local.random.standard_normal(len(slope)) / local.scales)]
    if basis is None and local.candidate.trend is not None:
        waiting.append(free * local.candidate.trend / np.where(free, scales, 1.0))
    found: list[Vector] = []
    directions, changes = np.empty((2, count, len(slope)))
    while waiting and (index := len(found)) < count:
        candidate = waiting.pop(0)
        candidate = candidate / (norm(candidate) or 1.0)
        for earlier in found * 2:
            candidate -= candidate.dot(earlier) * earlier
        if (length := norm(candidate)) > _BREAKDOWN:
            found.append(candidate / length)
            directions[index] = found[-1] * scales if basis is None else basis @ found[-1]
            changes[index] = hessian_product(local, directions[index])
            waiting.append(reduced(changes[index]))
    return directions[: len(found)].T, changes[: len(found)].T
