"""A least-squares problem as either door has read it, and the checks of the arguments that both take."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from interopt.errors import shorten
from interopt.numerics.arrays import EPSILON, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems import limits
from interopt.problems.residuals.differences import Scheme

METHODS = ("trf", "dogbox", "lm")


class Tolerances(NamedTuple):
    """SciPy's ftol, xtol and gtol. 0 switches one off."""

    cost: float
    step: float
    gradient: float


@dataclass(frozen=True, eq=False)
class Task:
    # The user's functions, of x alone.
    residuals: Callable[[Any], Any]
    jacobian: Callable[[Any], Any] | Scheme
    start: Vector
    bounds: Bounds
    # SciPy's name, which decides what is refused and how optimality is measured. LM runs in any case.
    method: str
    tolerances: Tolerances
    scales: Vector | None = None
    loss: str | Callable[[Any], Any] = "linear"
    loss_scale: float = 1.0
    difference_steps: Vector | None = None
    sparsity: Any = None
    # The argument that rules out a sparse Jacobian, and the one that rules out an operator, as they were written.
    needs_dense: str = ""
    needs_cells: str = ""
    most_calls: float | None = None
    # The name of that limit, and whether calls for differences count against it, as they do in MINPACK.
    limit_name: str = "max_nfev"
    counts_differences: bool = False
    first_radius: float | None = None
    workers: Any = None
    callback: Callable[..., Any] | None = None
    verbosity: int = 0


def check_choice(name: str, value: object, choices: tuple[object, ...], *, or_function: bool = False) -> None:
    if not (or_function and callable(value)) and (np.ndim(value) or value not in choices):  # type: ignore[arg-type]
        names = ", ".join(map(repr, choices)) + ", or a function" * or_function
        raise ValueError(f"`{name}` must be one of {names}, not {shorten(repr(value))}.")


def read_start(x0: Any, name: str) -> Vector:
    if np.iscomplexobj(x0):
        raise ValueError(f"`{name}` must be real.")
    start: Vector = np.atleast_1d(np.array(x0, float))
    if start.ndim > 1 or not start.size:
        raise ValueError(f"`{name}` must be a number or a flat array, but has the shape {start.shape}.")
    limits.check_variable_count(len(start))
    return start


def read_limits(given: Any, size: int) -> Bounds:
    is_object = isinstance(given, optimize.Bounds)
    if not is_object and len(given) != 2:
        raise ValueError(f"`bounds` must hold 2 things, the lower and the upper bounds, but holds {len(given)}.")
    sides = [np.asarray(each, float) for each in ((given.lb, given.ub) if is_object else given)]
    for side in sides:
        # A Bounds turns a single number into an array.
        if side.shape not in ((), (size,), (1,) * is_object):
            raise ValueError(f"Inconsistent shapes: the bounds have {side.shape}, and the start has {(size,)}.")
    lower, upper = (np.full(size, side) for side in sides)
    if not (is_open := lower < upper).all():
        index = is_open.argmin()
        raise ValueError(
            f"Each lower bound must be strictly less than its upper bound, but those of x[{index}] are "
            f"{lower[index]:g} and {upper[index]:g}."
        )
    return Bounds(lower, upper)


def check_start(start: Vector, bounds: Bounds) -> None:
    if not (is_inside := (bounds.lower <= start) & (start <= bounds.upper) & np.isfinite(start)).all():
        index = is_inside.argmin()
        raise ValueError(
            f"Initial guess is outside of provided bounds: x[{index}] is {start[index]:g}, and must lie between "
            f"{bounds.lower[index]:g} and {bounds.upper[index]:g}."
        )


def read_positive(given: Any, name: str, size: int) -> Vector:
    """One number for all variables, or one for each."""
    try:
        values = np.asarray(np.nan if np.iscomplexobj(given) else given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not ((values > 0) & np.isfinite(values)).all():
        raise ValueError(f"`{name}` must hold positive numbers, but is {shorten(repr(given))}.")
    if values.shape not in ((), (size,)):
        raise ValueError(f"Inconsistent shapes: `{name}` has {values.shape}, and the start has {(size,)}.")
    return np.full(size, values)


def read_tolerances(given: dict[str, float | None], method: str, stacklevel: int) -> Tolerances:
    for name, value in given.items():
        if value is not None and value < EPSILON:
            text = f"Setting `{name}` below the machine epsilon ({EPSILON:.2e}) switches its test off."
            warnings.warn(text, stacklevel=stacklevel + 1)
    tolerances = Tolerances(*(value or 0.0 for value in given.values()))
    if method == "lm" and min(tolerances) < EPSILON:
        raise ValueError(f"With method='lm', all tolerances must be higher than machine epsilon ({EPSILON:.2e}).")
    if max(tolerances) < EPSILON:
        raise ValueError(f"At least one of the tolerances must be higher than machine epsilon ({EPSILON:.2e}).")
    return tolerances
