"""How far each output can be believed: its rounding, read from its digits, and its noise."""

import math

import numpy as np

from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import EPSILON, Matrix, Vector

# Values with more significant digits than this have not been printed and read back.
_MOST_PRINTED_DIGITS = 12
# Simple formulas give short values at round points, so fewer digits than this are put down to chance.
_FEWEST_PRINTED_DIGITS = 3
# About so many values, spread over the run, have their digits counted.
_WITNESSES = 8
# A change this many times too large or too small is no chance.
_SURPRISE = 5.0
# Noise above this share of a value means only that the value is near 0.
_LARGEST_SHARE = 0.1
_SINGLE_EPSILON, _SINGLE_MOST = float(np.finfo(np.float32).eps), float(np.finfo(np.float32).max)
_POWERS = 10.0 ** np.arange(_MOST_PRINTED_DIGITS)


def _decades(values: Matrix) -> Matrix:
    """The place value of the first digit."""
    return np.asarray(10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300))))


def _may_be_rounded(value: float) -> bool:
    """A quick test, which spares values that have all their digits the full count."""
    return float(f"{value:.{_MOST_PRINTED_DIGITS}g}") == value or (math.frexp(value)[0] * 2**24).is_integer()


def resolution(outputs: Matrix, values: Matrix) -> Matrix:
    """The spacing of the numbers that each column of `outputs` can take, near each row of `values`.

    It knows significant digits, fixed decimals and single precision.
    """
    shown, spacing = outputs[:: -max(len(outputs) // _WITNESSES, 1)], EPSILON * np.abs(values)
    if not any(map(_may_be_rounded, shown[0].tolist())):
        return spacing
    decades = _decades(shown)
    shifted = (shown / decades)[:, :, None] * _POWERS
    is_whole = np.abs(shifted - np.rint(shifted)) <= 4 * EPSILON * np.abs(shifted)
    is_printed = is_whole[:, :, -1].all(axis=0)
    if is_printed.any():
        places = is_whole.argmax(axis=2)
        most = np.maximum(places.max(axis=0), _FEWEST_PRINTED_DIGITS - 1)
        finest = np.where(shown != 0, decades / _POWERS[places], np.inf).min(axis=0)
        # With fixed decimals, small values show fewer digits than large ones, and all end at the same place.
        is_fixed = (np.ptp(decades, axis=0) > 0) & (finest >= 0.5 * decades.max(axis=0) / _POWERS[most])
        floor = np.where(is_fixed & np.isfinite(finest), finest, 0.0)
        spacing = np.where(is_printed, np.maximum(_decades(values) / _POWERS[most], floor), spacing)
    is_single = ~is_printed & (np.clip(shown, -_SINGLE_MOST, _SINGLE_MOST).astype(np.float32) == shown).all(axis=0)
    return np.where(is_single, _SINGLE_EPSILON * np.abs(values), spacing)


def errors(state: TrustState, values: Matrix) -> Matrix:
    """The standard deviation of each of `values`, from rounding and from noise."""
    rounding = resolution(state.outputs, values) / 12**0.5
    if state.rounding is not None:
        rounding = np.maximum(rounding, state.rounding)
    return np.asarray(np.hypot(rounding, np.hypot(state.noise[0], state.noise[1] * values)))


def after_test(noise: Matrix, values: Vector, change: Vector, expected: Vector, error: Vector) -> Matrix:
    """The noise, after two calls so close together that the outputs should change by about `expected` at most.

    Too large a change is noise, and none at all is rounding that the digits do not show. Noise is first taken to be a
    share of the value. If it then fails to shrink with the value, it is absolute.
    """
    is_stuck = (change == 0) & (expected > _SURPRISE * error)
    found = np.where(is_stuck, _SURPRISE * expected, np.abs(change))
    is_news = is_stuck | (found > _SURPRISE * (2 * expected + error))
    is_absolute = noise.any(axis=0) | (found >= _LARGEST_SHARE * np.abs(values))
    found /= np.where(is_absolute, 1.0, np.abs(values))
    return np.where([is_news & is_absolute, is_news & ~is_absolute], np.maximum(found, noise), noise)
