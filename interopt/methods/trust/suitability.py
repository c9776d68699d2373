"""Whether a function is one for TRUST: costly, or too rough for differences. The clock has no say in it."""

import math

import numpy as np

from interopt.methods.point import Point
from interopt.methods.tools import Calls, Tools, Traits
from interopt.numerics.arrays import EPSILON, Vector, axis

# Up to so many variables the models hold a whole Hessian, and beat differences even on a smooth f.
MOST_FOR_FULL_MODELS = 12
# Up to so many, they are still the best use of a costly function whose differences are worthless.
MOST_FOR_MODELS = 40
# A budget is tight up to so many times n + 1 calls, which is about what differences need to converge.
_TIGHT = 60
# Forward differences lose eight digits, so outputs that show no more than so many leave them next to none.
_MOST_ROUNDED_DIGITS = 10
# A value with fewer digits than this is rather a constant of the function than a rounded result.
_FEWEST_ROUNDED_DIGITS = 3
# In the variables' scales: a move that changes even an f of three digits, and one that changes a smooth f by nothing.
_VISIBLE_MOVE, _TINY_MOVE = 0.03, 1e-13
# A difference step that changes an output by this share of it is suspect, and worth a call to find out. For a costly
# function the second share is, which is still well above the rounding of a double.
_SUSPECT_CHANGE, _SUSPECT_IF_COSTLY = 1e-6, 1e-11
# Smaller changes may be the cancellation in an f that is about 0.
_LEAST_NOISE = 1e-12
# Noise does not shrink with the step. A smooth f shrinks by five decades from the one to the other, and a root by two.
_UNSHRUNK = 0.02


def reason_for_trust(point: Point, tools: Tools) -> str:
    """Why TRUST suits the function, as a clause; empty if it does not. It may make up to three calls to find out."""
    traits, size = tools.use(Traits), len(point.x)
    if traits.is_measured:
        return "for the measurements"
    if not traits.is_black_box or size > (MOST_FOR_MODELS if traits.is_costly else MOST_FOR_FULL_MODELS):
        return ""
    if size <= MOST_FOR_FULL_MODELS and traits.calls_left <= _TIGHT * (size + 1):
        return "for the tight budget"
    # The first call of a difference gradient, which does not repeat it.
    beside = tools.use(Calls).ahead_of_time(_first_difference(point, tools))
    if beside.f == math.inf:
        return ""
    if (digits := _printed_digits(point, beside, tools)) is not None:
        return f"since the values have only {digits} digits"
    return "since the values are noisy" if _is_noisy(point, beside, tools) else ""


def were_measured_for_another(point: Point, measured: list[Vector], tools: Tools) -> bool:
    """Whether the measurements hold the first point of SIMPLEX, or with constraints of SQP, as those of format 1 do."""
    from interopt.methods.direct.simplex import first_corners

    first = _first_difference(point, tools) if len(point.constraints) else first_corners(point.x, tools)[0]
    return any(np.array_equal(first, x) for x in measured)


def _first_difference(point: Point, tools: Tools) -> Vector:
    return _moved(point.x, math.sqrt(EPSILON) * axis(0, len(point.x)), tools)


def _moved(x: Vector, shares: Vector, tools: Tools) -> Vector:
    """x after a step of those shares of the scales: upwards, unless the bounds leave more room below."""
    bounds, steps = tools.bounds, tools.scales(x) * shares
    above, below = bounds.upper - x, x - bounds.lower
    return bounds.clip(x + np.where((above >= steps) | (above >= below), steps, -steps))


def _digits(value: float) -> int:
    """The significant digits of a value, of which single precision counts as 7."""
    digits = len(f"{abs(value):.14e}".partition("e")[0].replace(".", "").rstrip("0"))
    return min(digits, 7) if (math.frexp(value)[0] * 2**24).is_integer() else digits


def _printed_digits(point: Point, beside: Point, tools: Tools) -> int | None:
    """The digits of the most rounded output, if any is. Round values at a round start say nothing, so x is moved."""
    from interopt.methods.trust.state import outputs_of

    here, there = outputs_of(point), outputs_of(beside)
    is_short = np.array([max(map(_digits, pair)) <= _MOST_ROUNDED_DIGITS for pair in zip(here, there, strict=True)])
    if not is_short.any():
        return None
    uneven = np.sqrt(np.arange(2, len(point.x) + 2) / (len(point.x) + math.pi))
    if (far := tools.at(_moved(point.x, _VISIBLE_MOVE * uneven, tools))).f == math.inf:
        return None
    pairs = np.column_stack([here, outputs_of(far)])[is_short & (outputs_of(far) != here)]
    counts = (max(map(_digits, pair)) for pair in pairs.tolist())
    return min((each for each in counts if _FEWEST_ROUNDED_DIGITS <= each <= _MOST_ROUNDED_DIGITS), default=None)


def _is_noisy(point: Point, beside: Point, tools: Tools) -> bool:
    from interopt.methods.trust.state import outputs_of

    here, share = outputs_of(point), _SUSPECT_IF_COSTLY if tools.use(Traits).is_costly else _SUSPECT_CHANGE
    change = np.abs(outputs_of(beside) - here)
    is_suspect = change > np.maximum(share * np.abs(here), _LEAST_NOISE)
    # An active constraint is about 0, so that any change is a large share of it.
    is_suspect[1:] &= change[1:] > share
    if not is_suspect.any():
        return False
    if (close := tools.at(_moved(point.x, _TINY_MOVE * axis(0, len(point.x)), tools))).f == math.inf:
        return False
    # At a jump, the two calls agree with each other.
    scatter = np.minimum(np.abs(outputs_of(close) - here), np.abs(outputs_of(close) - outputs_of(beside)))
    return bool((is_suspect & (scatter > _UNSHRUNK * change)).any())
