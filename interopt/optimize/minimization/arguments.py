"""Checking the arguments as SciPy does, and choosing our method."""

from typing import Any

import numpy as np

from interopt.engine.start import contradiction_in_bounds
from interopt.errors import shorten
from interopt.methods import METHODS
from interopt.methods.base import Handles
from interopt.methods.scipy_methods import NEAREST
from interopt.optimize.minimization.conventions import CONVENTIONS, Convention
from interopt.problems.limits import MATRIX_VARIABLES
from interopt.problems.problem import Problem
from interopt.scipy_call.raising import BadValue
from interopt.scipy_call.settings import MethodChoice, may_be_sparse, standing_in
from interopt.scipy_call.warning import warn
from interopt.session.dialogue.conditions import find_name

_DIFFERENCES = ("2-point", "3-point", "cs")
# Where a listed method would be much slower than SciPy's, or would need a penalty for its bounds.
_CLOSER = {"Powell": "POWELL+", "CG": "P-R+"}
# Beyond so many variables, NEWTON's eigenvectors take longer than the products of conjugate gradients.
_MOST_FOR_NEWTON = 50
_INFORMATION = {"jac": "gradient", "hess": "Hessian", "hessp": "Hessian-vector product"}


def named_convention(method: object) -> Convention | None:
    """None unless the method is one of SciPy's."""
    name = find_name(method, CONVENTIONS) if isinstance(method, str) else None
    return CONVENTIONS[name] if name else None


def default_convention(problem: Problem, has_bounds: bool) -> Convention:
    """That of the method that SciPy picks when none is named."""
    return CONVENTIONS["SLSQP" if problem.constraints else "L-BFGS-B" if has_bounds else "BFGS"]


def check_start(x0: Any) -> None:
    if len(shape := np.shape(x0)) > 1:
        raise BadValue(f"'x0' must only have one dimension, but has the shape {shape}.")


def usable_functions(named: Convention | None, fun: Any, jac: Any, hess: Any, hessp: Any) -> tuple[Any, Any, Any, Any]:
    """The four, without the derivatives that the method would not use."""
    if not callable(fun):
        raise BadValue(f"fun must be a function or a formula, not {shorten(repr(fun))}.")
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


def stand_in(named: Convention, problem: Problem) -> MethodChoice:
    """Our method for SciPy's. It must treat the constraints by itself and not by a penalty."""
    for kind, is_given in (("bounds", problem.bounds.exist), ("constraints", bool(problem.constraints))):
        if is_given and not named.uses(kind):
            warn(
                f"Method {named.name} cannot handle {kind} in SciPy, which ignores them. Here they hold.",
                RuntimeWarning,
            )
    if may_be_sparse(named.name, problem):
        return standing_in("AUTO", named.name)
    name = (NEAREST | _CLOSER).get(named.name, named.name)
    if named.name == "trust-constr" and problem.hessian and not problem.constraints:
        name = "NEWTON"
    most = MATRIX_VARIABLES if not named.uses("hessp") or problem.bounds.exist else _MOST_FOR_NEWTON
    if name == "NEWTON" and problem.size > most:
        name = "NEWTON-CG"
    needed = Handles.EVERYTHING if problem.constraints else Handles.BOUNDS if problem.bounds.exist else Handles.NOTHING
    is_too_large = METHODS[name].keeps_matrix and problem.size > MATRIX_VARIABLES
    return standing_in("AUTO" if is_too_large or METHODS[name].handles < needed else name, named.name)
