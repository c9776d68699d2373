"""A `method` that is the caller's own function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def by_own_method(
    method: Callable[..., Any], fun: Any, x0: Any, args: Any, jac: Any, keywords: Mapping[str, Any]
) -> Any:
    """It gets x0 as an array, `args` as a tuple and `jac` as a function or None, and the rest as it is."""
    start = np.atleast_1d(np.asarray(x0))
    if jac is True:
        fun, jac = _taken_apart(fun)
    return method(
        fun,
        start.astype(float) if start.dtype.kind in "iu" else start,
        args=args if isinstance(args, tuple) else (args,),
        jac=jac if callable(jac) else None,
        **keywords,
    )


def _taken_apart(both: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The value and the gradient as two functions, which share the latest call."""
    latest: dict[bytes, Any] = {}

    def pair_at(x: Any, *arguments: object) -> Any:
        if (place := np.asarray(x).tobytes()) not in latest:
            latest.clear()
            latest[place] = both(x, *arguments)
        return latest[place]

    return lambda *each: pair_at(*each)[0], lambda *each: pair_at(*each)[1]
