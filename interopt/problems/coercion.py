"""Checks on what a user's function returns."""

import math
from typing import Any

import numpy as np

from interopt.errors import FunctionError, counted, shorten
from interopt.numerics.arrays import Vector


def as_array(returned: Any, name: str) -> Vector:
    """A float array of our own. A complex value, such as a root of a negative number, becomes NaN."""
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
