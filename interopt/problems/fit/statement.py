"""`FIT y = formula SIGMA column`, and its formulas as graphs over whole columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Indices, Mask
from interopt.problems import limits
from interopt.problems.data.table import Table
from interopt.problems.formula.expansion import Expansion, ExpansionContext, whole_numbers
from interopt.problems.formula.graph import OUTERMOST, Node, constant
from interopt.problems.formula.parser import Element, Formula, Name, Sum, parse

# The word is a parameter's name too, but then an operator stands before it.
_SIGMA = re.compile(r"(?<=[\w).\]]),?\s+SIGMA(?:\s*=\s*|\s+|$)", re.IGNORECASE)
_MOST_TERMS = 2000


@dataclass(frozen=True, eq=False)
class FitStatement:
    text: str
    measured: Formula
    model: Formula
    sigma: Formula | None


def parse_fit(text: str) -> FitStatement:
    equation, *sigma = _SIGMA.split(text, maxsplit=1)
    outside = (
        match.start()
        for match in re.finditer("=", equation)
        if equation.count("(", 0, match.start()) == equation.count(")", 0, match.start())
    )
    place = next(outside, 0)
    if not equation[:place].strip():
        raise UserError("FIT takes a column, = and a formula, as in FIT counts = a*exp(-t/tau) + b.")
    if sigma and not sigma[0]:
        raise UserError("SIGMA needs the column that holds the standard deviations.")
    left, right = equation[:place].strip(), equation[place + 1 :].strip()
    return FitStatement(text, parse(left), parse(right), parse(sigma[0]) if sigma else None)


class ColumnExpansion(Expansion):
    """An expansion in which a column is a constant with a value for each of `rows`.

    Sums are written out, so that all else is scalar.
    """

    def __init__(self, definitions: Mapping[str, Formula], table: Table, rows: Indices | Mask | slice) -> None:
        super().__init__(definitions)
        self._table, self._rows = table, rows
        self.columns: dict[str, Node] = {}

    def _named(self, name: str, step: Name | Element, context: ExpansionContext) -> Node:
        if name in self._definitions:
            # It may use the counter of a sum, which differs from term to term.
            self._expanded = {} if context.counters else self._expanded
        elif name in self._table.by_name:
            if name not in self.columns:
                self.columns[name] = Node(OUTERMOST, value=self._table.numbers(name)[self._rows])
            return self.columns[name]
        return super()._named(name, step, context)

    def _element(self, step: Element, subscript: Node, context: ExpansionContext) -> Node:
        if np.ndim(subscript.value):
            raise context.formula.error("A subscript cannot be a column. if(group = 1, a1, a2) does that.", step.token)
        return super()._element(step, subscript, context)

    def _sum(self, step: Sum, first: Node, last: Node, context: ExpansionContext) -> Node:
        if np.ndim(first.value) or np.ndim(last.value):
            raise context.formula.error("A limit of sum cannot be a column.", step.token)
        low, high = (int(whole_numbers(end, "A limit of sum", step.token, context)[0]) for end in (first, last))
        if high - low >= _MOST_TERMS:
            raise UserError(f"A sum in a fit has over {_MOST_TERMS:,} terms, which is the limit.")
        self._count_terms(max(high - low, 0) * (limits.FORMULA_TERMS // (50 * _MOST_TERMS)))
        passes = ({**context.counters, step.counter: constant(count)} for count in range(low, high + 1))
        terms = [self._run(step.term, context._replace(counters=counters)) for counters in passes]
        return reduce(add, terms) if terms else constant(0)

    def mentions(self, name: str) -> bool:
        return name in self.columns or super().mentions(name)
