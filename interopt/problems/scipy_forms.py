"""Bounds and constraints in the forms that SciPy takes, recognized by their attributes alone."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from interopt.errors import UserError, counted, shorten
from interopt.numerics.arrays import Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.coercion import is_sparse
from interopt.problems.constraint import Constraint, UserFunction


def count_of_bounds(given: Any) -> int:
    """The number of variables, if the bounds tell it; else 0."""
    if hasattr(given, "lb"):
        return int(np.size(given.lb)) if np.size(given.lb) > 1 else 0
    return len(given) if isinstance(given, list | tuple | np.ndarray) else 0


def read_bounds(given: Any, size: int) -> Bounds | None:
    if given is None:
        return None
    try:
        if hasattr(given, "lb"):
            lower, upper = _ends(given.lb, -math.inf), _ends(given.ub, math.inf)
        else:
            pairs = [(low, high) for low, high in given]
            if not pairs:
                return None
            lower, upper = (_ends([low for low, _ in pairs], -math.inf), _ends([high for _, high in pairs], math.inf))
    except (TypeError, ValueError):
        raise UserError(f"bounds must be (low, high) pairs or a Bounds, not {shorten(repr(given))}.") from None
    if {len(lower), len(upper)} - {1, size}:
        raise UserError(f"There are bounds for {counted(max(len(lower), len(upper)), 'variable')}, not for {size}.")
    return Bounds(np.broadcast_to(lower, size).copy(), np.broadcast_to(upper, size).copy())


def _ends(values: Any, missing: float) -> Vector:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fi":
        ends = values.astype(float).ravel()
    else:
        each = values if isinstance(values, list | tuple) else np.ravel(values).tolist()
        ends = np.array([missing if value is None else np.asarray(value, dtype=float).item() for value in each])
    if np.isnan(ends).any():
        raise ValueError
    return ends


def read_constraints(given: Any) -> tuple[Constraint, ...]:
    if given is None:
        return ()
    is_single = isinstance(given, Mapping | str) or not hasattr(given, "__iter__")
    each = [given] if is_single else given
    return tuple(_constraint(one, f"constraint {number}") for number, one in enumerate(each, 1))


def _constraint(given: Any, label: str) -> Constraint:
    if isinstance(given, Mapping):
        kind, arguments = str(given.get("type")).lower(), given.get("args", ())
        if kind not in ("eq", "ineq"):
            raise UserError(f"The type of {label} must be 'eq' or 'ineq', not {shorten(repr(given.get('type')))}.")
        if not callable(given.get("fun")):
            raise UserError(f"{label} needs a function under 'fun'.")
        jacobian = with_arguments(given["jac"], tuple(arguments)) if callable(given.get("jac")) else None
        function = with_arguments(given["fun"], tuple(arguments))
        return Constraint(label, function, jacobian, 0.0, 0.0 if kind == "eq" else math.inf)
    if not hasattr(given, "lb") or not (hasattr(given, "A") or hasattr(given, "fun")):
        kinds = "a dict, a LinearConstraint or a NonlinearConstraint"
        raise UserError(f"{label} must be {kinds}, not {shorten(repr(given))}.")
    low, high = _ends(given.lb, -math.inf), _ends(given.ub, math.inf)
    if hasattr(given, "A"):
        matrix = given.A.tocsr().astype(float) if is_sparse(given.A) else np.atleast_2d(np.asarray(given.A, float))
        return Constraint(label, lambda x: matrix @ x, lambda x: matrix, low, high, is_linear=True)
    jacobian, hessian = (each if callable(each := getattr(given, name, None)) else None for name in ("jac", "hess"))
    return Constraint(label, given.fun, jacobian, low, high, given_hessian=hessian)


def with_arguments(function: Callable[..., object], arguments: tuple[object, ...]) -> UserFunction:
    return (lambda x: function(x, *arguments)) if arguments else function
