"""The data of `curve_fit`, and the weighted residuals of a model on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from interopt.errors import shorten
from interopt.numerics.arrays import Matrix, Vector, all_finite


@dataclass(frozen=True, eq=False)
class Data:
    # Whatever the model takes: only a sequence or an array has been made an array of floats.
    x: Any
    y: Vector
    # One of these at most: the standard deviations, or the lower Cholesky factor of the covariance.
    sigma: Vector | None = None
    root: Matrix | None = None

    def weighted(self, rows: Any) -> Any:
        """Residuals, or a Jacobian, as they would be for independent errors of size 1."""
        if self.root is not None:
            return linalg.solve_triangular(self.root, rows, lower=True, check_finite=False)
        if self.sigma is None:
            return rows
        return rows / self.sigma if np.ndim(rows) < 2 else np.asarray(rows) / self.sigma[:, None]


@dataclass(frozen=True, eq=False)
class Curve:
    """Its methods can be sent to another process, as closures could not."""

    model: Callable[..., Any]
    data: Data
    derivatives: Any = None
    # Whether those have a row for each parameter.
    is_transposed: bool = False

    def residuals(self, parameters: Vector) -> Any:
        return self.data.weighted(self.model(self.data.x, *parameters) - self.data.y)

    def jacobian(self, parameters: Vector) -> Any:
        found = self.derivatives(self.data.x, *parameters)
        if isinstance(found, np.ndarray | list | tuple):
            found = np.asarray(found)
            found = found.T if self.is_transposed else found
            found = found[:, None] if found.ndim == 1 and len(parameters) == 1 else found
        return self.data.weighted(found)


def read_data(xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None) -> Data:
    check_finite = nan_policy is None if check_finite is None else check_finite
    y = np.asarray(ydata, float)
    x = np.asarray(xdata, float) if isinstance(xdata, list | tuple | np.ndarray) else xdata
    for name, values in (("xdata", x), ("ydata", y)) if check_finite else ():
        if isinstance(values, np.ndarray) and not np.isfinite(values).all():
            raise ValueError(f"`{name}` must not contain infs or NaNs. nan_policy='omit' leaves out rows with a NaN.")
    sigma = None if sigma is None else np.asarray(sigma, float)
    if nan_policy is not None and not check_finite and y.size:
        x, y, sigma = _without_gaps(x, y, sigma, nan_policy)
    if not y.size:
        raise ValueError("`ydata` must not be empty!")
    if sigma is None:
        return Data(x, y)
    if sigma.size == 1 or sigma.shape == (y.size,):
        return Data(x, y, sigma=sigma.ravel())
    if sigma.shape != (y.size, y.size):
        raise ValueError(
            f"`sigma` must be a number, or have the shape {(y.size,)} or {(y.size,) * 2}, not {sigma.shape}."
        )
    if not all_finite(sigma):
        raise ValueError("`sigma` must not contain infs or NaNs.")
    try:
        return Data(x, y, root=linalg.cholesky(sigma, lower=True))
    except linalg.LinAlgError:
        raise ValueError("`sigma` must be positive definite.") from None


def _without_gaps(x: Any, y: Vector, sigma: Any, policy: str) -> tuple[Any, Vector, Any]:
    if policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {shorten(repr(policy))}.")
    numbers = np.asarray(x, float)
    if not (np.isnan(numbers).any() or np.isnan(y).any()):
        return x, y, sigma
    if policy == "raise":
        raise ValueError("The input contains nan values. nan_policy='omit' leaves their rows out.")
    if numbers.shape[-1:] != y.shape or (sigma is not None and sigma.size > 1 and set(sigma.shape) != {y.size}):
        raise ValueError(
            f"To leave out rows, `xdata` and `sigma` must have the {y.size:,} of `ydata` on their last axis."
        )
    kept = ~(np.isnan(numbers).reshape(-1, y.size).any(axis=0) | np.isnan(y))
    if sigma is not None and sigma.size > 1:
        sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    return numbers[..., kept], y[kept], sigma
