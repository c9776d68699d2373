"""Reading a call that was written for `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from interopt.engine.compatibility import check_compatible
from interopt.engine.run import Run
from interopt.engine.settings import AUTOMATIC, Settings
from interopt.engine.studies.solving import iteration_budget
from interopt.errors import FunctionError, UserError, did_you_mean, shorten
from interopt.methods import METHODS
from interopt.methods.advice import Note
from interopt.methods.scipy_methods import NEAREST
from interopt.methods.self_terminating import TOLERANCE
from interopt.numerics.arrays import Vector
from interopt.problems import limits
from interopt.problems.constraint import UserFunction
from interopt.problems.draft import Draft
from interopt.problems.formula.parser import parse, parse_relation
from interopt.problems.problem import Problem, Statement
from interopt.problems.python_file import OpaqueObjective, as_start
from interopt.problems.scipy_forms import read_constraints, with_arguments
from interopt.result import Fields
from interopt.session.dialogue.conditions import find_name, read_settings

_OPTIONS = {"maxiter": "MXITER", "maxfev": "MXFE", "maxfun": "MXFE", "maxcor": "MEMORY"}
# These are read as MXFE is, and are the budget.
_BUDGET_OPTIONS = ("maxfev", "maxfun")


@dataclass(frozen=True)
class MinimizeCall:
    draft: Draft
    settings: Settings
    # Says which method ran, for the message.
    remark: str
    prints_result: bool
    # trust-constr gives its callback a second argument.
    passes_state: bool
    chooses_weight: bool


def _ignore(what: str) -> None:
    warnings.warn(f"interopt ignores {what}.", UserWarning, stacklevel=_levels_to_the_caller())


def _levels_to_the_caller() -> int:
    frame, levels = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("interopt."):
        frame, levels = frame.f_back, levels + 1
    return levels


def read_call(
    fun: Any,
    x0: Any,
    args: Any,
    method: Any,
    jac: Any,
    hess: Any,
    bounds: Any,
    constraints: Any,
    tol: float | None,
    options: Mapping[str, Any] | None,
    hessp: Any,
    *,
    is_interactive: bool = False,
) -> MinimizeCall:
    draft = _draft(
        fun, as_start(x0, "x0"), args if isinstance(args, tuple) else (args,), jac, hess, bounds, constraints
    )
    is_sumt = str(method).upper() == "SUMT"
    name, remark = ("D-F-P", "SUMT ran, with D-F-P.") if is_sumt else _method(method, draft.problem)
    budget = 0 if is_interactive else iteration_budget(draft.problem.size)
    settings = Settings(name, None if draft.problem.gradient else AUTOMATIC, max_iterations=budget)
    if hessp is not None:
        _ignore("hessp")
    if callable(hess) and name not in ("AUTO", "NEWTON"):
        _ignore(f"hess, which {name} does not use")
    options = dict(options or {})
    chooses_weight = is_sumt and "R" not in {str(key).upper() for key in options}
    prints_result = bool(options.pop("disp", False))
    settings = _with_options(_with_tolerance(settings, tol), options, draft.problem)
    check_compatible(settings, draft.problem)
    return MinimizeCall(draft, settings, remark, prints_result, str(method).lower() == "trust-constr", chooses_weight)


def _draft(fun: Any, start: Vector, args: tuple[Any, ...], jac: Any, hess: Any, bounds: Any, constraints: Any) -> Draft:
    given = list(constraints) if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    relations = tuple(parse_relation(each) for each in given if isinstance(each, str))
    others = read_constraints([each for each in given if not isinstance(each, str)])
    if isinstance(fun, str):
        if jac or hess or args:
            _ignore("jac, hess and args with a formula, whose derivatives are exact")
        if bounds is None and not others:
            return Draft(relations=relations).with_objective(parse(fun)).with_start(start.tolist())
        stated = Draft(relations=relations).with_objective(parse(fun)).problem
        problem = replace(
            stated,
            constraints=others,
            given_bounds=None,
            from_formula=not others,
            values_at=None if others else stated.values_at,
            statement=Statement(fun),
        )
    elif callable(fun):
        objective, gradient = with_arguments(fun, args), with_arguments(jac, args) if callable(jac) else None
        has_gradient_at = None
        if jac is True:
            objective, gradient, has_gradient_at = _split(objective)
        elif not (callable(jac) or jac in (None, False, "2-point", "3-point", "cs")):
            raise UserError(f"jac must be a function, True or None, not {shorten(repr(jac))}.")
        hessian = with_arguments(hess, args) if callable(hess) else None
        statement = Statement(f"{getattr(fun, '__name__', 'fun')}(x), a Python function")
        problem = Problem(
            (), objective, gradient, hessian, constraints=others, has_gradient_at=has_gradient_at, statement=statement
        )
    else:
        raise UserError(f"fun must be a function or a formula, not {shorten(repr(fun))}.")
    return Draft(objective=OpaqueObjective(problem, None, bounds), relations=relations).with_start(start.tolist())


def _split(both: UserFunction) -> tuple[UserFunction, UserFunction, Callable[[Vector], bool]]:
    """For `jac=True`. The gradient is nearly always wanted at one of the latest points, so those are kept."""
    latest: deque[tuple[bytes, object]] = deque(maxlen=4)

    def objective(x: Vector) -> object:
        place, pair = x.tobytes(), both(x)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise FunctionError("With jac=True, fun must return two things: the value and the gradient.")
        latest.appendleft((place, pair[1].copy() if hasattr(pair[1], "copy") else pair[1]))
        return pair[0]

    def known_at(x: Vector) -> list[object]:
        place = x.tobytes()
        return [slope for other, slope in latest if other == place]

    def gradient(x: Vector) -> object:
        if known := known_at(x):
            return known[0]
        objective(x)
        return latest[0][1]

    return objective, gradient, lambda x: bool(known_at(x))


def _method(given: Any, problem: Problem) -> tuple[str, str]:
    if given is None:
        return "AUTO", ""
    theirs = find_name(given, NEAREST) if isinstance(given, str) else None
    name = NEAREST[theirs] if theirs else find_name(given, METHODS) if isinstance(given, str) else None
    if name is None:
        hint = did_you_mean(str(given), [*METHODS, *NEAREST]) or f" Choose from {', '.join(METHODS)}."
        raise UserError(f"There is no method {shorten(repr(given))}.{hint}")
    if theirs and METHODS[name].keeps_matrix and problem.size > limits.MATRIX_VARIABLES:
        name = "AUTO"
    return name, f"{name} ran, for SciPy's {theirs}." if theirs else f"{name} ran." * (name != "AUTO")


def _with_tolerance(settings: Settings, tol: float | None) -> Settings:
    """A loose `tol` cannot buy much: a point that the verdict calls a minimum has six digits of f anyway."""
    if tol is None:
        return settings
    if not 0 <= tol < math.inf:
        raise UserError(f"tol must be a number of 0 or more, not {tol!r}.")
    if settings.method.has_own_test:
        return replace(settings, parameters={settings.method_name: {TOLERANCE.name: min(max(tol**2, 1e-20), 1e-8)}})
    return settings


def _with_options(settings: Settings, options: dict[str, Any], problem: Problem) -> Settings:
    for key, value in options.items():
        if value is None:
            continue
        text = (
            "0"
            if key in _OPTIONS and value == math.inf
            else str(np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple | list) else value)
        )
        changes = read_settings(_OPTIONS.get(key, str(key)), text, settings, problem)
        if changes is None or changes.warnings:
            _ignore(f"the option {key!r}")
        elif key in _BUDGET_OPTIONS:
            settings = replace(settings, budget=changes.fields["max_evaluations"])
        else:
            settings = replace(settings, **changes.fields)
    return settings


class Callback:
    """Calls the user's function after an iteration, in the form that its signature asks for."""

    def __init__(self, function: Callable[..., Any], run: Run, passes_state: bool) -> None:
        try:
            names = list(inspect.signature(function).parameters)
        except (TypeError, ValueError):
            names = []
        self._function, self._run = function, run
        self._wants_result = names == ["intermediate_result"]
        self._wants_both = passes_state and len(names) == 2
        self._reported = 0

    def __call__(self, notes: list[Note]) -> None:
        state = self._run.state
        if state.iteration == self._reported:
            return
        self._reported, x = state.iteration, state.point.x.copy()
        intermediate = Fields(x=x, fun=state.point.objective, nit=state.iteration, nfev=state.counts.values)
        if self._wants_result:
            self._function(intermediate_result=intermediate)
        elif not self._wants_both:
            self._function(x)
        elif self._function(x, intermediate):
            raise StopIteration
