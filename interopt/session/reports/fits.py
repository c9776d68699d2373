"""What DATA understood."""

from collections.abc import Iterator

import numpy as np

from interopt.errors import counted, shorten
from interopt.problems.data.table import Table
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.store.text import number

_MOST_COLUMNS = 40


def table(data: Table) -> Iterator[Display]:
    size = f"{counted(len(data.lines), 'row')} and {counted(len(data.columns), 'column')}"
    separator = f", separated by {data.separator}" * (len(data.columns) > 1 and bool(data.separator))
    yield Message(" ".join([f"{data.file_name}: {size}{separator}.", *data.remarks]))
    has_headings = any(column.heading not in ("", column.name) for column in data.columns)
    rows = [["COLUMN", *["IN THE FILE"] * has_headings, "FROM", "TO", "MISSING"]]
    for column in data.columns[:_MOST_COLUMNS]:
        cells = ["text", "", ""]
        if column.values is not None:
            missing = int(np.count_nonzero(np.isnan(column.values)))
            ends = (np.fmin.reduce(column.values), np.fmax.reduce(column.values))
            digits = 6 if number(ends[0], 4) != number(ends[1], 4) else 15
            cells = [
                *(number(end, max(digits, 8 * column.is_date)) * (missing < len(data.lines)) for end in ends),
                str(missing),
            ]
        rows.append([shorten(column.name, 40), *[shorten(column.heading, 30)] * has_headings, *cells])
    yield Grid(
        "",
        rows + [["…", *[""] * (len(rows[0]) - 1)]] * (len(data.columns) > _MOST_COLUMNS),
        (0, 1) if has_headings else (0,),
    )
    for column in data.columns:
        if column.flaw:
            yield Message(f"WARNING: {column.flaw} That column cannot be used until it is mended.", Tone.WARNING)
