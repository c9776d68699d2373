"""The noise in f, after Moré and Wild (2011): the scatter that no polynomial through nearby values explains."""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import MARGIN, SHORT_STEP, TWO_DIGITS, X_TOLERANCE
from interopt.numerics.arrays import Vector, norm

# Uneven, so that a ripple cannot alias; and all on one side, so that a kink at the point is not noise.
_OFFSETS = np.array([1.0, 1.71, 2.53, 3.14, 4.02, 4.79, 5.61])
# Over so short a stretch a quartic fits any smooth f, and it leaves two degrees of freedom for the scatter.
_DEGREE = 4
# The offsets on the other side are stretched by this, so that a symmetric f does not repeat its values.
_MIRROR = -1.3
# The spacing is widened to see whether f shows its shape, and narrowed if it does, at most so many times.
_WIDENING, _NARROWING, _MOST_SPACINGS = 10, 100, 4
# With no more than this many distinct values, f has fewer digits than a double, or is flat.
_FEW_VALUES = 3
# Halvings of the stretch in which f leaves its level: enough to come down from a million last digits to one.
_MOST_HALVINGS = 30
# A scatter above this share of f is not noise but the shape of f, sampled too coarsely.
_MOST_NOISE = 1e-2
# A kink among the values leaves far more than this share of them unexplained.
_TRIFLING = 1e-6


def measure_noise(local: Neighbourhood, direction: Vector) -> float:
    """About twice the standard deviation of the noise along a direction, and at least the rounding of f."""
    spacing = SHORT_STEP
    for _ in range(_MOST_SPACINGS if direction.any() else 0):
        rises = np.array([local.rise(spacing * offset * direction) for offset in _OFFSETS])
        defined = np.isfinite(rises)
        if defined.sum() < _DEGREE + 2:
            direction = -direction
            continue
        if len(set(rises)) <= _FEW_VALUES:
            # Rounding errors are spread evenly over the last digit.
            noise = _last_digit(local, direction) / math.sqrt(3)
        else:
            noise = scatter = _unexplained(_OFFSETS[defined], rises[defined])
            is_trifling = noise <= min(local.resolution, _TRIFLING * float(np.abs(rises[defined]).max()))
            if noise > TWO_DIGITS * local.rounding and not is_trifling:
                # A kink or a jump in the stretch looks like noise too, but is not on both sides.
                mirrored = np.array([local.rise(_MIRROR * spacing * offset * direction) for offset in _OFFSETS])
                if np.isfinite(mirrored).all() and len(set(mirrored)) > _FEW_VALUES:
                    noise = min(noise, MARGIN * _unexplained(_OFFSETS, mirrored))
            if noise > local.resolution and _grows_with_the_spacing(local, spacing * direction, scatter):
                noise = math.inf
        if local.resolution < noise < math.inf and local.total_decrease <= TWO_DIGITS * noise:
            # The run began here, and has not shown how much f varies.
            far = (abs(local.rise(sign * direction)) for sign in (1, -1))
            local.variation = max([local.variation, *(each for each in far if each < math.inf)])
        if noise <= _MOST_NOISE * max(local.variation, abs(local.f)):
            return max(noise, local.rounding)
        spacing /= _NARROWING
    return local.rounding


def _grows_with_the_spacing(local: Neighbourhood, move: Vector, scatter: float) -> bool:
    """Whether the scatter is the shape of f, its higher terms or many small kinks. Those grow, and noise does not."""
    rises = np.array([local.rise(_WIDENING * offset * move) for offset in _OFFSETS])
    return bool(np.isfinite(rises).all()) and _unexplained(_OFFSETS, rises) > _WIDENING * scatter / 2


def _last_digit(local: Neighbourhood, direction: Vector) -> float:
    """The first jump of an f that is constant around the point, by bisection; 0 if f leaves that level smoothly."""
    moves = (sign * distance * direction for distance in np.geomspace(X_TOLERANCE, 1, 6) for sign in (1, -1))
    if (changed := next((move for move in moves if 0 < abs(local.rise(move)) < math.inf), None)) is None:
        return 0.0
    level, jump = 0 * changed, abs(local.rise(changed))
    for _ in range(_MOST_HALVINGS):
        if jump <= TWO_DIGITS * local.rounding:
            break
        middle = (level + changed) / 2
        rise = abs(local.rise(middle))
        if rise == jump:
            # Only a staircase has the same value at two places.
            return jump
        level, changed, jump = (level, middle, rise) if rise else (middle, changed, jump)
    return 0.0


def _unexplained(offsets: Vector, rises: Vector) -> float:
    powers = np.vander(offsets - offsets.mean(), _DEGREE + 1)
    unit = float(np.abs(rises).max()) or 1.0
    residual = rises / unit - powers @ np.linalg.lstsq(powers, rises / unit, rcond=None)[0]
    return 2 * unit * norm(residual) / math.sqrt(len(rises) - _DEGREE - 1)
