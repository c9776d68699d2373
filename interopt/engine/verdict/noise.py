"""The noise in f, after Moré and Wild (2011): the scatter that no polynomial through nearby values explains."""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import MARGIN, NEARBY, SHORT_STEP, TWO_DIGITS
from interopt.numerics.arrays import Vector, norm

# Uneven, so that a ripple cannot alias; and all on one side, so that a kink at the point is not noise.
_OFFSETS = np.array([1.0, 1.71, 2.53, 3.14, 4.02, 4.79, 5.61])
# Over so short a stretch a quartic fits any smooth f, and it leaves two degrees of freedom for the scatter.
_DEGREE = 4
# The offsets on the other side are stretched by this, so that a symmetric f does not repeat its values.
_MIRROR = -1.3
# The spacing is widened if f shows no more than `_FEW_VALUES` values, and narrowed if it shows its shape.
_MOST_SPACINGS, _FEW_VALUES, _WIDENING, _NARROWING = 4, 3, 30, 1000
# A scatter above this share of f is not noise but the shape of f, sampled too coarsely.
_MOST_NOISE = 1e-2


def measure_noise(local: Neighbourhood, direction: Vector) -> float:
    """About twice the standard deviation of the noise along a direction, and at least the rounding of f."""
    spacing = SHORT_STEP
    for _ in range(_MOST_SPACINGS):
        rises = np.array([local.rise(spacing * offset * direction) for offset in _OFFSETS])
        defined = np.isfinite(rises)
        if defined.sum() < _DEGREE + 2:
            direction = -direction
        elif len(set(rises)) <= _FEW_VALUES and local.f:
            # Too few distinct values: f has fewer digits than a double, or is flat here.
            if spacing > NEARBY or (
                np.ptp(rises[defined]) > 0 and np.ptp(rises[defined]) < TWO_DIGITS * local.rounding
            ):
                break
            spacing *= _WIDENING
        else:
            noise = _unexplained(_OFFSETS[defined], rises[defined])
            if noise > TWO_DIGITS * local.rounding:
                # A kink or a jump in the stretch looks like noise too, but is not on both sides.
                mirrored = np.array([local.rise(_MIRROR * spacing * offset * direction) for offset in _OFFSETS])
                if np.isfinite(mirrored).all():
                    noise = min(noise, MARGIN * _unexplained(_OFFSETS, mirrored))
            if noise <= _MOST_NOISE * max(local.total_decrease, abs(local.f)):
                return max(noise, local.rounding)
            spacing /= _NARROWING
    return local.rounding


def _unexplained(offsets: Vector, rises: Vector) -> float:
    powers = np.vander(offsets - offsets.mean(), _DEGREE + 1)
    unit = float(np.abs(rises).max()) or 1.0
    residual = rises / unit - powers @ np.linalg.lstsq(powers, rises / unit, rcond=None)[0]
    return 2 * unit * norm(residual) / math.sqrt(len(rises) - _DEGREE - 1)
