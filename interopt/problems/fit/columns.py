"""Formulas as graphs over whole columns, with parameters that may differ from group to group."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from interopt.errors import UserError, did_you_mean, listing, shorten
from interopt.numerics.arrays import Indices, Vector
from interopt.problems import limits
from interopt.problems.data.table import Column, Table
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.expansion import Expansion, ExpansionContext
from interopt.problems.formula.functions import choose
from interopt.problems.formula.graph import OUTERMOST, Node, constant
from interopt.problems.formula.parser import NAME, Element, Formula, Name, Sum

_MOST_TERMS = 2000
ROW = "ROW"


class Groups(NamedTuple):
    """Rows divided by the values of a column. `codes` says which of the `labels` each row has."""

    name: str
    labels: tuple[str, ...]
    codes: Indices


class Family(NamedTuple):
    """The parameters of `a[trace]`: a name for each group, or None where a LET defines it."""

    groups: Groups
    names: tuple[str | None, ...]


class ColumnExpansion(Expansion):
    """An expansion in which a column is a constant with a value for each of `rows`, or else its `replaced` values.

    Sums are written out, so that all else is scalar. A family of parameters is one variable of the graph.
    """

    def __init__(
        self,
        definitions: Definitions,
        table: Table,
        rows: Indices | slice = slice(None),
        replaced: Mapping[str, Vector] | None = None,
    ) -> None:
        super().__init__(definitions)
        self.table, self._rows, self._replaced = table, rows, replaced or {}
        # The columns met so far, of which a text column holds its codes, and those of them that are not mere indices.
        self.columns: dict[str, Node] = {}
        self.inputs: dict[str, Vector] = {}
        self.families: dict[str, Family] = {}
        self._takes_columns_only = False

    def of_columns(self, formula: Formula, meaning: str) -> Node:
        """A formula that has no place for a parameter, so that its columns answer in any letter case."""
        self._takes_columns_only = True
        node = self.expand(formula)
        self._takes_columns_only = False
        if not node.is_constant:
            raise UserError(f"{meaning} takes columns only, and {self._lacks(self.variables()[0][0])}")
        return node

    def lone_column(self, formula: Formula) -> Column | None:
        """The column that the formula merely names, if it does."""
        step = formula.code[0]
        if len(formula.code) > 1 or not isinstance(step, Name) or step.name in self._definitions:
            return None
        name = self._spelling(step.name)
        if name:
            self._column(name, is_index=True)
        return self.table.by_name.get(name)

    def is_file_column(self, name: str) -> bool:
        return bool(self.table.stacked_names) and name == self.table.columns[-1].name

    def _lacks(self, name: str) -> str:
        columns = [column.name for column in self.table.columns]
        hint = did_you_mean(name, columns) or f" It has {listing(columns)}."
        return f"{self.table.file_name} has no column {shorten(name)}.{hint}"

    def _spelling(self, name: str) -> str:
        """The table's name for the one column that is called so in any letter case, or nothing."""
        by_name = self.table.by_name
        if name in by_name or name == ROW:
            return name if name in by_name else ""
        alike = {column.name: each for each, column in by_name.items() if each.casefold() == name.casefold()}
        return next(iter(alike.values())) if len(alike) == 1 else ""

    def _named(self, name: str, step: Name | Element, context: ExpansionContext) -> Node:
        is_index = isinstance(step, Name) and step.is_subscript
        if self.is_defined(name):
            return super()._named(name, step, context)
        if name in self.table.by_name:
            return self._column(name, is_index)
        if self._takes_columns_only or is_index:
            if spelling := self._spelling(name):
                return self._column(spelling, is_index)
            if name.upper() == ROW:
                return Node(OUTERMOST, value=np.arange(1.0, len(self.table.lines) + 1)[self._rows])
            if is_index:
                raise context.formula.error(
                    f"An index must be a column or a number, and {self._lacks(name)}", step.token
                )
        return super()._named(name, step, context)

    def _column(self, name: str, is_index: bool) -> Node:
        column = self.table.by_name[name]
        if is_index and column.codes is not None and (column.values is None or column.flaw):
            is_blank = np.array([not label for label in column.labels])
            values = np.where(is_blank[column.codes], np.nan, column.codes)
        else:
            values = self.table.numbers(name)
        if name not in self.columns:
            self.columns[name] = Node(OUTERMOST, value=self._replaced.get(column.name, values[self._rows]))
        if not is_index:
            self.inputs[name] = self.columns[name].value
        return self.columns[name]

    def _element(self, step: Element, subscripts: Sequence[Node], context: ExpansionContext) -> Node:
        if not any(np.ndim(each.value) for each in subscripts):
            return super()._element(step, subscripts, context)
        if len(subscripts) > 1:
            raise context.formula.error("A column must be the only index, as in a[trace].", step.token)
        subscript = subscripts[0]
        index_name = next((name for name, node in self.columns.items() if node is subscript), "group")
        values, codes = np.unique(subscript.value, return_inverse=True)
        labels, suffixes = self._labels(index_name if subscript in self.columns.values() else "", values)
        names = [f"{step.base}_{suffix}" for suffix in suffixes]
        own = tuple(None if name in self._definitions else name for name in names)
        family = Family(Groups(index_name, labels, codes), own)
        # No formula can spell this name. Mentions that mean the same parameters in the same rows share it.
        key = f"{step.base}[{index_name}]"
        while key in self.families and not _is_same(self.families[key], family):
            key += "'"
        node = constant(0)
        if any(own):
            self.families[key] = family
            node = super()._named(key, step, context)
        for code, name in enumerate(names):
            if name in self._definitions:
                node = choose(Node(OUTERMOST, value=1.0 * (codes == code)), self._defined(name, step, context), node)
        return node

    def _labels(self, name: str, values: Vector) -> tuple[tuple[str, ...], list[str]]:
        """Each group's text, and what ends its parameters' names. Neither depends on which other groups are there."""
        column = self.table.by_name.get(name)
        if column is None or column.codes is None or (column.values is not None and not column.flaw):
            labels = tuple(repr(value + 0.0).removesuffix(".0") for value in values.tolist())
            if column and column.is_date:
                labels = tuple(map(_date_text, values.tolist()))
                return labels, _suffixes(labels)
            return labels, [label.translate(str.maketrans(".-", "_m", "+")) for label in labels]
        texts = column.labels
        if self.is_file_column(column.name):
            texts = tuple(each.removesuffix(PurePath(each).suffix) for each in self.table.stacked_names)
        # Rows without a label are left out once they are known.
        suffixes, codes = _suffixes(texts), np.nan_to_num(values).astype(int).tolist()
        return tuple(column.labels[code] for code in codes), [suffixes[code] for code in codes]

    def _sum(self, step: Sum, first: Node, last: Node, context: ExpansionContext) -> Node:
        if np.ndim(first.value) or np.ndim(last.value):
            raise context.formula.error("A limit of sum cannot be a column.", step.token)
        low, high = (
            int(self._whole_numbers(end, "A limit of sum", context.formula, step.token)[0]) for end in (first, last)
        )
        if high - low >= _MOST_TERMS:
            raise UserError(f"A sum in a fit has over {_MOST_TERMS:,} terms, which is the limit.")
        self._count_terms(max(high - low, 0) * (limits.FORMULA_TERMS // (50 * _MOST_TERMS)))
        passes = ({**context.counters, step.counter: constant(count)} for count in range(low, high + 1))
        terms = [self._run(step.term, context._replace(counters=counters))[0] for counters in passes]
        return reduce(add, terms) if terms else constant(0)

    def mentions(self, name: str) -> bool:
        is_member = any(name in family.names for family in self.families.values())
        return name in self.columns or is_member or super().mentions(name)


def _is_same(one: Family, other: Family) -> bool:
    return one.names == other.names and np.array_equal(one.groups.codes, other.groups.codes)


def _date_text(days: float) -> str:
    if not np.isfinite(days):
        return ""
    return str(np.datetime64(round(days * 86_400_000), "ms")).removesuffix(".000").removesuffix("T00:00:00")


def _suffixes(texts: tuple[str, ...]) -> list[str]:
    """The texts with only what a name may hold, and numbered where that would make two alike."""
    taken = {text for text in texts if re.fullmatch(NAME, f"_{text}")}
    plain, suffixes = set(taken), []
    for text in texts:
        suffix = stem = text if text in plain else "_".join(re.findall(r"[^\W_²³¹⁰⁴-⁹]+", text)) or "group"
        copies = 1
        while text not in plain and suffix in taken:
            copies += 1
            suffix = f"{stem}_{copies}"
        taken.add(suffix)
        plain.discard(text)
        suffixes.append(suffix)
    return suffixes
