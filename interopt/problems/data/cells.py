"""From the cells of one column to numbers."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from interopt.numerics.arrays import Vector

_MISSING = frozenset(("", "na", "n/a", "n.a.", "#nv", "nan", "-nan", "null", "none", "-", "--", "?", "."))
# A spreadsheet's error cells, as Excel and LibreOffice write them in the common languages.
ERROR_CELL = (
    r"#(?:N/[AD]|NV|DIV/0!|¡DIV/0!|(?:VALUE|WERT|VALEUR|NUM|ZAHL|NOMBRE|REF|BEZUG|NULL|SPILL|CALC)!|NAME\?|NOM\?)"
)
_ERROR_CELL = re.compile(rf"{ERROR_CELL}|Err:5[0-9]{{2}}", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([ ',.])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_UNUSUAL = re.compile(r"[^-+0-9.,eEdD\n]")
_AS_PYTHON = str.maketrans(",dD", ".ee")


class DecimalMark(Enum):
    """A decimal mark that has been seen. In 1,234 and 1.234 it might also set off thousands."""

    COMMA = auto()
    POINT = auto()
    COMMA_OR_THOUSANDS = auto()
    POINT_OR_THOUSANDS = auto()


_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}$"
_MARKS = {
    DecimalMark.COMMA: (",", re.compile(rf"^(?!{_THOUSANDS % ','})[-+]?[0-9]*,[0-9]", re.MULTILINE)),
    DecimalMark.POINT: (".", re.compile(rf"^(?!{_THOUSANDS % '[.]'})[-+]?[0-9]*\.[0-9]", re.MULTILINE)),
    DecimalMark.COMMA_OR_THOUSANDS: (",", re.compile("^" + _THOUSANDS % ",", re.MULTILINE)),
    DecimalMark.POINT_OR_THOUSANDS: (".", re.compile("^" + _THOUSANDS % "[.]", re.MULTILINE)),
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or (cell[0] in "#E" and _ERROR_CELL.fullmatch(cell) is not None)


def number_texts(values: Vector) -> list[str]:
    return ["" if math.isnan(value) else repr(value).removesuffix(".0") for value in values.tolist()]


def plain_number(cell: str) -> str | None:
    """The cell without marks between its thousands; None if it is no number."""
    if _NUMBER.fullmatch(cell):
        return cell
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped[1], "") if grouped else None


class ColumnReader:
    """Converts a column's cells a batch at a time, noting its first text and its first use of each decimal mark."""

    def __init__(self) -> None:
        self._parts: list[Vector] = []
        # The cells of each batch that held anything but plain numbers.
        self._cells: list[Sequence[str] | None] = []
        self.texts = 0
        self.first_text: tuple[int, str] | None = None
        self.marks: dict[DecimalMark, tuple[int, str]] = {}

    @property
    def values(self) -> Vector:
        return np.concatenate(self._parts)

    def cells(self) -> Iterator[str]:
        """Each cell's text. Words such as None stay, since in a column of text they may be labels."""
        for values, cells in zip(self._parts, self._cells, strict=True):
            yield from number_texts(values) if cells is None else cells

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        joined, values = "\n".join(cells), None
        if not _UNUSUAL.search(joined) and ",\n" not in joined:
            with suppress(ValueError):
                values = np.array(joined.translate(_AS_PYTHON).split("\n"), dtype=float)
        self._cells.append(None)
        if values is None or len(values) != len(cells):
            self._cells[-1] = cells
            numbers = [self._plain(cell, line) for cell, line in zip(cells, lines, strict=True)]
            joined = "\n".join(numbers)
            values = np.array([float(each.translate(_AS_PYTHON)) if each else math.nan for each in numbers])
        self._parts.append(values)
        for mark, (character, pattern) in _MARKS.items():
            if mark not in self.marks and character in joined and (match := pattern.search(joined)):
                index = joined.count("\n", 0, match.start())
                self.marks[mark] = (lines[index], cells[index])

    def _plain(self, cell: str, line: int) -> str:
        number = plain_number(cell)
        if number is None and not is_missing(cell):
            self.texts += 1
            self.first_text = self.first_text or (line, cell)
        return number or ""
