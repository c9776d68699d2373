"""Telling a file's rows from the lines among and below them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from interopt.errors import UserError, counted
from interopt.problems.data.cells import is_missing, plain_number
from interopt.problems.data.layout import FileLayout, is_comment, split, trimmed

Row = tuple[int, list[str]]


class _Doubtful(NamedTuple):
    """A line that is no clean row. It is a broken one if a clean row follows, and may be a footer's if none does."""

    number: int
    cells: list[str]
    follows_gap: bool


def data_rows(lines: Iterable[str], layout: FileLayout, file_name: str, remarks: list[str]) -> Iterator[Row]:
    """The number and the cells of each row, given the lines from the first row on. What it skips goes in `remarks`."""
    skipped, follows_gap = 0, False
    doubtful: list[_Doubtful] = []
    for number, line in enumerate(lines, layout.first_row + 1):
        cells, starts_with_digit = split(line, layout.separator), line[:1].isdigit()
        if not any(cells) or (not starts_with_digit and is_comment(line)):
            skipped, follows_gap = skipped + 1, True
            continue
        if _fits(cells, layout) and ((starts_with_digit and not doubtful) or _is_clean(cells, layout)):
            if doubtful:
                yield from _as_rows(doubtful, layout, file_name)
                doubtful = []
            yield number, cells
        else:
            doubtful.append(_Doubtful(number, cells, follows_gap))
        follows_gap = False
    starts = (index for index, line in enumerate(doubtful) if _opens_footer(line, len(doubtful) - index, layout))
    footer = next(starts, len(doubtful))
    yield from _as_rows(doubtful[:footer], layout, file_name)
    if skipped:
        remarks.append(f"Skipped {counted(skipped, 'line')} without data among or below the rows.")
    if footer < len(doubtful):
        text_lines = counted(len(doubtful) - footer, "line")
        remarks.append(f"Skipped {text_lines} of text below the rows, from line {doubtful[footer].number}.")


def _fits(cells: list[str], layout: FileLayout) -> bool:
    return len(cells) == layout.width or len(trimmed(cells)) <= layout.width < len(cells)


def _is_clean(cells: list[str], layout: FileLayout) -> bool:
    filled = [cells[index] for index in layout.numeric if index < len(cells) and not is_missing(cells[index])]
    return bool(filled) and all(map(plain_number, filled))


def _opens_footer(line: _Doubtful, lines_left: int, layout: FileLayout) -> bool:
    """A last row with one bad cell is no footer: it must be reported."""
    first = next(filter(None, line.cells))
    if plain_number(first) or is_missing(first):
        return False
    if line.follows_gap or not (_fits(line.cells, layout) or any(map(plain_number, line.cells))):
        return True
    return 0 in layout.numeric and not first[0].isdigit() and (lines_left > 1 or not _fits(line.cells, layout))


def _as_rows(lines: list[_Doubtful], layout: FileLayout, file_name: str) -> Iterator[Row]:
    for number, cells, _ in lines:
        if not _fits(cells, layout):
            count = len(trimmed(cells)) if len(cells) > layout.width else len(cells)
            cause = f"the row has {counted(count, 'cell')} where the others have {layout.width}"
            raise UserError(f"{file_name}, line {number}, column {min(count, layout.width) + 1}: {cause}.")
        yield number, cells
