"""Checking the arguments as SciPy does, and choosing our method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from interopt.engine.start import contradiction_in_bounds
from interopt.errors import shorten
from interopt.methods import METHODS
from interopt.methods.base import Handles
from interopt.optimize.minimization.conventions import CONVENTIONS, Convention
from interopt.problems.problem import Problem
from interopt.scipy_call.raising import BadValue
from interopt.scipy_call.settings import MethodChoice, standing_in
from interopt.scipy_call.warning import warn
from interopt.session.dialogue.conditions import find_name

_DIFFERENCES = ("2-point", "3-point", "cs")
_INFORMATION = {"jac": "gradient", "hess": "Hessian", "hessp": "Hessian-vector product"}


def named_convention(method: object) -> Convention | None:
    """None unless the method is one of SciPy's."""
    name = find_name(method, CONVENTIONS) if isinstance(method, str) else None
    return CONVENTIONS[name] if name else None


def default_convention(problem: Problem) -> Convention:
    """That of the method that SciPy picks when none is named."""
    return CONVENTIONS["SLSQP" if problem.constraints else "BFGS" if problem.given_bounds is None else "L-BFGS-B"]


def taken_apart(both: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """For `jac=True`: the value and the gradient as two functions, which share the latest call."""
    latest: dict[bytes, Any] = {}

    def pair_at(x: Any, *arguments: object) -> Any:
        if (place := np.asarray(x).tobytes()) not in latest:
            latest.clear()
            latest[place] = both(x, *arguments)
        return latest[place]

    return lambda *each: pair_at(*each)[0], lambda *each: pair_at(*each)[1]


def usable_functions(named: Convention | None, fun: Any, jac: Any, hess: Any, hessp: Any) -> tuple[Any, Any, Any, Any]:
    """The four, without the derivatives that the method would not use."""
    is_scheme = isinstance(hess, str) and hess in _DIFFERENCES
    if not (hess is None or callable(hess) or is_scheme or hasattr(hess, "update")) and (
        not named or named.uses("hess")
    ):
        kinds = "a function, a HessianUpdateStrategy, '2-point', '3-point' or 'cs'"
        raise BadValue(f"hess must be {kinds}, not {shorten(repr(hess))}.")
    if not (callable(jac) or jac is True or (isinstance(jac, str) and jac in _DIFFERENCES)):
        jac = None
    if named is None:
        return fun, jac, hess, hessp
    has_gradient = callable(jac) or jac is True
    if "jac" in named.requires and not has_gradient:
        raise BadValue(f"Jacobian is required for {named.name}: give jac, or choose another method.")
    if "hess" in named.requires and hess is None and not (hessp is not None and named.uses("hessp")):
        raise BadValue(f"Hessian is required for {named.name}: give hess, or choose another method.")
    if is_scheme and named.uses("hess") and not has_gradient:
        raise BadValue("The Hessian cannot come from finite differences if the gradient does: give jac, or no hess.")
    given = {"jac": jac, "hess": hess, "hessp": hessp}
    for name, value in given.items():
        if value is not None and not named.uses(name):
            warn(f"Method {named.name} does not use {_INFORMATION[name]} information ({name}).", RuntimeWarning)
            given[name] = None
    if jac is True and not named.uses("jac"):
        return lambda *each: fun(*each)[0], None, None, None
    return fun, given["jac"], given["hess"], given["hessp"]


def check_bounds(problem: Problem) -> None:
    if cause := contradiction_in_bounds(problem):
        raise BadValue(f"An upper bound is less than the corresponding lower bound. {cause}")
    if np.isposinf(problem.bounds.lower).any() or np.isneginf(problem.bounds.upper).any():
        raise BadValue("A lower bound of inf, or an upper bound of -inf, leaves its variable no value.")


def suited(choice: MethodChoice, named: Convention, problem: Problem) -> MethodChoice:
    """The stand-in for SciPy's method, which must treat the constraints by itself and not by a penalty."""
    for kind, is_given in (("bounds", problem.bounds.exist), ("constraints", bool(problem.constraints))):
        if is_given and not named.uses(kind):
            warn(
                f"Method {named.name} cannot handle {kind} in SciPy, which ignores them. Here they hold.",
                RuntimeWarning,
            )
    name = choice.name
    needed = Handles.EVERYTHING if problem.constraints else Handles.BOUNDS if problem.bounds.exist else Handles.NOTHING
    if named.name == "trust-constr" and name == "SQP" and problem.hessian and not problem.constraints:
        name = "NEWTON"
    return standing_in(name if METHODS[name].handles >= needed else "AUTO", named.name)
