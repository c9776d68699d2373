"""Reading a data file. Nothing is guessed: what is ambiguous or broken is refused by line and column."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from interopt.errors import UserError, counted, listing, shorten
from interopt.numerics.arrays import Indices, Matrix
from interopt.problems import limits
from interopt.problems.data.cells import ColumnReader, DecimalMark, is_missing
from interopt.problems.data.dates import read_dates
from interopt.problems.data.layout import BLANKS, SEPARATORS, FileLayout, find_layout, is_comment
from interopt.problems.data.rows import data_rows
from interopt.problems.data.summaries import summary_rows
from interopt.problems.data.table import Column, Table, usable_names
from interopt.problems.data.workbook import is_workbook, read_sheets
from interopt.problems.textfile import decode, plain_dashes, read_bytes, tidy

_SAMPLE_ROWS = 60
_BATCH = 20_000
_FEWEST_SHEET_ROWS = 3
# Below this size, NumPy's reader saves no time.
_SMALLEST_FOR_NUMPY = 20_000


def read_table(path: Path, sheet: str = "", *, is_matrix: bool = False) -> Table:
    """A text file; or a workbook's sheet, by default the first that holds rows of numbers.

    A matrix keeps a last row that is the sum of the others, unless a label says that it is a total.
    """
    content = read_bytes(path, limits.DATA_BYTES, "data file")
    if is_workbook(content):
        return _read_workbook(content, path.name, sheet, is_matrix)
    if sheet:
        raise UserError(f"{path.name} is a text file, and has no sheets.")
    try:
        text = decode(content)
    except UnicodeError as error:
        raise UserError(f"{path} is not a text file in a known encoding ({error}).") from None
    layout = find_layout(_sample(text), path.name)
    # NumPy's reader is many times quicker, but knows only clean rows, and wants to read the file itself.
    may_be_clean = len(content) > _SMALLEST_FOR_NUMPY and 0 not in content[:4096]
    clean = _read_clean_rows(path, content, layout) if may_be_clean else None
    del content
    return _table(text, layout, path.name, is_matrix, clean)


def _read_workbook(content: bytes, file_name: str, wanted: str, is_matrix: bool) -> Table:
    # Of sheets that cannot be read, the longest is the likeliest to be the data.
    refusal, longest, best = None, -1, None
    for sheet in read_sheets(content, file_name, wanted):
        name = f"{file_name}, sheet {sheet.name}" if len(sheet.names) > 1 else file_name
        try:
            table = _table(sheet.text, find_layout(_sample(sheet.text), name, "\t"), name, is_matrix)
        except UserError as error:
            if len(sheet.text) > longest:
                refusal, longest = error, len(sheet.text)
            continue
        others = [each for each in sheet.names if each != sheet.name and not wanted]
        remarks = (*table.remarks, *[f"SHEET picks another sheet: {listing(others)}."] * bool(others))
        table = replace(table, separator="", remarks=remarks)
        # A cover sheet may hold a number or two.
        if len(table.lines) >= _FEWEST_SHEET_ROWS:
            return table
        best = best or table
    if best is None:
        raise refusal or UserError(f"{file_name} has no sheet with cells.")
    return best


def _table(text: str, layout: FileLayout, file_name: str, is_matrix: bool, clean: Matrix | None = None) -> Table:
    headings = layout.headings or [""] * layout.width
    remarks = [] if layout.headings else ["It has no header."]
    if above := layout.first_row - bool(layout.headings):
        remarks.append(f"Skipped {counted(above, 'line')} at the top.")
    if clean is None:
        columns, lines, more = _read_irregular_rows(text, layout, headings, file_name, set())
    else:
        lines, more = np.arange(len(clean)) + layout.first_row + 1, []
        columns = [Column(*each) for each in zip(usable_names(headings), headings, clean.T.copy(), strict=True)]
    if summaries := lines[summary_rows(columns, len(lines), needs_label=is_matrix)].tolist():
        columns, lines, more = _read_irregular_rows(text, layout, headings, file_name, set(summaries))
        more.append(f"Left out line {listing(map(str, summaries))}: a total or summary of the other rows.")
    if dates := [column.name for column in columns if column.is_date and not column.flaw]:
        more.append(f"Dates and times count days since 1970-01-01, in {listing(dates)}.")
    separator = SEPARATORS[layout.separator]
    return Table(file_name, tuple(columns), lines, separator, (*remarks, *more), layout.is_header_a_comment)


def _lines(text: str) -> Iterator[str]:
    """The tidied lines, split a stretch at a time: a list of a million would take many times the file's size."""
    first = 0
    while first < len(text):
        last = text.find("\n", first + min(first + 4096, 1_000_000)) + 1 or len(text)
        stretch = text[first:last]
        if not stretch.isascii() or "\x1a" in stretch:
            stretch = "\t".join(plain_dashes(tidy(part)) for part in stretch.split("\t"))
        yield from (line.rstrip("\n") for line in io.StringIO(stretch, newline=None))
        first = last


def _records(text: str) -> Iterator[str]:
    """Lines, with a quoted cell that holds line breaks joined up. Empty lines stand in for those that it took."""
    lines = _lines(text)
    for line in lines:
        following: list[str] = []
        if line.count('"') % 2 and any(f'{before}"' in f"\n{line}" for before in "\n,;\t") and not is_comment(line):
            for more in islice(lines, 20):
                following.append(more)
                if more.count('"') % 2:
                    line, following = " ".join([line, *following]), [""] * len(following)
                    break
        yield line
        yield from following


def _sample(text: str) -> list[str]:
    """The first lines, up to well into the rows."""
    lines, rows = [], 0
    for line in islice(_records(text), 10_000):
        lines.append(line)
        rows += not is_comment(line) and sum(map(str.isdigit, line[:200])) * 8 > len(line[:200])
        if rows >= _SAMPLE_ROWS and rows * 3 >= 2 * sum(not is_comment(each) for each in lines if each):
            break
    return lines


def _read_clean_rows(path: Path, content: bytes, layout: FileLayout) -> Matrix | None:
    """The rows as NumPy reads them; None unless every line is a full row of plain numbers."""
    if not path.is_file() or path.suffix.lower() in (".gz", ".bz2", ".xz", ".lzma"):
        return None
    separator = None if layout.separator == BLANKS else layout.separator
    try:
        rows = np.loadtxt(
            path, delimiter=separator, comments=None, skiprows=layout.first_row, ndmin=2, encoding="latin-1"
        )
    except (ValueError, OSError):
        return None
    count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))) + (not content.endswith(b"\n"))
    return rows if rows.shape == (count - layout.first_row, layout.width) and not np.isinf(rows).any() else None


def _read_irregular_rows(
    text: str, layout: FileLayout, headings: list[str], file_name: str, left_out: set[int]
) -> tuple[list[Column], Indices, list[str]]:
    """The columns, the line of each row, and remarks."""
    remarks: list[str] = []
    readers, line_numbers = [ColumnReader() for _ in headings], []
    rows = data_rows(islice(_records(text), layout.first_row, None), layout, file_name, remarks)
    rows = (row for row in rows if row[0] not in left_out) if left_out else rows
    while batch := list(islice(rows, _BATCH)):
        numbers, cells = zip(*batch, strict=True)
        line_numbers.append(np.array(numbers))
        for reader, column in zip(readers, zip(*cells, strict=False), strict=False):
            reader.add(column, numbers)
    if not line_numbers:
        raise UserError(f"{file_name} holds no rows of numbers.")
    lines = np.concatenate(line_numbers)
    has_commas = any(DecimalMark.COMMA in reader.marks for reader in readers)
    if has_commas or any(
        DecimalMark.COMMA_OR_THOUSANDS in reader.marks for reader in readers if layout.separator == ";"
    ):
        remarks.append("It has decimal commas.")
    columns = []
    for place, (name, heading, reader) in enumerate(zip(usable_names(headings), headings, readers, strict=True), 1):
        column, fault = Column(name, heading, values := reader.values), None
        if reader.texts:
            column = column.with_texts(reader.cells())
        if reader.texts > np.count_nonzero(~np.isnan(values)):
            column, fault = _as_dates(column._replace(values=None), lines)
        else:
            fault = _fault(reader, has_commas, layout.separator)
            if not fault and np.isinf(values).any():
                fault = (int(lines[np.isinf(values).argmax()]), "the number is too large")
        flaw = f"{file_name}, line {fault[0]}, column {place} ({name}): {fault[1]}." if fault else ""
        columns.append(column._replace(flaw=flaw))
    return columns, lines, remarks


def _as_dates(column: Column, lines: Indices) -> tuple[Column, tuple[int, str] | None]:
    """A column of text as dates, if it holds them, with the line and the cause of any fault."""
    filled = [code for code, label in enumerate(column.labels) if not is_missing(label)]
    dates = read_dates([column.labels[code] for code in filled])
    if dates is None or column.codes is None:
        return column, None
    days, unread = np.full(len(column.labels), np.nan), np.flatnonzero(np.isnan(dates.days))
    days[filled] = dates.days
    read = Column(column.name, column.heading, days[column.codes], is_date=True)
    if dates.ambiguous is None and not len(unread):
        return read, None
    code = filled[unread[0] if dates.ambiguous is None else dates.ambiguous]
    cause = "is no date like the others"
    if dates.ambiguous is not None:
        cause = "may have the day or the month first. Write the dates as 2024-03-31"
    line = int(lines[(column.codes == code).argmax()])
    # The labels stay, since a row of totals is known by them.
    return read._replace(labels=column.labels, codes=column.codes), (
        line,
        f"'{shorten(column.labels[code], 30)}' {cause}",
    )


def _fault(reader: ColumnReader, file_has_commas: bool, separator: str) -> tuple[int, str] | None:
    """The line and the cause that keep a column from being used, if there are any."""
    if reader.first_text:
        return reader.first_text[0], f"'{shorten(reader.first_text[1], 30)}' is not a number"
    marks = reader.marks
    comma = marks.get(DecimalMark.COMMA) or marks.get(DecimalMark.COMMA_OR_THOUSANDS)
    point = marks.get(DecimalMark.POINT) or marks.get(DecimalMark.POINT_OR_THOUSANDS)
    if comma and point:
        earlier, later = sorted((comma, point))
        return later[0], f"'{later[1]}' has another decimal mark than '{earlier[1]}' on line {earlier[0]}"
    if comma and not file_has_commas and separator != ";":
        return comma[0], f"the comma in '{comma[1]}' may be a decimal mark or may set off thousands"
    if point and file_has_commas and DecimalMark.POINT not in marks:
        return point[0], f"the point in '{point[1]}' may set off thousands, since other columns have decimal commas"
    return None
