"""Serving as the `method` of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
# SciPy passes a method all of these by name, and then each option as one more keyword.
_ALWAYS_PASSED = frozenset(("args", "jac", "hess", "hessp", "bounds", "constraints", "callback"))


def custom_method(minimize: Callable[P, T]) -> Callable[P, T]:
    """Gathers those keywords into `options`. In any other call, a misspelt keyword stays a `TypeError`."""
    own = frozenset(inspect.signature(minimize).parameters)

    @wraps(minimize)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        if keywords.keys() >= _ALWAYS_PASSED and not keywords.get("options"):
            keywords["options"] = {key: keywords.pop(key) for key in list(keywords) if key not in own}
        return minimize(*arguments, **keywords)

    return call
