"""Reading a data file. Nothing is guessed: what is ambiguous or broken is refused by line and column."""

import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from interopt.errors import UserError, counted, shorten
from interopt.numerics.arrays import Indices, Matrix
from interopt.problems import limits
from interopt.problems.data.cells import ColumnReader, DecimalMark, plain_number
from interopt.problems.data.layout import BLANKS, SEPARATORS, FileLayout, find_layout, is_comment, split, trimmed
from interopt.problems.data.table import Column, Table, usable_names
from interopt.problems.textfile import decode, plain_dashes, read_bytes, tidy

_SAMPLE_ROWS = 60
_BATCH = 20_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Path) -> Table:
    content = read_bytes(path, limits.DATA_BYTES, "data file")
    if content.startswith(_WORKBOOKS):
        raise UserError(f"{path.name} is a workbook or an archive, not text. Save the sheet as CSV.")
    try:
        text = decode(content)
    except UnicodeError as error:
        raise UserError(f"{path} is not a text file in a known encoding ({error}).") from None
    layout = find_layout(_sample(text), path.name)
    headings = layout.headings or [""] * layout.width
    remarks = [] if layout.headings else ["It has no header."]
    if above := layout.first_row - bool(layout.headings):
        remarks.append(f"Skipped {counted(above, 'line')} at the top.")
    # NumPy's reader is many times quicker, but knows only clean rows, and wants to read the file itself.
    clean = _read_clean_rows(path, content, layout) if len(content) > 20_000 and 0 not in content[:4096] else None
    del content
    if clean is None:
        columns, lines = _read_irregular_rows(text, layout, headings, path.name, remarks)
    else:
        lines = np.arange(len(clean)) + layout.first_row + 1
        columns = [Column(*each) for each in zip(usable_names(headings), headings, clean.T.copy(), strict=True)]
    return Table(
        path.name, tuple(columns), lines, SEPARATORS[layout.separator], tuple(remarks), layout.is_header_a_comment
    )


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


def _rows(text: str, layout: FileLayout, file_name: str, remarks: list[str]) -> Iterator[tuple[int, list[str]]]:
    skipped, width = 0, layout.width
    # The first line of words alone that no row has followed yet: a footer, or else a fault.
    stray: tuple[int, list[str]] | None = None
    for number, line in enumerate(islice(_records(text), layout.first_row, None), layout.first_row + 1):
        cells = split(line, layout.separator)
        if not any(cells) or (not line[:1].isdigit() and is_comment(line)):
            skipped += 1
        elif len(cells) == width or len(trimmed(cells)) <= width < len(cells):
            if stray:
                raise _wrong_width_error(file_name, *stray, width)
            yield number, cells
        elif not any(map(plain_number, cells)):
            stray, skipped = stray or (number, cells), skipped + 1
        else:
            raise _wrong_width_error(file_name, number, cells, width)
    if skipped:
        remarks.append(f"Skipped {counted(skipped, 'line')} without data among or below the rows.")


def _wrong_width_error(file_name: str, line: int, cells: list[str], width: int) -> UserError:
    count = len(trimmed(cells)) if len(cells) > width else len(cells)
    cause = f"the row has {counted(count, 'cell')} where the others have {width}"
    return UserError(f"{file_name}, line {line}, column {min(count, width) + 1}: {cause}.")


def _read_irregular_rows(
    text: str, layout: FileLayout, headings: list[str], file_name: str, remarks: list[str]
) -> tuple[list[Column], Indices]:
    readers, line_numbers = [ColumnReader() for _ in headings], []
    rows = _rows(text, layout, file_name, remarks)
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
        values = reader.values
        if reader.texts > np.count_nonzero(~np.isnan(values)):
            columns.append(Column(name, heading, None))
            continue
        fault = _fault(reader, has_commas, layout.separator)
        if not fault and np.isinf(values).any():
            fault = (int(lines[np.isinf(values).argmax()]), "the number is too large")
        flaw = f"{file_name}, line {fault[0]}, column {place} ({name}): {fault[1]}." if fault else ""
        columns.append(Column(name, heading, values, flaw))
    return columns, lines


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
