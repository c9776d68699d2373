"""A Python function that returns residuals, as a fit for the screen: `FIT 0 = name(row, x1, x2, ...)`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems import limits
from interopt.problems.constraint import UserFunction
from interopt.problems.data.table import Column, Table
from interopt.problems.draft import Draft
from interopt.problems.fit.statement import parse_fit
from interopt.problems.formula.parser import Functions
from interopt.problems.formula.user_functions import as_function
from interopt.problems.problem import Problem
from interopt.problems.python_file import OpaqueObjective
from interopt.scipy_call.warning import ignore

_FUNCTION, _ROW = "residuals", "row"


def table_of(columns: Mapping[str, Vector], name: str) -> Table:
    count = len(next(iter(columns.values())))
    return Table(name, tuple(Column(key, key, values) for key, values in columns.items()), np.arange(1, count + 1), ",")


def for_formulas(name: str, function: Callable[..., object]) -> Functions:
    return {name: as_function(name, function)}


@dataclass(frozen=True, eq=False)
class _ResidualDraft(Draft):
    """It keeps what no line can state through every edit: the function, and the bounds and constraints of the call."""

    given_functions: Functions = field(default_factory=dict)
    given: Problem | None = None

    @property
    def functions(self) -> Functions:
        return {**self.given_functions, **super().functions}

    def _opaque_problem(self, problem: Problem, relations: Any) -> Problem:
        if self.given and problem.fit and problem.names == self.given.names:
            problem = replace(problem, given_bounds=self.given.given_bounds, constraints=self.given.constraints)
        return super()._opaque_problem(problem, relations)


def recognized(draft: Draft) -> Draft:
    """The draft of a call, as a fit if its function returns residuals. The call that tells is not made twice."""
    stated, problem = draft.objective, draft.problem
    if not isinstance(stated, OpaqueObjective) or problem.from_formula or problem.has_gradient_at:
        return draft
    if (problem.bounds.lower > problem.bounds.upper).any():
        return draft
    function = _TriedFunction(problem.objective, problem.bounds.clip(draft.start))
    if (count := function.count_of_residuals) < 2:
        return replace(draft, objective=replace(stated, problem=replace(stated.problem, objective=function)))
    if problem.gradient or problem.hessian:
        ignore("jac and hess with residuals, and takes differences")
    if not problem.size <= min(count, limits.MATRIX_VARIABLES):
        # A fit needs a row for each parameter, and LM a matrix.
        squares = replace(stated.problem, objective=lambda x: np.square(function(x)).sum(), gradient=None, hessian=None)
        return replace(draft, objective=replace(stated, problem=squares))

    def residuals(rows: Vector, *x: float) -> Vector:
        values = np.asarray(function(np.array(x)))
        if values.shape != (count,):
            raise FunctionError(f"fun returned {count:,} residuals at first, and now the shape {values.shape}.")
        return np.asarray(values[np.rint(rows).astype(np.intp) - 1])

    functions = for_formulas(_FUNCTION, residuals)
    return _ResidualDraft(
        objective=parse_fit(f"0 = {_FUNCTION}({_ROW}, {', '.join(problem.names)})", functions),
        relations=draft.relations,
        start_by_name=draft.start_by_name,
        table=table_of({_ROW: np.arange(1.0, count + 1)}, "the residuals"),
        given_functions=functions,
        given=stated.sized(problem.size),
    )


class _TriedFunction:
    """The function after one call, whose answer or exception serves the first call that is asked for at that point."""

    def __init__(self, function: UserFunction, x: Vector) -> None:
        self._function, self._place = function, x.tobytes()
        self._answer: Any = None
        self._error: BaseException | None = None
        try:
            with np.errstate(all="ignore"):
                self._answer = function(x.copy())
        except (Exception, SystemExit) as error:
            self._error = error

    @property
    def count_of_residuals(self) -> int:
        with suppress(TypeError, ValueError):
            if (values := np.asarray(self._answer)).ndim == 1 and values.dtype.kind in "iuf":
                return len(values)
        return 0

    def __call__(self, x: Vector) -> Any:
        place, self._place = self._place, b""
        if place != x.tobytes():
            return self._function(x)
        if self._error:
            raise self._error
        return self._answer
