"""Running a user's code, and making sense of its exceptions."""

import cmath
import math
import sysconfig
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar, cast

from interopt.errors import shorten

_PACKAGE = str(Path(__file__).parents[1])
T = TypeVar("T")
# Set by a thread that must not run the user's code itself: what runs a function, with its arguments, in its place.
delegate: ContextVar[Callable[..., Any] | None] = ContextVar("delegate", default=None)


def on_user_thread(function: Callable[..., T], *arguments: object) -> T:
    """Call it on the one thread that runs the user's code, to which its connections and signal handlers are tied."""
    run = delegate.get()
    return cast(T, run(function, *arguments)) if run else function(*arguments)


def means_undefined(error: BaseException) -> bool:
    """Python's math module raises where NumPy and formulas give NaN or infinity."""
    return isinstance(error, OverflowError | FloatingPointError) or (
        type(error) is ValueError and str(error).startswith(_domain_messages())
    )


@cache
def _domain_messages() -> tuple[str, ...]:
    """How this Python's domain errors begin. They have no type of their own, and versions word them differently.

    So each is provoked with two arguments, and what the messages have in common is kept.
    """
    inf = math.inf
    outside: list[tuple[Callable[[Any], object], float, float]] = [
        *((each, -2.0, -3.0) for each in (math.sqrt, math.log1p)),
        *((each, 0.0, -2.0) for each in (math.log, math.log2, math.log10, math.acosh, math.gamma, math.lgamma)),
        *((each, 2.0, -2.0) for each in (math.acos, math.asin, math.atanh)),
        *((each, inf, -inf) for each in (math.sin, math.cos, math.tan)),
        (math.log, 0, -2),
        (lambda x: math.pow(x, 0.5), -2.0, -3.0),
        (lambda x: math.fmod(x, 0.0), 2.0, -2.0),
        (lambda x: math.remainder(x, 0.0), 2.0, -2.0),
        (cmath.atanh, 1.0, -1.0),
    ]
    beginnings = {_common_start(_message(function, a), _message(function, b)) for function, a, b in outside}
    return tuple(beginnings - {""})


def _common_start(one: str, other: str) -> str:
    return "".join(pair[0] for pair in takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False)))


def _message(function: Callable[[Any], object], x: float) -> str:
    try:
        function(x)
    except ValueError as error:
        return str(error)
    return ""


def describe_exception(error: BaseException) -> str:
    """The exception, and the deepest line that is the user's own rather than a library's or ours."""
    libraries = (_PACKAGE, sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    detail = shorten(" ".join(str(error).split()), 300)
    text = f"{type(error).__name__}: {detail}" if detail else type(error).__name__
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text
