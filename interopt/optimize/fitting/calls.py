"""The calls of the user's functions in a fit: counted as SciPy counts them, and checked."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from interopt.engine.termination import is_probing
from interopt.errors import shorten
from interopt.numerics.arrays import EPSILON, Matrix, Vector
from interopt.numerics.jacobians import is_operator, is_stored_densely
from interopt.optimize.fitting.task import Task
from interopt.scipy_call.raising import escaping

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class OutOfCalls(BaseException):
    """Raised in place of one call too many."""

    def __init__(self, *, is_in_verdict: bool) -> None:
        self.is_in_verdict = is_in_verdict


@contextmanager
def mapper_of(workers: Any) -> Iterator[Mapper | None]:
    """SciPy's `workers` is a function like `map`, or a number of processes, with -1 for one on each processor."""
    if workers is None or callable(workers) or workers == 1:
        yield workers if callable(workers) else None
        return
    if not isinstance(workers, int | np.integer) or (workers < 1 and workers != -1):
        raise ValueError(f"`workers` must be -1, a whole number above 0 or a map, not {shorten(repr(workers))}.")
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(None if workers == -1 else int(workers)) as pool:
        yield pool.map


class Calls:
    """`count` is SciPy's nfev. Without a Jacobian it leaves out differences, and so the probes of the verdict."""

    def __init__(self, task: Task, mapper: Mapper | None) -> None:
        self._task, self._mapper = task, mapper
        self.jacobian = escaping(self._jacobian) if callable(task.jacobian) else None
        self._at, self._at_each = escaping(self._residuals), escaping(self._mapped)
        self._counts_all = task.counts_differences or self.jacobian is not None
        self.count, self.limit = 0, math.inf
        # Both are known after the first call.
        self.rows, self.precision = 0, EPSILON

    def _pay(self) -> None:
        if self.count >= self.limit:
            raise OutOfCalls(is_in_verdict=is_probing.get())
        self.count += 1

    def residuals(self, x: Vector) -> Vector:
        if self._counts_all or not is_probing.get():
            self._pay()
        return self._at(x.copy())

    def for_differences(self, xs: Iterable[Any]) -> Iterable[Vector]:
        paid = map(self._paid, xs) if self._counts_all else xs
        return self._at_each(list(paid)) if self._mapper else map(self._at, paid)

    def _paid(self, x: Any) -> Any:
        self._pay()
        return x

    def _residuals(self, x: Any) -> Vector:
        return self._checked(self._task.residuals(x), x)

    def _mapped(self, xs: list[Any]) -> list[Vector]:
        assert self._mapper is not None
        return [self._checked(*pair) for pair in zip(self._mapper(self._task.residuals, xs), xs, strict=True)]

    def _checked(self, returned: Any, x: Any) -> Vector:
        """A copy, since the function may fill the same array each time."""
        values = np.array(returned, ndmin=1)
        if values.shape == (self.rows,) and values.dtype == float and self.rows:
            return values
        is_complex = x.dtype.kind == "c"
        if values.ndim > 1 or not values.size:
            raise ValueError(f"The residuals must be a flat array of numbers, but have the shape {values.shape}.")
        if self.rows not in (0, len(values)):
            raise ValueError(f"The number of residuals has changed from {self.rows:,} to {len(values):,}.")
        if returned is None or values.dtype.kind not in "biufO" + "c" * is_complex:
            raise ValueError(f"The residuals must be real numbers, but are {shorten(repr(returned))}.")
        if not self.rows and values.dtype.kind == "f":
            self.precision = max(float(np.finfo(values.dtype).eps), EPSILON)
        self.rows = len(values)
        return values.astype(complex if is_complex else float)

    def _jacobian(self, x: Vector) -> Any:
        task, wanted = self._task, (self.rows, len(x))
        assert callable(task.jacobian)
        found = task.jacobian(x.copy())
        if sparse.issparse(found):
            found = found.tocsr().astype(float)
        elif not is_operator(found):
            found = np.array(found, float, ndmin=2)
        if found.shape != wanted:
            raise ValueError(f"`jac` must return the shape {wanted}, a row for each residual, not {found.shape}.")
        if task.needs_dense and not is_stored_densely(found):
            raise ValueError(f"{task.needs_dense} needs a dense Jacobian, but `jac` returned a {type(found).__name__}.")
        if task.needs_cells and is_operator(found):
            raise ValueError(f"{task.needs_cells} cannot be used where `jac` returns a LinearOperator.")
        return found


def checked_loss(rho: Callable[[Vector], Any]) -> Callable[[Vector], Matrix]:
    def checked(squares: Vector) -> Matrix:
        rows = np.asarray(rho(squares), float)
        if rows.shape != (3, len(squares)):
            raise ValueError(f"`loss` must return the shape {(3, len(squares))}, not {rows.shape}.")
        return rows

    return escaping(checked)
