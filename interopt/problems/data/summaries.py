"""Rows that sum up the others, such as a spreadsheet's totals, and so are no measurements."""

import re
from collections.abc import Sequence

import numpy as np

from interopt.numerics.arrays import Mask, Vector
from interopt.problems.data.table import Column

_TOTAL = r"(?:grand |sub-?)?totals?|totale|sum|summe|somme|suma|gesamt|σ"
_STATISTIC = (
    r"mean|average|avg|median|mittelwert|moyenne|min(?:imum)?|max(?:imum)?|count|s\.?d\.?|std\.? ?(?:dev)?\.?|stdev"
)
_LABEL = re.compile(rf"(?:{_TOTAL}|{_STATISTIC}) ?[:=]?", re.IGNORECASE)
# A total is added up before its terms are rounded for printing.
_TOLERANCE = 1e-4
# In fewer rows, the last can equal the sum of the others by chance, as in 0, 1, 2, 3.
_FEWEST_WITHOUT_LABEL = 6


def summary_rows(columns: Sequence[Column], count: int, *, needs_label: bool = False) -> list[int]:
    """Rows at the end that are labelled as a summary, labelled totals elsewhere, and a last row of bare totals."""
    labelled: Mask = np.zeros(count, bool)
    for column in columns:
        if column.codes is not None:
            labelled |= np.array([bool(_LABEL.fullmatch(label)) for label in column.labels])[column.codes]
    if 2 * labelled.sum() >= count:
        return []
    numbers = [column.values for column in columns if column.values is not None and not column.is_date]
    last_plain = int(np.flatnonzero(~labelled)[-1])
    found, inner, first = [], np.flatnonzero(labelled[:last_plain]).tolist(), 0
    for row in inner:
        if _is_sum(numbers, row, slice(first, row)) or _is_sum(numbers, row, ~labelled):
            found.append(row)
        first = row + 1
    # A word such as "min" that also labels ordinary rows is data.
    if len(found) == len(inner):
        found += range(last_plain + 1, count)
    may_be_bare = not (needs_label or labelled.any()) and count >= _FEWEST_WITHOUT_LABEL
    if may_be_bare and _is_sum(numbers, count - 1, slice(count - 1)):
        found.append(count - 1)
    return found


def _is_sum(columns: list[Vector], row: int, terms: slice | Mask) -> bool:
    """Whether every number in the row is the sum of its column's terms, and not all are 0."""
    filled = [values for values in columns if np.isfinite(values[row])]
    with np.errstate(all="ignore"):
        agree = all(abs(np.nansum(each[terms]) - each[row]) <= _TOLERANCE * abs(each[row]) for each in filled)
    return agree and any(values[row] for values in filled)
