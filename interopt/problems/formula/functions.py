"""The functions and operators of the formula language, each with its derivative."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from interopt.problems.formula import special
from interopt.problems.formula.graph import ADD, DIVIDE, MULTIPLY, ONE, Node, Operation, Value, apply, chain, constant

Builder = Callable[..., Node]
# How many products and choices deep a logarithm looks for a function whose own logarithm is known.
_MOST_FACTORS = 8


def _function(compute: Callable[..., Value], *partials: Builder | None) -> Builder:
    return partial(apply, Operation(compute, partials))


def _piecewise(compute: Callable[..., Value], *partials: Builder | None) -> Builder:
    return partial(apply, Operation(compute, partials, is_smooth=False))


def _comparison(holds: Callable[[Value, Value], Value]) -> Builder:
    """An operation that gives 1 or 0, or NaN if either side is, so that `if` cannot hide an undefined condition."""
    return _piecewise(lambda u, v: np.where(np.isnan(u) | np.isnan(v), np.nan, holds(u, v))[()], None, None)


COMPARISONS = {
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "=": _comparison(operator.eq),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
}

# Unlike a product, this gives 0 for a branch that is not taken even where the branch is undefined.
_KEEP = Operation(lambda flag, u: np.where(flag == 0, 0.0, flag * u)[()], (None, lambda y, flag, u: flag))
_keep = partial(apply, _KEEP)
# The sum of the two branches of one choice.
_JOIN = Operation(operator.add, ADD.partials)


def choose(condition: Node, if_true: Node, if_false: Node) -> Node:
    return apply(_JOIN, _keep(condition, if_true), _keep(ONE - condition, if_false))


def power(base: Node, exponent: Node) -> Node:
    if exponent.is_constant and np.ndim(exponent.value) == 0:
        if exponent.value == 1:
            return base
        if exponent.value == 2:
            return _square(base)
    return _power(base, exponent)


_square = _function(lambda u: u * u, lambda y, u: u + u)
_power: Builder = _function(
    operator.pow, lambda y, u, v: chain(v, power(u, v - ONE)), lambda y, u, v: chain(y, _log(u))
)
_sqrt = _function(np.sqrt, lambda y, u: ONE / (y + y))
_exp = _function(np.exp, lambda y, u: y)
_log: Builder = _function(np.log, lambda y, u: ONE / u)
_sin: Builder = _function(np.sin, lambda y, u: _cos(u))
_cos: Builder = _function(np.cos, lambda y, u: -_sin(u))
_sinh: Builder = _function(np.sinh, lambda y, u: _cosh(u))
_cosh: Builder = _function(np.cosh, lambda y, u: _sinh(u))
_sign = _piecewise(np.sign, None)
_hypot = _function(np.hypot, lambda y, u, v: u / y, lambda y, u, v: v / y)
_min = _piecewise(np.minimum, lambda y, u, v: COMPARISONS["<="](u, v), lambda y, u, v: COMPARISONS[">"](u, v))
_max = _piecewise(np.maximum, lambda y, u, v: COMPARISONS[">="](u, v), lambda y, u, v: COMPARISONS["<"](u, v))


def _logarithm(u: Node) -> Node:
    return _known_logarithm(u, _MOST_FACTORS) or _log(u)


def _known_logarithm(u: Node, depth: int) -> Node | None:
    """The logarithm of erfc, of gauss, or of a product or a choice of one, where the value itself may underflow.

    Both are positive, so this is defined just where the logarithm is on paper.
    """
    if u.operation is special.ERFC:
        return apply(special.LOG_ERFC, *u.arguments)
    if u.operation is special.EXPONENTIAL:
        return u.arguments[0]
    is_choice = u.operation is _JOIN and all(each.operation is _KEEP for each in u.arguments)
    if not depth or not (is_choice or u.operation in (MULTIPLY, DIVIDE)):
        return None
    parts = [each.arguments[1] for each in u.arguments] if is_choice else u.arguments
    known = [_known_logarithm(part, depth - 1) for part in parts]
    if not any(known):
        return None
    first, second = (each or _log(part) for each, part in zip(known, parts, strict=True))
    if is_choice:
        return choose(u.arguments[0].arguments[0], first, second)
    return first + second if u.operation is MULTIPLY else first - second


def _round(u: Value) -> Value:
    """Halves go away from zero, as on paper and in a spreadsheet."""
    whole = np.trunc(u)
    return whole + np.sign(u) * (np.abs(u - whole) >= 0.5)


OPERATORS: dict[str, Builder] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": power,
    "negate": operator.neg,
    **COMPARISONS,
}


@dataclass(frozen=True)
class Function:
    build: Builder
    arguments: int = 1
    takes_more: bool = False
    # How many further arguments may be given.
    optional: int = 0


# No variable or column can have one of these names.
RESERVED_FUNCTIONS = {
    "sqrt": Function(_sqrt),
    "exp": Function(_exp),
    "log": Function(_logarithm),
    "ln": Function(_logarithm),
    "log10": Function(_function(np.log10, lambda y, u: constant(1 / math.log(10)) / u)),
    "sin": Function(_sin),
    "cos": Function(_cos),
    "tan": Function(_function(np.tan, lambda y, u: ONE + _square(y))),
    "asin": Function(_function(np.arcsin, lambda y, u: ONE / _sqrt(ONE - _square(u)))),
    "acos": Function(_function(np.arccos, lambda y, u: -ONE / _sqrt(ONE - _square(u)))),
    "atan": Function(_function(np.arctan, lambda y, u: ONE / (ONE + _square(u)))),
    "atan2": Function(
        _function(
            np.arctan2, lambda y, u, v: v / (_square(u) + _square(v)), lambda y, u, v: -u / (_square(u) + _square(v))
        ),
        2,
    ),
    "sinh": Function(_sinh),
    "cosh": Function(_cosh),
    "tanh": Function(_function(np.tanh, lambda y, u: ONE / _square(_cosh(u)))),
    "erf": Function(partial(apply, special.ERF)),
    "abs": Function(_piecewise(abs, lambda y, u: _sign(u))),
    "min": Function(lambda *values: reduce(_min, values), 2, takes_more=True),
    "max": Function(lambda *values: reduce(_max, values), 2, takes_more=True),
    "if": Function(choose, 3),
}

# The other names are functions only before a parenthesis.
FUNCTIONS = RESERVED_FUNCTIONS | {
    "erfc": Function(partial(apply, special.ERFC)),
    "erfcx": Function(partial(apply, special.ERFCX)),
    "gamma": Function(partial(apply, special.GAMMA)),
    "lgamma": Function(partial(apply, special.LOG_GAMMA)),
    "expm1": Function(_function(np.expm1, lambda y, u: _exp(u))),
    "log1p": Function(_function(np.log1p, lambda y, u: ONE / (ONE + u))),
    "log2": Function(_function(np.log2, lambda y, u: constant(1 / math.log(2)) / u)),
    "asinh": Function(_function(np.arcsinh, lambda y, u: ONE / _hypot(ONE, u))),
    "acosh": Function(_function(np.arccosh, lambda y, u: ONE / (_sqrt(u - ONE) * _sqrt(u + ONE)))),
    "atanh": Function(_function(np.arctanh, lambda y, u: ONE / ((ONE - u) * (ONE + u)))),
    "hypot": Function(lambda *values: reduce(_hypot, values), 2, takes_more=True),
    "sign": Function(_sign),
    "floor": Function(_piecewise(np.floor, None)),
    "round": Function(_piecewise(_round, None)),
    "besselj": Function(special.besselj, 2),
    "gauss": Function(special.gauss, 3),
    "lorentz": Function(special.lorentz, 3),
    "voigt": Function(special.voigt, 4),
}
