"""Special functions and line shapes, with derivatives that keep their digits far out in the tails."""

import importlib
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from interopt.errors import UserError
from interopt.problems.formula.graph import ONE, TWO, Node, Operation, Value, apply, constant

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)
# Beyond this, 40 terms of a continued fraction or 20 of an asymptotic series are exact, and the plain formulas cancel.
_TAIL = 7.0
# So many values repay the import of SciPy.
_MANY = 2000


def _scipy(name: str) -> Callable[..., Value]:
    """A function of scipy.special, which is slow to import and so waits for its first use."""
    return lambda *arguments: getattr(importlib.import_module("scipy.special"), name)(*arguments)[()]


_erfc, _erfcx = _scipy("erfc"), _scipy("erfcx")


def _erf(u: Value) -> Value:
    return _scipy("erf")(u) if np.size(u) > _MANY else np.vectorize(math.erf, otypes=[float])(u)[()]


def _slope_of_erf(u: Node) -> Node:
    return constant(_TWO_OVER_ROOT_PI) * apply(EXPONENTIAL, -(u * u))


def _log_erfc(u: Value) -> Value:
    scaled = np.log(_erfcx(u)) - u * u
    is_near = u < 0.5
    return np.where(is_near, np.log1p(-_scipy("erf")(u)), scaled)[()] if np.any(is_near) else scaled


def _hazard(u: Value) -> Value:
    """The slope of -log(erfc(u)), which tends to 2u."""
    return _TWO_OVER_ROOT_PI / _erfcx(u)


def _excess(u: Value, order: int) -> Value:
    """The hazard less 2u, or for order 1 the slope of that. In the tail they come from Laplace's continued fraction."""
    u = np.asarray(u)
    hazard = _hazard(u)
    values = np.array(hazard * (hazard - 2 * u) - 2 if order else hazard - 2 * u)
    if (is_far := u > _TAIL).any():
        far, rest = u[is_far], 0.0
        for term in range(40, 1, -1):
            rest = term / 2 / (far + rest)
        excess = 1 / (far + rest)
        values[is_far] = excess * (excess - 2 * rest) if order else excess
    return values[()]


# The same as exp, but its logarithm is taken without computing it, which is done only inside these functions.
EXPONENTIAL = Operation(np.exp, (lambda y, u: y,))
ERF = Operation(_erf, (lambda y, u: _slope_of_erf(u),))
ERFC = Operation(_erfc, (lambda y, u: -_slope_of_erf(u),))
_EXCESS_SLOPE = Operation(partial(_excess, order=1), (None,))
_EXCESS = Operation(partial(_excess, order=0), (lambda y, u: apply(_EXCESS_SLOPE, u),))
_HAZARD = Operation(_hazard, (lambda y, u: y * apply(_EXCESS, u),))
LOG_ERFC = Operation(_log_erfc, (lambda y, u: -apply(_HAZARD, u),))
ERFCX = Operation(_erfcx, (lambda y, u: -y * apply(_EXCESS, u),))

_TRIGAMMA = Operation(partial(_scipy("zeta"), 2.0), (None,))
_DIGAMMA = Operation(_scipy("digamma"), (lambda y, u: apply(_TRIGAMMA, u),))
GAMMA = Operation(_scipy("gamma"), (lambda y, u: y * apply(_DIGAMMA, u),))
LOG_GAMMA = Operation(_scipy("gammaln"), (lambda y, u: apply(_DIGAMMA, u),))

_BESSEL = Operation(_scipy("jv"), (None, lambda y, n, u: (besselj(n - ONE, u) - besselj(n + ONE, u)) / TWO))

# A negative width has no line shape, or a likelihood would have a false minimum in the mirror.
_WIDTH = Operation(lambda u: np.where(u < 0, np.nan, u)[()], (lambda y, u: ONE,))
# A Voigt profile's sigma may well be 0, and the profile is even in it. Unlike abs, this has a slope at 0.
_SIDE = Operation(lambda u: np.where(u < 0, -1.0, 1.0)[()], (None,))
_SIZE = Operation(abs, (lambda y, u: apply(_SIDE, u),))


def besselj(order: Node, u: Node) -> Node:
    if not order.is_constant:
        raise UserError("The order n of besselj(n, x) cannot depend on a variable.")
    return apply(_BESSEL, order, u)


def gauss(x: Node, centre: Node, sigma: Node) -> Node:
    z = (x - centre) / sigma
    return apply(EXPONENTIAL, constant(-0.5) * (z * z)) / (constant(math.sqrt(2 * math.pi)) * apply(_WIDTH, sigma))


def lorentz(x: Node, centre: Node, half_width: Node) -> Node:
    offset = x - centre
    return apply(_WIDTH, half_width) / constant(math.pi) / (offset * offset + half_width * half_width)


def voigt(x: Node, centre: Node, sigma: Node, half_width: Node) -> Node:
    return apply(_voigt(0, 0), x - centre, apply(_SIZE, sigma), half_width)


@cache
def _voigt(order: int, turns: int) -> Operation:
    """The real part of i^turns times a derivative of the complex profile, which is analytic in offset + i·gamma.

    So a derivative by gamma is i times that by the offset. The profile spreads as heat does, so a derivative by sigma
    is sigma times the second by the offset.
    """

    def compute(offset: Value, sigma: Value, gamma: Value) -> Value:
        if not order and np.all(gamma >= 0):
            return _scipy("voigt_profile")(offset, sigma, gamma)
        values = 1j**turns * _complex_profile(order, *np.broadcast_arrays(offset + 1j * gamma, sigma))
        # It goes on smoothly a little below gamma = 0, where noise may put the best fit of a Gaussian line.
        return np.where(gamma < -sigma / 2, np.nan, values.real)[()]

    return Operation(
        compute,
        (
            lambda y, *all_three: apply(_voigt(order + 1, turns), *all_three),
            lambda y, *all_three: all_three[1] * apply(_voigt(order + 2, turns), *all_three),
            lambda y, *all_three: apply(_voigt(order + 1, turns + 1), *all_three),
        ),
    )


def _complex_profile(order: int, place: Value, sigma: Value) -> Value:
    """A derivative of w(place / (sigma √2)) / (sigma √(2π)), where w is Faddeeva's function."""
    values, unit = np.empty(place.shape, complex), sigma * math.sqrt(2)
    is_near = np.abs(place) < _TAIL * unit
    z = place[is_near] / unit[is_near]
    lower = _scipy("wofz")(z)
    derivative = 1j * _TWO_OVER_ROOT_PI - 2 * z * lower
    for k in range(1, order):
        lower, derivative = derivative, -2 * (z * derivative + k * lower)
    values[is_near] = (derivative if order else lower) / unit[is_near] ** (order + 1) / math.sqrt(math.pi)
    far = place[~is_near]
    series = [math.factorial(2 * k + order) / (math.factorial(k) * 2.0**k) for k in range(20, -1, -1)]
    values[~is_near] = -1j / math.pi * np.polyval(series, (sigma[~is_near] / far) ** 2) * (-1 / far) ** (order + 1)
    return values
