"""`DATA file AS C`: a data file as a table of constants."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from interopt.errors import UserError, listing, shorten
from interopt.numerics.arrays import Matrix, Vector
from interopt.problems.data.source import DataSource
from interopt.problems.data.table import Table
from interopt.problems.formula.definitions import ConstantTable
from interopt.problems.formula.parser import NAME, is_reserved

_WITH_NAME = re.compile(r"(.+)\s+AS(?:\s+(\S+))?", re.IGNORECASE)
# A shorter row that counts from 0 is as likely to be data, such as the first edge of a network.
_FEWEST_NUMBERED = 4


def named_source(text: str, folder: Path) -> tuple[DataSource, str]:
    """What DATA is to read, and the name after AS, if any. A file or a sheet that is really called so wins."""
    whole = DataSource.parse(text, folder)
    if not (match := _WITH_NAME.fullmatch(text)):
        return whole, ""
    with suppress(UserError, OSError):
        if any(path.exists() for path in whole.files()) and (not whole.sheet or whole.read()):
            return whole, ""
    if not match[2]:
        raise UserError("AS needs a name for the table, as in DATA costs.csv AS C.")
    if not re.fullmatch(NAME, match[2]) or is_reserved(match[2]):
        raise UserError(f"{shorten(match[2])} cannot be the name of a table. Choose one such as C or cost.")
    return DataSource.parse(match[1].strip(), folder), match[2]


def constant_table(name: str, table: Table) -> tuple[ConstantTable, list[str]]:
    """The table's numbers without the labels of its rows and columns, and remarks on what was taken for those."""
    columns = [each for each in table.columns if each.values is not None]
    labels = [each.name for each in table.columns if each.values is None]
    if not columns:
        raise UserError(f"{table.file_name} has no column of numbers.")
    values = np.column_stack([table.numbers(each.name) for each in columns])
    remarks = [f"Text is left out: {listing(labels)}."] * bool(labels)
    # pandas and R write the rows' numbers under an empty heading.
    if not labels and len(columns) > 1:
        if len(values) > 1 and np.isnan(values[0, 0]) and _counts(values[0, 1:]) and _counts(values[1:, 0]):
            values, remarks = values[1:, 1:], ["The first row and column only number the others, and are left out."]
        elif columns[1].heading and not columns[0].heading and _counts(values[:, 0]):
            values, remarks = values[:, 1:], ["The first column only numbers the rows, and is left out."]
    if len(values) > 1 and not any(each.heading for each in columns) and values[0, 0] == 0 and _counts(values[0]):
        values, remark = _without_column_numbers(values)
        remarks.append(remark)
    return ConstantTable(name, table.file_name, np.ascontiguousarray(values)), remarks


def _without_column_numbers(values: Matrix) -> tuple[Matrix, str]:
    """pandas heads columns that have no names with 0, 1, 2 and so on. But distances along a line begin so too."""
    if values.shape[1] < _FEWEST_NUMBERED or np.array_equal(values, values.T):
        return values, "The first row is taken for data. If it only numbers the columns, begin it with #."
    return values[1:], "The first row only numbers the columns, and is left out. To keep it, put headings above it."


def _counts(values: Vector) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
