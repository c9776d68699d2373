"""Formulas that follow a run. They never call f, so they change no count."""

import math

import numpy as np

from interopt.engine.history import History, Row
from interopt.errors import UserError
from interopt.numerics.arrays import Vector
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.expression import Expression
from interopt.problems.formula.parser import Formula
from interopt.problems.problem import Problem

# What a formula may use besides the variables, and the field of `Row` that holds each.
_QUANTITIES = {"F": "f", "ITERATIONS": "iteration", "EVALUATIONS": "evaluations", "VIOLATION": "violation"}


class Watch:
    """A formula compiled for one problem. A name that has no value there raises `UserError`."""

    def __init__(self, formula: Formula, definitions: Definitions, problem: Problem) -> None:
        self.text = formula.text
        self._simulation, outputs = problem.simulation, _output_names(formula, definitions, problem)
        try:
            self._expression = Expression(formula, definitions, problem.names, [*outputs, *_QUANTITIES])
        except UserError:
            if column := problem.fit and _column_in(formula, definitions, problem):
                raise UserError(f"{column} is a column, and so has no single value. PLOT FIT shows the rows.") from None
            raise
        self._outputs = [name for name in self._expression.quantities if name not in _QUANTITIES]

    @property
    def is_constant(self) -> bool:
        return not (self._expression.uses_variables or self._expression.quantities)

    @property
    def failure(self) -> str:
        return self._expression.failure

    def at(self, x: Vector, row: Row) -> float:
        """The value at x, with F and the counts taken from `row`. An output is NaN where no call has given it."""
        values = {name: getattr(row, field) for name, field in _QUANTITIES.items()}
        if self._simulation and self._outputs:
            saved = self._simulation.saved_outputs(x)
            values |= {name: saved.get(name, math.nan) for name in self._outputs}
        return self._expression.value(x, values)

    def in_history(self, history: History, index: int) -> float | None:
        """The value at that row; None if it needs an x that is no longer kept."""
        x = history.x(index) if self._expression.uses_variables or self._outputs else np.zeros(0)
        return None if x is None else self.at(x, history[index])


def _output_names(formula: Formula, definitions: Definitions, problem: Problem) -> list[str]:
    """The outputs of the problem's simulator. Until a Python function has returned, any name may be one."""
    simulation = problem.simulation
    if simulation is None:
        return []
    if simulation.returned or not simulation.simulator.python:
        return sorted({*simulation.simulator.outputs, *simulation.returned})
    names = formula.free_names.union(*(each.free_names for each in definitions.values() if isinstance(each, Formula)))
    return sorted({*simulation.outputs, *(name for name in names if name.upper() not in _QUANTITIES)})


def _column_in(formula: Formula, definitions: Definitions, problem: Problem) -> str | None:
    """A column of the fit that the formula uses, itself or through a LET."""
    assert problem.fit is not None
    waiting, seen = sorted(formula.free_names), set()
    while waiting:
        name = waiting.pop()
        if isinstance(defined := definitions.get(name), Formula) and name not in seen:
            seen.add(name)
            waiting += defined.free_names
        elif name not in definitions and name in problem.fit.table.by_name:
            return name
    return None
