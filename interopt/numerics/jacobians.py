"""Arithmetic on a Jacobian that may be an array, a sparse array or a linear operator."""

from typing import Any

import numpy as np

from interopt.numerics.arrays import Matrix, Vector, all_finite

# So many random products estimate the lengths of an operator's columns to about a fifth.
_PROBES = 12


def is_stored_densely(jacobian: Any) -> bool:
    return isinstance(jacobian, np.ndarray)


def is_operator(jacobian: Any) -> bool:
    return hasattr(jacobian, "matvec")


def has_finite_cells(jacobian: Any) -> bool:
    """An operator has no cells to look at, and is trusted."""
    return is_operator(jacobian) or all_finite(jacobian if is_stored_densely(jacobian) else jacobian.data)


def as_dense(jacobian: Any) -> Matrix:
    if is_operator(jacobian):
        # An operator that was written for vectors need not take a matrix.
        return np.column_stack([jacobian.matvec(each) for each in np.eye(jacobian.shape[1])])
    return np.asarray(jacobian if is_stored_densely(jacobian) else jacobian.toarray())


def with_rows_scaled(jacobian: Any, factors: Vector) -> Any:
    """A Jacobian of the same kind."""
    if is_stored_densely(jacobian):
        return jacobian * factors[:, None]
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import aslinearoperator

    diagonal = diags_array(factors)
    return aslinearoperator(diagonal) @ jacobian if is_operator(jacobian) else type(jacobian)(diagonal @ jacobian)


def column_lengths(jacobian: Any) -> Vector:
    if is_stored_densely(jacobian):
        return np.asarray(np.linalg.norm(jacobian, axis=0))
    if is_operator(jacobian):
        probes = np.random.default_rng(1978).standard_normal((_PROBES, jacobian.shape[0]))
        return np.asarray(np.sqrt(np.mean([jacobian.rmatvec(each) ** 2 for each in probes], axis=0)))
    return np.asarray(np.sqrt(np.asarray(jacobian.multiply(jacobian).sum(axis=0)).ravel()))
