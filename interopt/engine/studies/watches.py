"""Formulas that follow a run. They never call f, so they change no count."""

from collections.abc import Mapping

import numpy as np

from interopt.engine.history import History, Row
from interopt.errors import UserError
from interopt.numerics.arrays import Vector
from interopt.problems.formula.expression import Expression
from interopt.problems.formula.parser import Formula
from interopt.problems.problem import Problem

# What a formula may use besides the variables, and the field of `Row` that holds each.
_QUANTITIES = {"F": "f", "ITERATIONS": "iteration", "EVALUATIONS": "evaluations", "VIOLATION": "violation"}


class Watch:
    """A formula compiled for one problem. A name that has no value there raises `UserError`."""

    def __init__(self, formula: Formula, definitions: Mapping[str, Formula], problem: Problem) -> None:
        self.text = formula.text
        try:
            self._expression = Expression(formula, definitions, problem.names, _QUANTITIES)
        except UserError:
            if column := problem.fit and _column_in(formula, definitions, problem):
                raise UserError(f"{column} is a column, and so has no single value. PLOT FIT shows the rows.") from None
            raise

    @property
    def is_constant(self) -> bool:
        return not (self._expression.uses_variables or self._expression.quantities)

    def at(self, x: Vector, row: Row) -> float:
        """The value at x, with F and the counts taken from `row`."""
        return self._expression.value(x, {name: getattr(row, field) for name, field in _QUANTITIES.items()})

    def in_history(self, history: History, index: int) -> float | None:
        """The value at that row; None if it needs an x that is no longer kept."""
        x = history.x(index) if self._expression.uses_variables else np.zeros(0)
        return None if x is None else self.at(x, history[index])


def _column_in(formula: Formula, definitions: Mapping[str, Formula], problem: Problem) -> str | None:
    """A column of the fit that the formula uses, itself or through a LET."""
    assert problem.fit is not None
    waiting, seen = sorted(formula.free_names), set()
    while waiting:
        name = waiting.pop()
        if name in definitions and name not in seen:
            seen.add(name)
            waiting += definitions[name].free_names
        elif name not in definitions and name in problem.fit.table.by_name:
            return name
    return None
