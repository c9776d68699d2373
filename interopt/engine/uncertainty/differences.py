"""The curvature of f from its values, with steps that make it rise by a set share of ERRORDEF, as in MINUIT's HESSE."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from interopt.engine.uncertainty.covariance import Curvature, free_directions
from interopt.numerics.arrays import Mask, Matrix, Vector

# Gives the rise of f at each row of moves, or infinity.
Rises = Callable[[Matrix], Vector]
# The rise to aim at, as a share of ERRORDEF: a twentieth of a standard error away, higher terms hardly show.
_SMALL_RISE = 2.5e-3
# A rise of so many times the noise has three digits.
_NOISE_MARGIN = 1e3
# A rise of fewer times the noise counts as none.
_CLEAR_OF_NOISE = 10.0
# A step is good if its rise is within this factor of the aim. It changes by at most `_MOST_CHANGE` at a time.
_NEAR_ENOUGH, _MOST_CHANGE, _MOST_TUNINGS = 4.0, 30.0, 8
# At half the step a parabola rises a quarter as much, and the tangent of a curved, level valley a sixteenth.
_LEAST_AT_HALF = 1 / 8
# Differences place a level direction only to within this share, so its smaller components are error.
_LEVEL_ACCURACY = 1e-3


def calls_to_measure(size: int) -> int:
    """About how many calls `curvature_from_values` makes."""
    return 2 * size * (size + 5)


def most_noise(errordef: float) -> float:
    """With more noise in f, a direction that rises could be taken for a level one."""
    return errordef / (_NEAR_ENOUGH * _CLEAR_OF_NOISE)


def curvature_from_values(
    rises: Rises, scales: Vector, held: Mask, normals: Matrix, errordef: float, noise: float
) -> Curvature:
    """Measures along the axes, and then along the principal axes that this finds, where no digits cancel."""
    aim = min(max(_SMALL_RISE * errordef, _NOISE_MARGIN * noise), errordef)
    moves, heights = _tuned(rises, free_directions(scales, held, normals).T * 1e-3, aim)
    units = np.where(moves.any(axis=0), np.linalg.norm(moves, axis=0), 1.0)
    values, directions = np.linalg.eigh(_half_hessian(rises, moves, heights))
    stretches = np.sqrt(aim / np.maximum(values, aim / _MOST_CHANGE**2))
    moves, heights = _tuned(rises, (directions * stretches).T @ moves, aim)
    is_level = ~((heights > _CLEAR_OF_NOISE * noise) & (_heights(rises, moves / 2) > _LEAST_AT_HALF * heights))
    values, directions = np.linalg.eigh(_half_hessian(rises, moves[~is_level], heights[~is_level]))
    axes, is_rising = moves[~is_level].T @ directions, values > _LEVEL_ACCURACY * values.max(initial=0.0)
    level = np.linalg.qr(np.hstack([moves[is_level].T, axes[:, ~is_rising]]) / units[:, None])[0]
    level[np.linalg.norm(level, axis=1) < _LEVEL_ACCURACY] = 0.0
    return Curvature(axes[:, is_rising] / np.sqrt(values[is_rising]), level * units[:, None], units)


def _heights(rises: Rises, moves: Matrix) -> Vector:
    """The mean of the rises at each move and at its opposite."""
    return np.asarray(rises(np.vstack([moves, -moves])).reshape(2, -1).mean(axis=0))


def _tuned(rises: Rises, moves: Matrix, aim: float) -> tuple[Matrix, Vector]:
    """The moves, scaled so that their heights are near `aim` as far as f is defined, and those heights."""
    moves, heights = moves.copy(), _heights(rises, moves)
    was_undefined = np.zeros(len(moves), bool)
    for _ in range(_MOST_TUNINGS):
        was_undefined |= np.isinf(heights)
        is_off = (heights > aim * _NEAR_ENOUGH) | ((heights < aim / _NEAR_ENOUGH) & ~was_undefined)
        if not is_off.any():
            break
        factors = np.clip(np.sqrt(aim / np.maximum(heights, 0.0)), 1 / _MOST_CHANGE, _MOST_CHANGE)
        moves[is_off] *= np.where(np.isinf(heights), 0.25, factors)[is_off, None]
        heights[is_off] = _heights(rises, moves[is_off])
    return moves, np.where(np.isfinite(heights), heights, 0.0)


def _half_hessian(rises: Rises, moves: Matrix, heights: Vector) -> Matrix:
    """In the basis of the moves. f is tried midway between two of them, where it is as likely to be defined."""
    matrix, pairs = np.diag(heights), list(itertools.combinations(range(len(moves)), 2))
    between = np.array([(moves[one] + moves[other]) / 2 for one, other in pairs]).reshape(-1, moves.shape[1])
    for (one, other), height in zip(pairs, _heights(rises, between), strict=True):
        if height < math.inf:
            matrix[one, other] = matrix[other, one] = 2 * height - (heights[one] + heights[other]) / 2
    return matrix
