"""Checks on what a user's function returns."""

import math
from typing import Any

import numpy as np

from interopt.errors import FunctionError, counted, shorten
from interopt.numerics.arrays import Vector
from interopt.numerics.entries import Entries, entries_of
from interopt.problems.limits import MATRIX_VARIABLES


def as_array(returned: Any, name: str) -> Vector:
    """A float array of our own. A complex value, such as a root of a negative number, becomes NaN."""
    if type(returned) is np.ndarray and returned.dtype == np.float64:
        return returned.copy(order="K")
    if returned is None:
        raise FunctionError(f"{name} returned None. Is its return statement missing?")
    try:
        array = np.array(returned.toarray() if hasattr(returned, "toarray") else returned)
        if array.dtype.kind in "SU":
            raise TypeError
        if array.dtype.kind == "c":
            array = np.where(array.imag == 0, array.real, np.nan)
        return array.astype(float, copy=False)
    except OverflowError:
        return np.full(np.shape(returned), math.inf)
    except (TypeError, ValueError, RuntimeError):
        raise FunctionError(f"{name} returned {shorten(repr(returned))} where numbers were needed.") from None


def as_number(returned: object, name: str) -> float:
    if isinstance(returned, float):
        return float(returned)
    array = as_array(returned, name)
    if array.size != 1:
        hint = " For least squares, return the sum of their squares." if name == "f" and array.size else ""
        raise FunctionError(f"{name} returned {array.size} values where one was needed.{hint}")
    return float(array.item())


def as_vector(returned: object, name: str, size: int) -> Vector:
    array = as_array(returned, name)
    if array.size != size:
        raise FunctionError(f"{name} returned {counted(array.size, 'value')}; it must return {size}.")
    return array.reshape(size)


def is_sparse(returned: object) -> bool:
    """Whether it is one of SciPy's sparse matrices."""
    return hasattr(returned, "tocoo")


def as_packed_matrix(returned: Any, name: str, width: int) -> Vector:
    """A sparse or dense matrix as one vector, which is what workers and job files carry. `unpacked` reads it."""
    if is_sparse(returned):
        matrix = returned.reshape(1, -1).tocoo() if len(returned.shape) == 1 else returned.tocoo()
        if matrix.shape[1] != width:
            raise FunctionError(f"{name} returned {counted(matrix.shape[1], 'column')}; it must return {width:,}.")
        return np.concatenate([[matrix.shape[0], True], matrix.row, matrix.col, as_array(matrix.data, name)])
    is_operator = hasattr(returned, "matvec") and width <= MATRIX_VARIABLES
    array = as_array(returned @ np.eye(width) if is_operator else returned, name)
    if array.size % width:
        raise FunctionError(f"{name} returned {counted(array.size, 'value')}, which make no rows of {width:,}.")
    return np.concatenate([[array.size // width, False], *entries_of(array.reshape(-1, width))])


def unpacked(packed: Vector, name: str, height: int) -> tuple[Entries, bool]:
    """The entries, and whether they came as a sparse matrix."""
    if packed[0] != height:
        raise FunctionError(f"{name} returned {counted(int(packed[0]), 'row')}; it must return {height:,}.")
    rows, columns, values = packed[2:].reshape(3, -1)
    return Entries(rows.astype(np.intp), columns.astype(np.intp), values), bool(packed[1])
