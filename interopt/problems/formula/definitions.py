"""What names stand for: a `LET` of a name, a `LET` of elements, or a table of constants."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from interopt.errors import UserError, counted
from interopt.numerics.arrays import Indices, Matrix, Vector
from interopt.problems.formula.names import stem, without_brackets
from interopt.problems.formula.parser import (
    NAME,
    NO_FUNCTIONS,
    Assignment,
    Formula,
    Functions,
    is_reserved,
    parse,
    parse_assignments,
)

_TARGET = re.compile(rf"({NAME})\s*(\[.*?\])?\s*=(.*)")


@dataclass(frozen=True, eq=False)
class ConstantTable:
    """`DATA file AS name`. A cell without a value is NaN."""

    name: str
    file_name: str
    values: Matrix

    @property
    def example(self) -> str:
        return f"{self.name}[i]" if self.values.shape[1] == 1 else f"{self.name}[i, j]"

    @property
    def shape_text(self) -> str:
        return f"{counted(len(self.values), 'row')} and {counted(self.values.shape[1], 'column')}"

    def at(self, subscripts: Sequence[Indices]) -> Vector:
        """The cells with these subscripts, which count from 1. A lone row or column needs only one."""
        values = self.values.ravel() if len(subscripts) == 1 and 1 in self.values.shape else self.values
        if len(subscripts) != values.ndim:
            raise UserError(f"{self.name} has {self.shape_text}. Write {self.example}.")
        subscripts = np.broadcast_arrays(*subscripts)
        for each, size in zip(subscripts, values.shape, strict=True):
            if each.min() < 1 or each.max() > size:
                cell = self._cell(subscripts, int(np.argmax((each < 1) | (each > size))))
                raise UserError(f"{cell} is outside the table, which has {self.shape_text}, counted from 1.")
        cells: Vector = values[tuple(each - 1 for each in subscripts)]
        if np.isnan(cells).any():
            cell = self._cell(subscripts, int(np.argmax(np.isnan(cells))))
            raise UserError(f"{cell} has no value in {self.file_name}.")
        return cells

    def _cell(self, subscripts: Sequence[Indices], index: int) -> str:
        return f"{self.name}[{', '.join(str(each[index]) for each in subscripts)}]"


Definition = Formula | Assignment | ConstantTable
# A formula is under its name, an assignment under its target, and a table under its `table_key`. Where two define the
# same element, the later one counts.
Definitions = Mapping[str, Definition]


def table_key(name: str) -> str:
    return f"{name}[]"


def parse_definition(text: str, functions: Functions = NO_FUNCTIONS) -> tuple[str, Formula | Assignment]:
    """The text after LET, as an item of `Definitions`."""
    match = _TARGET.fullmatch(text)
    if not match:
        raise UserError("LET takes a name, = and a formula, as in LET r = sqrt(x^2 + y^2).")
    if is_reserved(match[1]):
        raise UserError(f"{match[1]} has a meaning already. Choose another name.")
    name = without_brackets(match[1] + (match[2] or ""))
    if "[" not in name and not re.search(rf"(?i:for)\s+{NAME}", match[3]):
        return name, parse(match[3], functions)
    assignment, *others = parse_assignments(text, functions)
    if others:
        raise assignment.formula.error("LET defines one thing at a time. Begin another LET here.", others[0].token)
    return assignment.target, assignment


def definition_lines(definitions: Definitions) -> dict[str, str]:
    """The text after each LET, by its key."""
    return {
        key: f"{key} = {each.text}" if isinstance(each, Formula) else each.text
        for key, each in definitions.items()
        if not isinstance(each, ConstantTable)
    }


def restated(definitions: Definitions, lines: Iterable[str], functions: Functions) -> Definitions:
    """The definitions with those that the lines make, but for any that call a function that is gone."""
    merged = dict(definitions)
    for line in lines:
        with suppress(UserError):
            merged = with_item(merged, *parse_definition(line, functions))
    return merged


def with_item(definitions: Definitions, key: str, definition: Definition) -> dict[str, Definition]:
    """A definition keeps the place of the one that it replaces, unless it must come after others of its elements."""
    merged = dict(definitions)
    if key in merged and (isinstance(definition, Assignment) or key[-1].isdigit()):
        own = stem(key.partition("[")[0])
        if any(stem(each.base) == own for each in merged.values() if isinstance(each, Assignment)):
            del merged[key]
    merged[key] = definition
    return merged
