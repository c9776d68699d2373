"""The sheets of a workbook, as the tab-separated text that the reader of text files takes."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, time, timedelta
from functools import reduce
from typing import NamedTuple

from interopt.errors import UserError, did_you_mean, listing, shorten
from interopt.problems import limits

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A sheet is read as a full rectangle, so one stray cell far from the rest could exhaust the memory.
_MOST_CELLS = 50_000_000
_WIDE_COLUMN, _ROW = re.compile(rb""" r=["']([A-Z]{2,3})[0-9]"""), re.compile(rb"""row r=["']([0-9]{1,9})""")


class Sheet(NamedTuple):
    name: str
    text: str
    # All the sheets of its workbook.
    names: list[str]


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(content: bytes, file_name: str, wanted: str = "") -> Iterator[Sheet]:
    """The sheet with that name or number; or else each one in turn, the hidden ones last."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    try:
        if content.startswith(_ZIP):
            _refuse_if_too_large(content, file_name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets]
        in_order = [each.name for each in sorted(sheets, key=lambda each: each.visible != SheetVisibleEnum.Visible)]
        for name in [_sheet_named(wanted, names, file_name)] if wanted else in_order:
            yield Sheet(name, _as_text(book.get_sheet_by_name(name).to_python(skip_empty_area=False)), names)
    except PasswordError:
        raise UserError(f"{file_name} is protected by a password. Save a copy without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise UserError(f"{file_name} is no workbook, or it is damaged ({shorten(str(error), 100)}).") from None


def _refuse_if_too_large(content: bytes, file_name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.DATA_BYTES:
            megabytes = limits.DATA_BYTES // 1_000_000
            raise UserError(f"{file_name} unpacks to over {megabytes} MB, which is the limit for a data file.")
        # Unpacking also proves the declared sizes, since a member that is cut at its size fails its checksum.
        for member in archive.infolist():
            rows, columns, overlap = 0, 1, b""
            with archive.open(member) as file:
                while chunk := file.read(1 << 22):
                    chunk, overlap = overlap + chunk, chunk[-20:]
                    rows = max([rows, *map(int, _ROW.findall(chunk))])
                    columns = max([columns, *map(_column_number, set(_WIDE_COLUMN.findall(chunk)))])
            if rows * columns > _MOST_CELLS:
                raise UserError(
                    f"A sheet of {file_name} spans {rows:,} rows and {columns:,} columns, and the limit is "
                    f"{_MOST_CELLS:,} cells. Delete stray cells that lie far from the data."
                )


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _sheet_named(wanted: str, names: list[str], file_name: str) -> str:
    for name in sorted(names, key=lambda name: name != wanted):
        if name.strip().casefold() == wanted.casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
        return names[int(wanted) - 1]
    hint = did_you_mean(wanted, names) or f" It has {listing(names)}."
    raise UserError(f"{file_name} has no sheet {shorten(wanted)}.{hint}")


def _as_text(rows: list[list[int | float | str | time | date | timedelta]]) -> str:
    """A line for each row, so that lines are numbered as the sheet's rows are. Empty columns are left out."""
    columns = [column for column in zip(*rows, strict=True) if any(cell != "" for cell in column)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(zip(*(map(_cell_text, column) for column in columns), strict=True))
    return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell.isoformat() if isinstance(cell, date | time) else " ".join(str(cell).split())
