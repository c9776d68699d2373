"""`curve_fit`."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import EPSILON, Vector
from interopt.numerics.bounds import Bounds
from interopt.optimize.fitting.covariance import covariance_of, factorization_of
from interopt.optimize.fitting.data import Curve, read_data
from interopt.optimize.fitting.residuals import read_task
from interopt.optimize.fitting.solving import UndefinedStart, solve
from interopt.optimize.fitting.start import solved_without_start
from interopt.optimize.fitting.status import Status
from interopt.optimize.fitting.task import (
    METHODS,
    Task,
    Tolerances,
    check_choice,
    check_start,
    read_limits,
    read_positive,
    read_start,
)
from interopt.problems.residuals.differences import Scheme

_MINPACK_CODES = {Status.SMALL_GAIN: 1, Status.SMALL_STEP: 2, Status.SMALL_GAIN_AND_STEP: 3, Status.SMALL_GRADIENT: 4}
_MINPACK_KEYWORDS = {"col_deriv", "ftol", "xtol", "gtol", "maxfev", "epsfcn", "factor", "diag"}
_MINPACK_TOLERANCES = {"ftol": 1.49012e-8, "xtol": 1.49012e-8, "gtol": 0.0}
_NOT_FOUND = "Optimal parameters not found: "


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *parameters)` to `ydata` by our LM, and return the parameters and their covariance.

    Args:
        f: The model.
        xdata: Passed on to it.
        ydata: What was measured.
        p0: The start. Without one the run starts from ones, and if that fit looks wrong, from the data too.
        sigma: The standard deviations of `ydata`, or its covariance matrix.
        absolute_sigma: If false, the covariance is scaled so that χ² equals the degrees of freedom.
        check_finite: Whether to refuse data with NaN or infinity. By default, yes unless there is a `nan_policy`.
        bounds: The lower and the upper bounds, each a number or an array; or a `Bounds`.
        method: "lm", "trf" or "dogbox". It decides the keywords and the conventions. Bounds need one of the last two.
        jac: `jac(xdata, *parameters)`, with a row for each measurement; or "2-point", "3-point" or "cs".
        full_output: Also return a dict, which holds `outcome`, and the message and the status.
        nan_policy: "raise", or "omit" to leave out the rows with a NaN.
        kwargs: Those of `least_squares`; for "lm", those of SciPy's `leastsq`.

    Raises:
        ValueError: If an argument is unusable.
        RuntimeError: If no tolerance is met.

    Warns:
        OptimizeWarning: If there is no covariance, or the verdict finds that the point is no minimum.
    """
    start = None if p0 is None else read_start(np.ravel(p0), "p0")
    limits = read_limits(bounds, _count_of_parameters(f) if start is None else len(start))
    method = ("trf" if limits.exist else "lm") if method is None else method
    check_choice("method", method, METHODS)
    if method == "lm" and limits.exist:
        raise ValueError("method='lm' takes no bounds. Use 'trf' or 'dogbox'.")
    data = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument: the model gets xdata and the parameters only.")
    curve = Curve(f, data, jac, bool(kwargs.get("col_deriv")))
    task = _task_of(curve, _default_start(limits) if start is None else start, limits, method, kwargs)
    try:
        result = solved_without_start(task, curve) if start is None else solve(task)
    except UndefinedStart as error:
        if method == "lm":
            raise RuntimeError(f"{_NOT_FOUND}{error}") from None
        raise
    if not result.success:
        raise RuntimeError(_NOT_FOUND + result.message)
    if result.outcome not in (Outcome.MINIMUM, Outcome.LIMIT):
        warnings.warn(f"The fit may not be at a minimum. {result.message}", OptimizeWarning, stacklevel=2)
    if (covariance := covariance_of(result, method, is_absolute=absolute_sigma)) is None:
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, stacklevel=2)
        covariance = np.full((len(result.x),) * 2, np.inf)
    return (result.x, covariance, *_details(result, method)) if full_output else (result.x, covariance)


def _count_of_parameters(model: Callable[..., Any]) -> int:
    kinds = [each.kind for each in inspect.signature(model).parameters.values()]
    count = kinds.count(inspect.Parameter.POSITIONAL_ONLY) + kinds.count(inspect.Parameter.POSITIONAL_OR_KEYWORD) - 1
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters: the model names none after x. Give `p0`.")
    return count


@np.errstate(invalid="ignore")
def _default_start(bounds: Bounds) -> Vector:
    """1, or the middle between two bounds, or 1 inside a single one."""
    lower, upper = bounds.lower, bounds.upper
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    return np.where(has_lower, np.where(has_upper, lower / 2 + upper / 2, lower + 1), np.where(has_upper, upper - 1, 1))


def _task_of(curve: Curve, start: Vector, bounds: Bounds, method: str, keywords: dict[str, Any]) -> Task:
    jac = curve.jacobian if callable(curve.derivatives) else curve.derivatives or Scheme.FORWARD.value
    if method == "lm":
        return _minpack_task(curve, jac, start, bounds, keywords)
    _check_keywords(keywords, {"maxfev", *inspect.signature(read_task).parameters}, method)
    name = "max_nfev" if "max_nfev" in keywords else "maxfev"
    keywords["max_nfev"] = keywords.pop(name, None)
    task = read_task(curve.residuals, start, jac, (bounds.lower, bounds.upper), method, **keywords)
    return replace(task, limit_name=name)


def _check_keywords(given: dict[str, Any], known: set[str], method: str) -> None:
    for name in sorted(given.keys() - known):
        raise TypeError(f"curve_fit() got an unexpected keyword argument {name!r} for method={method!r}")


def _minpack_task(curve: Curve, jac: Any, start: Vector, bounds: Bounds, keywords: dict[str, Any]) -> Task:
    _check_keywords(keywords, _MINPACK_KEYWORDS, "lm")
    check_choice("jac", jac, tuple(each.value for each in Scheme), or_function=True)
    size, rows = len(start), curve.data.y.size
    if 1 < rows < size:
        raise TypeError(f"The number of func parameters={size} must not exceed the number of data points={rows}")
    check_start(start, bounds)
    tolerances = Tolerances(*(keywords.get(name, default) for name, default in _MINPACK_TOLERANCES.items()))
    most_calls, diagonal, noise = keywords.get("maxfev", 0), keywords.get("diag"), keywords.get("epsfcn")
    if min(*tolerances, most_calls) < 0 or not keywords.get("factor", 1) > 0:
        raise RuntimeError(f"{_NOT_FOUND}The tolerances and maxfev must not be negative, and factor must be above 0.")
    return Task(
        curve.residuals,
        jac if callable(jac) else Scheme(jac),
        start,
        bounds,
        "lm",
        tolerances,
        scales=None if diagonal is None else 1 / read_positive(diagonal, "diag", size),
        difference_steps=np.full(size, noise**0.5) if noise and noise > EPSILON else None,
        needs_dense="method='lm'",
        most_calls=most_calls,
        limit_name="maxfev",
        counts_differences=True,
        first_radius=keywords.get("factor"),
    )


def _details(result: OptimizeResult, method: str) -> tuple[dict[str, Any], str, int]:
    details = {"nfev": result.nfev, "fvec": result.fun, "outcome": result.outcome}
    if method != "lm":
        return details, result.message, result.status
    details |= factorization_of(result) | ({} if result.njev is None else {"njev": result.njev})
    return details, result.message, _MINPACK_CODES[Status(result.status)]
