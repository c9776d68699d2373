"""The problem that a call states."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from interopt.errors import FunctionError, UserError, shorten
from interopt.numerics.arrays import Vector
from interopt.problems.constraint import UserFunction
from interopt.problems.draft import Draft
from interopt.problems.formula.parser import parse, parse_relation
from interopt.problems.problem import Problem, Statement
from interopt.problems.python_file import OpaqueObjective, as_start
from interopt.problems.scipy_forms import read_constraints, with_arguments
from interopt.scipy_call.hessian import GivenHessian
from interopt.scipy_call.warning import ignore


def read_problem(fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any) -> Draft:
    start, args = as_start(x0, "x0"), args if isinstance(args, tuple) else (args,)
    is_single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    given = [] if constraints is None else [constraints] if is_single else list(constraints)
    if any(np.any(getattr(each, "keep_feasible", False)) for each in given):
        ignore("keep_feasible on a constraint: only the bounds hold at every call")
    # They are read more than once.
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    relations = tuple(parse_relation(each) for each in given if isinstance(each, str))
    others = read_constraints([each for each in given if not isinstance(each, str)])
    if isinstance(fun, str):
        if jac or hess or hessp or args:
            ignore("jac, hess and args with a formula, whose derivatives are exact")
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
        hessian = GivenHessian(hess, hessp, args) if callable(hess) or callable(hessp) else None
        statement = Statement(f"{getattr(fun, '__name__', 'fun')}(x), a Python function")
        problem = Problem(
            (), objective, gradient, hessian, constraints=others, has_gradient_at=has_gradient_at, statement=statement
        )
        problem = replace(problem, hessian_product=hessian.times) if hessian else problem
    else:
        raise UserError(f"fun must be a function or a formula, not {shorten(repr(fun))}.")
    return Draft(objective=OpaqueObjective(problem, None, bounds), relations=relations).with_start(start)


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
