"""The method and the settings that a call asks for."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from interopt.engine.compatibility import check_compatible
from interopt.engine.derivatives.lagrangian import has_first_derivatives
from interopt.engine.settings import AUTOMATIC, Settings
from interopt.engine.studies.solving import iteration_budget
from interopt.errors import UserError, did_you_mean, shorten
from interopt.methods import METHODS
from interopt.methods.scipy_methods import NEAREST
from interopt.methods.self_terminating import TOLERANCE
from interopt.methods.tools import Hessians, Lagrangian
from interopt.problems import limits
from interopt.problems.problem import Problem
from interopt.session.dialogue.conditions import find_name, read_settings

_OPTIONS = {"maxiter": "MXITER", "maxfev": "MXFE", "maxfun": "MXFE", "maxcor": "MEMORY"}
# These are read as MXFE is, and are the budget.
_BUDGET_OPTIONS = ("maxfev", "maxfun")
# Up to so many variables, AUTO takes no model for a sparse one.
_MOST_FOR_DENSE = 50


class MethodChoice(NamedTuple):
    name: str
    # Says which method ran, for the message.
    remark: str = ""
    # SciPy's name, if that is what was given.
    theirs: str | None = None
    # For SUMT without a first R.
    chooses_weight: bool = False

    @property
    def uses_hessian(self) -> bool:
        return not {Hessians, Lagrangian}.isdisjoint(METHODS[self.name].needs)


def standing_in(name: str, theirs: str) -> MethodChoice:
    return MethodChoice(name, f"{name} ran, for SciPy's {theirs}.", theirs)


def may_be_sparse(theirs: str, problem: Problem) -> bool:
    """trust-constr is SciPy's method for large sparse models. AUTO can tell one, and then picks INTERIOR."""
    is_large = problem.size > _MOST_FOR_DENSE and problem.is_constrained
    return theirs == "trust-constr" and is_large and has_first_derivatives(problem)


def choose_method(given: Any, problem: Problem, options: Mapping[str, Any]) -> MethodChoice:
    if given is None:
        return MethodChoice("AUTO")
    word = given if isinstance(given, str) else ""
    if word.upper() == "SUMT":
        return MethodChoice("D-F-P", "SUMT ran, with D-F-P.", None, "R" not in {str(key).upper() for key in options})
    if theirs := find_name(word, NEAREST):
        is_too_large = METHODS[NEAREST[theirs]].keeps_matrix and problem.size > limits.MATRIX_VARIABLES
        return standing_in("AUTO" if is_too_large or may_be_sparse(theirs, problem) else NEAREST[theirs], theirs)
    if (name := find_name(word, METHODS)) is None:
        raise _no_such_method(given)
    if METHODS[name].needs_fit and not problem.fit:
        raise UserError(f"{name} needs residuals, which interopt.optimize.least_squares takes.")
    return MethodChoice(name, f"{name} ran." * (name != "AUTO"))


def _no_such_method(given: Any) -> UserError:
    hint = did_you_mean(str(given), [*METHODS, *NEAREST]) or f" Choose from {', '.join(METHODS)}."
    return UserError(f"There is no method {shorten(repr(given))}.{hint}")


def settings_for(
    choice: MethodChoice, problem: Problem, tol: Any, options: Mapping[str, Any], *, is_interactive: bool = False
) -> tuple[Settings, list[str]]:
    """The settings, and the options that mean nothing to the method."""
    iterations = 0 if is_interactive else iteration_budget(problem.size, choice.name)
    settings = Settings(choice.name, None if problem.gradient else AUTOMATIC, max_iterations=iterations)
    settings, unused = _with_tolerance(settings, tol), []
    for key, value in options.items():
        if value is None:
            continue
        if find_name(str(key), ["MINTEC"]) and not find_name(str(value), METHODS):
            raise _no_such_method(value)
        try:
            changes = read_settings(_OPTIONS.get(key, str(key)), _as_text(key, value), settings, problem)
        except UserError as error:
            cause = f"It must be a count, not {shorten(repr(value))}." if key in _OPTIONS else error.cause
            raise UserError(f"The option {key!r} is refused. {cause}") from None
        if changes is None or changes.warnings:
            unused.append(key)
        elif key in _BUDGET_OPTIONS:
            settings = replace(settings, budget=changes.fields["max_evaluations"])
        else:
            settings = replace(settings, **changes.fields)
    check_compatible(settings, problem)
    return settings, unused


def _as_text(key: str, value: Any) -> str:
    if key in _OPTIONS and isinstance(value, Real) and (count := float(value)) > 0:
        if count > 2**53:
            return "0"
        # As in SciPy, iterations go on while their count is below the limit. A budget is never passed.
        return str(max(math.floor(count), 1) if key in _BUDGET_OPTIONS else math.ceil(count))
    return str(np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple | list) else value)


def _with_tolerance(settings: Settings, tol: Any) -> Settings:
    """A loose `tol` cannot buy much: a point that the verdict calls a minimum has six digits of f anyway."""
    if tol is None:
        return settings
    if not (isinstance(tol, Real | np.ndarray) and 0 <= float(tol) < math.inf):
        raise UserError(f"tol must be a number of 0 or more, not {tol!r}.")
    if settings.method.has_own_test:
        share = min(max(min(float(tol), 1.0) ** 2, 1e-20), 1e-8)
        return replace(settings, parameters={settings.method_name: {TOLERANCE.name: share}})
    return settings
