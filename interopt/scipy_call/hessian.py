"""Second derivatives in the forms that SciPy takes: an array, a sparse matrix, an operator, or products."""

from collections.abc import Callable
from typing import Any

import numpy as np

from interopt.errors import FunctionError
from interopt.numerics.arrays import Matrix, Vector, axis
from interopt.problems import limits
from interopt.problems.coercion import as_array, as_vector


class GivenHessian:
    """From `hess` or else `hessp`. `calls` counts theirs, as SciPy's `nhev` does."""

    def __init__(self, hess: Any, hessp: Any, arguments: tuple[object, ...]) -> None:
        self._hess, self._hessp, self._arguments = hess if callable(hess) else None, hessp, arguments
        self.calls = 0
        self._latest: tuple[bytes, Any] = b"", None

    @property
    def is_product(self) -> bool:
        return self._hess is None

    def as_given(self, x: Vector) -> Any:
        """What `hess` returns."""
        assert self._hess is not None
        self.calls += 1
        return self._hess(x, *self._arguments)

    def __call__(self, x: Vector) -> object:
        """A matrix. A sparse one stays so."""
        if self.is_product:
            return _from_products(lambda vector: self.times(x.copy(), vector), len(x), "hessp")
        return as_matrix(self.as_given(x), len(x), "hess")

    def times(self, x: Vector, vector: Vector) -> object:
        """The product with a vector. `hess` is called once at each point."""
        if self.is_product:
            self.calls += 1
            return self._hessp(x, vector, *self._arguments)
        if (place := x.tobytes()) != self._latest[0]:
            given = self.as_given(x)
            given = given if hasattr(given, "dot") else as_array(given, "hess")
            if given.shape != (len(x), len(x)):
                raise FunctionError(f"hess returned the shape {given.shape}; it must be {len(x)} by {len(x)}.")
            self._latest = place, given
        return self._latest[1].dot(vector)


def as_matrix(given: Any, size: int, name: str) -> object:
    """An operator's matrix; anything else as it is."""
    return _from_products(given.matvec, size, name) if hasattr(given, "matvec") else given


def _from_products(times: Callable[[Vector], object], size: int, name: str) -> Matrix:
    if size > limits.MATRIX_VARIABLES:
        raise FunctionError(
            f"{name} gives only products, too many for a matrix of over {limits.MATRIX_VARIABLES:,} rows."
        )
    return np.array([as_vector(times(axis(index, size)), name, size) for index in range(size)])
