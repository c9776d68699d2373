"""`least_squares`."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import OptimizeResult

from interopt.numerics.arrays import EPSILON, Vector
from interopt.optimize.fitting.solving import solve
from interopt.optimize.fitting.task import (
    METHODS,
    Task,
    check_choice,
    check_start,
    read_limits,
    read_positive,
    read_start,
    read_tolerances,
)
from interopt.problems.residuals.differences import Scheme
from interopt.problems.residuals.losses import NAMED_LOSSES

_INNER_SOLVER_OPTIONS = {"regularize", "damp", "atol", "btol", "conlim", "maxiter", "show", "x0"}


@dataclass(frozen=True, eq=False)
class _WithArguments:
    """Unlike a closure, it can be sent to another process."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.args, **self.kwargs)


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | str = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: ArrayLike | str | None = None,
    loss: Callable[..., Any] | str = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Iterable[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
) -> OptimizeResult:
    """Minimize half the sum of the losses of `fun(x, *args, **kwargs)`, by our LM, and judge the point that is reached.

    Args:
        fun: Returns the residuals, as a flat array.
        x0: The start, within the bounds.
        jac: A function that returns an array, a sparse array or a `LinearOperator`; or "2-point", "3-point" or "cs".
        bounds: The lower and the upper bounds, each a number or an array; or a `Bounds`.
        method: "trf", "dogbox" or "lm". It decides what is refused and how `optimality` is measured.
        ftol: The run ends once a step gains less than this share of the cost, if it is looser than the default.
        xtol: The same for the length of a step, as a share of that of x.
        gtol: The same for `optimality`.
        x_scale: The units in which steps are measured. With None or "jac" they come from the Jacobian.
        loss: "linear", "soft_l1", "huber", "cauchy", "arctan", or a function with two derivatives.
        f_scale: The size of residual at which a loss parts from the square.
        diff_step: The steps of differences, as shares of x. With None they are fitted to the function.
        tr_solver: Checked, and otherwise unused: the Jacobian's size and kind decide.
        tr_options: The same.
        jac_sparsity: The Jacobian's cells that may differ from 0, which spares differences most of their calls.
        max_nfev: The most that `nfev` may reach.
        verbose: 1 prints the result, and 2 each iteration too.
        args: Passed on to `fun` and `jac`.
        kwargs: The same.
        callback: `callback(x)` or `callback(intermediate_result)`, after each iteration. It may raise `StopIteration`.
        workers: A number of processes or a function like `map`, for the differences.

    Returns:
        SciPy's fields, and `outcome`, which is the verdict. `success` says only that a tolerance is met.

    Raises:
        ValueError: If an argument is unusable, or the residuals are not finite at the start.
    """
    # The parameters are named once more for `curve_fit`, which passes its keywords on.
    return solve(read_task(**locals()))


def read_task(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | str,
    bounds: Any,
    method: str,
    *,
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Callable[..., Any] | str = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: Iterable[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
) -> Task:
    check_choice("method", method, METHODS)
    check_choice("jac", jac, tuple(each.value for each in Scheme), or_function=True)
    check_choice("loss", loss, tuple(NAMED_LOSSES), or_function=True)
    check_choice("tr_solver", tr_solver, (None, "exact", "lsmr"))
    check_choice("verbose", verbose, (0, 1, 2))
    if max_nfev is not None and not max_nfev > 0:
        raise ValueError(f"`max_nfev` must be None or above 0, not {max_nfev!r}.")
    if tr_solver != "exact" and method != "lm" and (unknown := set(tr_options or ()) - _INNER_SOLVER_OPTIONS):
        raise TypeError(f"`tr_options` has no option {min(map(repr, unknown))}.")
    start = read_start(x0, "x0")
    limits, size = read_limits(bounds, len(start)), len(start)
    if method == "lm" and (limits.exist or loss != "linear"):
        raise ValueError(f"method='lm' takes no {'bounds' if limits.exist else 'loss'}. Use 'trf' or 'dogbox'.")
    check_start(start, limits)
    needs_dense = "method='lm'" if method == "lm" else "tr_solver='exact'" * (tr_solver == "exact")
    if jac_sparsity is not None and needs_dense and not callable(jac):
        raise ValueError(f"{needs_dense} needs a dense Jacobian, so it takes no `jac_sparsity`.")
    if method == "lm" and callback is not None:
        warnings.warn("Callback function specified, but not supported with `lm` method.", stacklevel=3)
    is_scaled_by_jacobian, args, kwargs = isinstance(x_scale, str) and x_scale == "jac", tuple(args), kwargs or {}
    return Task(
        _WithArguments(fun, args, kwargs) if args or kwargs else fun,
        _WithArguments(jac, args, kwargs) if callable(jac) else Scheme(jac),
        start,
        limits,
        method,
        read_tolerances({"ftol": ftol, "xtol": xtol, "gtol": gtol}, method, stacklevel=3),
        scales=None if x_scale is None or is_scaled_by_jacobian else read_positive(x_scale, "x_scale", size),
        loss=loss,
        loss_scale=1.0 if loss == "linear" else float(read_positive(f_scale, "f_scale", 1)[0]),
        difference_steps=None if diff_step is None else _difference_steps(diff_step, size),
        sparsity=jac_sparsity if jac_sparsity is None or sparse.issparse(jac_sparsity) else np.atleast_2d(jac_sparsity),
        needs_dense=needs_dense,
        needs_cells="x_scale='jac'" * is_scaled_by_jacobian,
        most_calls=max_nfev,
        workers=workers,
        callback=None if method == "lm" else callback,
        verbosity=verbose,
    )


def _difference_steps(given: Any, size: int) -> Vector:
    """As in SciPy, the sign is of no account, and 0 stands for the usual step."""
    return read_positive(np.where(np.equal(given, 0), EPSILON**0.5, np.abs(given)), "diff_step", size)
