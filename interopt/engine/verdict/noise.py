"""Measuring the noise in f, after Moré and Wild: what no polynomial through nearby values explains."""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.numerics.arrays import Vector, norm

# Uneven, so that a ripple cannot alias; and all on one side, so that a kink at the point is not noise.
_OFFSETS = np.array([1.0, 1.71, 2.53, 3.14, 4.02, 4.79, 5.61])
_DEGREE = 4


def measure_noise(local: Neighbourhood, direction: Vector) -> float:
    spacing = 1e-6
    for _ in range(4):
        rises = np.array([local.rise(spacing * offset * direction) for offset in _OFFSETS])
        defined = np.isfinite(rises)
        if defined.sum() < _DEGREE + 2:
            direction = -direction
        elif len(set(rises)) <= 3 and local.f:
            # Too few distinct values: f has fewer digits than a double, or is flat here.
            if spacing > 1e-3 or (np.ptp(rises[defined]) > 0 and np.ptp(rises[defined]) < 100 * local.rounding):
                break
            spacing *= 30
        else:
            noise = _unexplained(_OFFSETS[defined], rises[defined])
            if noise > 100 * local.rounding:
                # A kink or a jump in the stretch looks like noise too, but is not on both sides.
                mirrored = np.array([local.rise(-1.3 * spacing * offset * direction) for offset in _OFFSETS])
                if np.isfinite(mirrored).all():
                    noise = min(noise, 3 * _unexplained(_OFFSETS, mirrored))
            if noise <= 1e-2 * max(local.total_decrease, abs(local.f)):
                return max(noise, local.rounding)
            # So large a scatter is the landscape itself, seen from too far off.
            spacing /= 1000
    return local.rounding


def _unexplained(offsets: Vector, rises: Vector) -> float:
    powers = np.vander(offsets - offsets.mean(), _DEGREE + 1)
    unit = float(np.abs(rises).max()) or 1.0
    residual = rises / unit - powers @ np.linalg.lstsq(powers, rises / unit, rcond=None)[0]
    return 2 * unit * norm(residual) / math.sqrt(len(rises) - _DEGREE - 1)
