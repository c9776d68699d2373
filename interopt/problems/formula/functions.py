"""The functions and operators of the formula language, each with its derivative."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from interopt.problems.formula.graph import ONE, TWO, Node, Operation, Value, apply, chain, constant

Builder = Callable[..., Node]


def _function(compute: Callable[..., Value], *partials: Builder | None) -> Builder:
    return partial(apply, Operation(compute, partials))


def _comparison(holds: Callable[[Value, Value], Value]) -> Builder:
    """An operation that gives 1 or 0, or NaN if either side is, so that `if` cannot hide an undefined condition."""
    return _function(lambda u, v: np.where(np.isnan(u) | np.isnan(v), np.nan, holds(u, v))[()], None, None)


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
_keep = _function(lambda flag, u: np.where(flag == 0, 0.0, flag * u)[()], None, lambda y, flag, u: flag)


def choose(condition: Node, if_true: Node, if_false: Node) -> Node:
    return _keep(condition, if_true) + _keep(ONE - condition, if_false)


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
_sign = _function(np.sign, None)
_erf_of_each = np.vectorize(math.erf, otypes=[float])
_min = _function(np.minimum, lambda y, u, v: COMPARISONS["<="](u, v), lambda y, u, v: COMPARISONS[">"](u, v))
_max = _function(np.maximum, lambda y, u, v: COMPARISONS[">="](u, v), lambda y, u, v: COMPARISONS["<"](u, v))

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


FUNCTIONS = {
    "sqrt": Function(_sqrt),
    "exp": Function(_exp),
    "log": Function(_log),
    "ln": Function(_log),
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
    "erf": Function(
        _function(lambda u: _erf_of_each(u)[()], lambda y, u: TWO / constant(math.sqrt(math.pi)) * _exp(-_square(u)))
    ),
    "abs": Function(_function(abs, lambda y, u: _sign(u))),
    "min": Function(lambda *values: reduce(_min, values), 2, takes_more=True),
    "max": Function(lambda *values: reduce(_max, values), 2, takes_more=True),
    "if": Function(choose, 3),
}
