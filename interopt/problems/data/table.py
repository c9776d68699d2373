"""A table that has been read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.data.cells import number_texts
from interopt.problems.formula.parser import NAME, is_reserved


class Column(NamedTuple):
    """A column of a table. `values` is None for text, and NaN where one is missing. A `flaw` makes it unusable."""

    name: str
    heading: str
    values: Vector | None
    flaw: str = ""
    # Of a column that holds text: its distinct cells in the order of the file, and which of them each row has.
    labels: tuple[str, ...] = ()
    codes: Indices | None = None
    # Whether its values count days since 1970-01-01.
    is_date: bool = False

    def texts(self) -> list[str]:
        """Each row's cell, or for numbers their shortest text. A missing one is empty."""
        if self.codes is not None:
            return [self.labels[code] for code in self.codes.tolist()]
        return [] if self.values is None else number_texts(self.values)

    def with_texts(self, texts: Iterable[str]) -> "Column":
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.intp)
        return self._replace(labels=tuple(numbers), codes=codes)


@dataclass(frozen=True, eq=False)
class Table:
    file_name: str
    columns: tuple[Column, ...]
    # The line of the file that each row stands on.
    lines: Indices
    separator: str
    # What else was understood, in words.
    remarks: tuple[str, ...] = ()
    # Whether c1, c2, ... name the columns too, because the header may have been a mere comment.
    is_also_numbered: bool = False
    # Of stacked files, their names. The last column then says which of them each row is from.
    stacked_names: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """The file and the line of a row."""
        owners = self.columns[-1].codes
        name = self.stacked_names[owners[row]] if self.stacked_names and owners is not None else self.file_name
        return f"{name}, line {self.lines[row]}"

    @cached_property
    def by_name(self) -> dict[str, Column]:
        """The columns by every name that they go by: `Time (s)` is Time_s, and Time as well."""
        stems = [re.split(r"\s*[(\[]|\s+/", column.heading)[0] for column in self.columns]
        named = {stem: column for stem, column in zip(stems, self.columns, strict=True) if stems.count(stem) == 1}
        if self.is_also_numbered:
            named |= {f"c{number}": column for number, column in enumerate(self.columns, 1)}
        return named | {column.name: column for column in self.columns}

    def numbers(self, name: str) -> Vector:
        column = self.by_name[name]
        if column.flaw or column.values is None:
            raise UserError(column.flaw or f"The column {column.name} of {self.file_name} holds text, not numbers.")
        return column.values


def usable_names(headings: list[str]) -> list[str]:
    names: list[str] = []
    for number, heading in enumerate(headings, 1):
        plain = heading.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
        stem = plain if re.fullmatch(NAME, plain) else "_".join(re.findall(r"[^\W_]+", plain)) or f"c{number}"
        stem = stem if re.fullmatch(NAME, stem) else f"c_{stem}"
        name = stem = f"{stem}_" if is_reserved(stem) else stem
        copies = 1
        while name in names or (name != heading and name in headings):
            copies += 1
            name = f"{stem}_{copies}"
        names.append(name)
    return names
