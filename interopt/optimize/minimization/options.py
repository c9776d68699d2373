"""SciPy's options, in our terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from interopt.errors import shorten
from interopt.numerics.arrays import Matrix, Vector, all_finite
from interopt.optimize.minimization.conventions import Convention
from interopt.scipy_call.raising import BadValue
from interopt.scipy_call.warning import ignore, warn

# SciPy has these for some methods only.
_FOR_EVERY_METHOD = ("maxfev", "maxfun", "return_all", "f_target")
# Tolerances on x or the gradient, which have half the digits of f; and those on f.
_TOLERANCES = ("tol", "gtol", "xtol", "xatol", "xrtol", "final_tr_radius")
_F_TOLERANCES = ("ftol", "fatol")
# A difference step up to this is SciPy's default, or near it, and our scaled steps serve better.
_USUAL_STEP = 1e-7


@dataclass
class Options:
    # For `settings_for`: our own options, and a `tol`.
    ours: dict[str, Any] = field(default_factory=dict)
    tol: float | None = None
    # A `maxiter` of 0 or less, which our settings would read as no limit.
    allows_no_iteration: bool = False
    # The option that set the budget.
    budget_name: str = "maxfev"
    # Only if the caller gave them.
    gradient_tolerance: float | None = None
    violation_tolerance: float | None = None
    target: float | None = None
    difference_step: Vector | None = None
    simplex: Matrix | None = None
    directions: Matrix | None = None
    inverse_hessian_factor: Matrix | None = None
    returns_all: bool = False
    prints_result: bool = False


def read_options(given: Mapping[str, Any], tol: Any, convention: Convention, start: Vector) -> Options:
    """Those that only tune the insides of SciPy's method are accepted, and have no effect."""
    given = {key: value for key, value in given.items() if value is not None}
    theirs = {key: value for key, value in given.items() if convention.has_option(key) or key in _FOR_EVERY_METHOD}
    options = Options({key: value for key, value in given.items() if key not in theirs})
    _read_limits(options, theirs, convention)
    _read_tolerances(options, theirs, tol, convention)
    _read_start(options, theirs, start, convention)
    if "f_target" in theirs and (target := _number(theirs, "f_target")) > -math.inf:
        options.target = options.ours["target"] = min(target, np.finfo(float).max)
    options.returns_all = bool(theirs.get("return_all"))
    options.prints_result = bool(theirs.get("disp") or theirs.get("verbose"))
    if (workers := theirs.get("workers", 1)) != 1 and workers is not map:
        ignore("the option 'workers': it calls fun in this process, one point at a time")
    return options


def _number(options: Mapping[str, Any], key: str) -> float:
    value = options[key]
    if not (isinstance(value, Real) or (isinstance(value, np.ndarray) and value.size == 1)) or value != value:
        raise BadValue(f"The option {key!r} must be a number, not {shorten(repr(value))}.")
    return float(np.asarray(value).item())


def _read_limits(options: Options, theirs: dict[str, Any], convention: Convention) -> None:
    limits = {key: _number(theirs, key) for key in ("maxiter", "maxfev", "maxfun") if key in theirs}
    # COBYLA's `maxiter` counts calls.
    if "maxiter" in limits and convention.name != "COBYLA":
        iterations = limits.pop("maxiter")
        options.allows_no_iteration, options.ours["maxiter"] = iterations <= 0, max(iterations, 1)
    if limits:
        options.budget_name = min(limits, key=limits.__getitem__)
        # The start is evaluated in any case.
        options.ours["maxfev"] = max(limits[options.budget_name], 1)


def _read_tolerances(options: Options, theirs: dict[str, Any], tol: Any, convention: Convention) -> None:
    stated = theirs if tol is None else {"tol": tol} | theirs
    # TNC's own default for each is negative.
    numbers = {key: _number(stated, key) for key in (*_TOLERANCES, *_F_TOLERANCES) if key in stated}
    numbers = {key: value for key, value in numbers.items() if 0 <= value < math.inf and (value or key != "xrtol")}
    if numbers:
        options.tol = min(math.sqrt(value) if key in _F_TOLERANCES else value for key, value in numbers.items())
    if convention.has_option("gtol"):
        options.gradient_tolerance = numbers.get("gtol", numbers.get("tol"))
    for key in ("catol", "feasibility_tol"):
        if key in theirs:
            options.violation_tolerance = _number(theirs, key)


def _read_start(options: Options, theirs: dict[str, Any], start: Vector, convention: Convention) -> None:
    size = len(start)
    # Newton-CG's `eps` is for differences of the gradient.
    for key, unit in (("eps", np.ones(size)), ("finite_diff_rel_step", np.maximum(np.abs(start), 1.0))):
        if key in theirs and convention.name != "Newton-CG":
            steps = np.abs(_array(theirs, key, None)).ravel()
            if len(steps) not in (1, size):
                raise BadValue(f"The option {key!r} has {len(steps)} values for {size} variables.")
            if steps.max() > _USUAL_STEP:
                options.difference_step = steps * unit
    if "initial_simplex" in theirs:
        options.simplex = _array(theirs, "initial_simplex", (size + 1, size))
    if "direc" in theirs:
        options.directions = _array(theirs, "direc", (-1, size))
        if np.linalg.matrix_rank(options.directions) < size:
            warn("direc input is not full rank, so some parameters may not be optimized.", OptimizeWarning)
    if "hess_inv0" in theirs:
        matrix = _array(theirs, "hess_inv0", (size, size))
        try:
            options.inverse_hessian_factor = np.linalg.cholesky(matrix).astype(float)
        except np.linalg.LinAlgError:
            raise BadValue("The 'hess_inv0' matrix isn't positive definite.") from None


def _array(options: Mapping[str, Any], key: str, shape: tuple[int, int] | None) -> Matrix:
    """-1 stands for any number of rows."""
    try:
        array = np.array(options[key], dtype=float, ndmin=2 if shape else 0)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not all_finite(array):
        raise BadValue(f"The option {key!r} must hold finite numbers, but is {shorten(repr(options[key]))}.")
    if shape and array.shape != (len(array) if shape[0] < 0 else shape[0], shape[1]):
        wanted = f"{shape[1]} columns" if shape[0] < 0 else f"the shape {shape}"
        raise BadValue(f"The option {key!r} must have {wanted} to fit x0, but has the shape {array.shape}.")
    return array
