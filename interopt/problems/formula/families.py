"""Variables grouped into families such as x[k] and u[i, j], for reports and pictures."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.formula.compiled import CompiledFormula
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.graph import Node, new_scope
from interopt.problems.formula.indexed import Members
from interopt.problems.formula.names import SUBSCRIPTS
from interopt.problems.formula.parser import Assignment, Formula, parse


class VariableFamily(NamedTuple):
    """The elements with one base name, in the order of their subscripts."""

    base: str
    # A row for each element, and a column for each index.
    subscripts: Indices
    # Each element's place in x, or -1 if a LET defines it.
    places: Indices
    # All the elements' values at x.
    values: Callable[[Vector], Vector]

    def element(self, index: int) -> str:
        return f"{self.base}[{', '.join(map(str, self.subscripts[index]))}]"

    @property
    def span(self) -> str:
        """As in `u[1:99, 0:5]`."""
        ends = zip(self.subscripts.min(axis=0), self.subscripts.max(axis=0), strict=True)
        return f"{self.base}[{', '.join(f'{low}:{high}' if low < high else str(low) for low, high in ends)}]"


def variable_families(
    names: Sequence[str], definitions: Definitions | None = None, bases: Collection[str] = ()
) -> list[VariableFamily]:
    """The families of two or more elements, those of variables first.

    `bases` are names that were seen before a bracket. Without them, x12 is taken for x[12] and never for x1[2].
    """
    definitions = definitions or {}
    expansion = Expansion(definitions)
    assignments = [each for each in definitions.values() if isinstance(each, Assignment)]
    places = dict.fromkeys((name for name, each in definitions.items() if isinstance(each, Formula)), -1)
    for each in assignments:
        with suppress(UserError):
            places |= dict.fromkeys(expansion.assigned(each)[1], -1)
    variables = {name: place for place, name in enumerate(names)}
    families = []
    for (base, _), found in _grouped(variables | places | variables, {*bases, *(each.base for each in assignments)}):
        if len(found) > 1:
            table = np.array(sorted(found), np.intp)
            family = VariableFamily(base, table[:, :-1], table[:, -1], _of_variables(table[:, -1]))
            families.append(family if family.places.min() >= 0 else _with_lets(family, definitions, variables))
    return families


def _grouped(places: dict[str, int], bases: Iterable[str]) -> Iterable[tuple[tuple[str, int], list[list[int]]]]:
    """By base and number of indices: each element's subscripts, with its place after them."""
    ending_in_digits = "".join(f"{base}|" for base in sorted(bases, key=len, reverse=True) if base[-1].isdigit())
    split = re.compile(rf"({ending_in_digits}.*?\D)({SUBSCRIPTS})").fullmatch
    groups: dict[tuple[str, int], list[list[int]]] = {}
    for name, place in places.items():
        if match := split(name):
            row = [*map(int, match[2].split("_")), place]
            groups.setdefault((match[1], len(row)), []).append(row)
    return groups.items()


def _of_variables(places: Indices) -> Callable[[Vector], Vector]:
    return lambda x: np.where(places < 0, np.nan, x[places])


def _with_lets(family: VariableFamily, definitions: Definitions, variables: dict[str, int]) -> VariableFamily:
    """The family with its LETs computed too. One that needs a name which is no variable has no value."""
    expansion, scope = Expansion(definitions), new_scope(len(family.places))
    counters = {f"_{at}_": Node(scope, value=each.astype(float)) for at, each in enumerate(family.subscripts.T)}
    try:
        root = expansion.expand(parse(f"{family.base}[{','.join(counters)}]"), Members(scope, counters))
    except UserError:
        return family
    names, order = expansion.variables()
    compiled = CompiledFormula(root, np.array([variables.get(name, -1) for name in names], np.intp)[order])

    def values(x: Vector) -> Vector:
        with suppress(FunctionError):
            return compiled.values(np.append(x, np.nan))
        return family.values(x)

    return family._replace(values=values)
