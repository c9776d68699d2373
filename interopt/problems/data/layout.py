"""Working out from a file's first lines how it is laid out."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from interopt.errors import UserError
from interopt.problems.data.cells import ERROR_CELL, is_missing, plain_number

BLANKS = " "
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
_COMMENT = re.compile(rf"""\s*"?(?:(?!{ERROR_CELL})#|%|//|!)+""")
_NUMBERS_ALONE = re.compile(r"""[\s"]*[-+]?[.,]?[0-9][-+0-9eEdD.,;:|/\s"]*""")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_UNIT = re.compile(r"[(\[].*[)\]]|[pnµμumckMG]?(?:s|m|g|V|A|K|N|J|W|Pa|Hz|mol|eV|l|L)(?:/\w+)?|°.?|%|-|1|min|h|")
# So many lines of numbers in a row are taken for data, and not for settings.
_FEWEST_ROWS = 4
# Lines of more characters hold hundreds of cells, and looking at them all would take longer than reading the file.
_WIDE_LINE = 3_000


class FileLayout(NamedTuple):
    separator: str
    width: int
    # Empty if there is no header.
    headings: list[str]
    # Counted from 0.
    first_row: int
    # The columns that hold numbers.
    numeric: frozenset[int]
    is_header_a_comment: bool = False


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _numeric(cells: list[str]) -> set[int]:
    return {index for index, cell in enumerate(cells) if plain_number(cell)}


def _separator(lines: list[str]) -> str:
    """The separator that splits the later lines most cleanly into numbers."""

    def merit(separator: str) -> float:
        rows = [[cell for cell in split(line, separator) if not is_missing(cell)] for line in lines[len(lines) // 3 :]]
        is_used = sum(separator in line for line in lines[len(lines) // 3 :]) * 2 > len(rows)
        is_used = is_used and any(len(row) > 1 for row in rows)
        numbers = sum(len(_numeric(row)) for row in rows)
        if not is_used or not numbers:
            return 0.0
        # Blanks and commas also turn up inside cells; the others hardly do.
        return numbers / sum(map(len, rows)) if separator in (BLANKS, ",") else 2.0

    best = max(SEPARATORS, key=merit)
    if best == BLANKS and merit(",") and all(split(line, ",")[0].strip() and ", " in line for line in lines[-3:]):
        return ","
    return best if merit(best) else ","


def _heading_cells(line: str, separator: str, width: int) -> list[str]:
    cells = split(line, separator)
    if separator == BLANKS and len(cells) != width:
        for pattern in (r"\s{2,}", r"\s+(?![(\[/])(?<!/ )(?![^(\[]*[)\]])"):
            if len(parts := re.split(pattern, line.strip())) == width:
                return parts
    return cells


def _without_footer(lines: list[str]) -> list[str]:
    """The lines up to the last stretch of numbers alone, if a gap or words follow it: settings could outvote it."""
    run, end = 0, 0
    for index, line in enumerate(lines):
        run = run + 1 if _NUMBERS_ALONE.fullmatch(line) else 0
        end = index + 1 if run >= _FEWEST_ROWS else end
    rest = [line for line in lines[end:] if line.strip(' \t,;|"')]
    return lines[:end] if end and 2 * sum(line.lstrip(' "')[0].isalpha() for line in rest) > len(rest) else lines


def _sample_of(lines: list[str]) -> list[str]:
    """Of a very wide table, only so many rows as outvote the other lines."""
    wide = [index for index, line in enumerate(lines) if len(line) > _WIDE_LINE]
    enough = 2 * _FEWEST_ROWS + 3 * (len(lines) - len(wide))
    return lines[: wide[enough]] if len(wide) > enough else lines


def find_layout(lines: list[str], file_name: str, separator: str = "") -> FileLayout:
    lines = _without_footer(_sample_of(lines))
    filled = {index: line for index, line in enumerate(lines) if line.strip(' \t,;|"') and not is_comment(line)}
    separator = separator or _separator(list(filled.values()))
    rows = {index: split(line, separator) for index, line in filled.items()}
    with_numbers = [cells for cells in rows.values() if _numeric(cells)]
    if not with_numbers:
        raise UserError(f"{file_name} holds no rows of numbers." if filled else f"{file_name} is empty.")
    typical = with_numbers[len(with_numbers) // 3 :]
    raw_width = Counter(map(len, typical)).most_common(1)[0][0]
    typical = [cells for cells in typical if len(cells) == raw_width]
    width = max(len(trimmed(cells)) for cells in typical)
    texts = Counter(
        k for cells in typical for k, cell in enumerate(cells) if not (is_missing(cell) or plain_number(cell))
    )
    numbers = Counter(index for cells in typical for index in _numeric(cells))
    numeric = {index for index, count in numbers.items() if count >= texts[index]} or set(numbers)

    def may_be_row(cells: list[str]) -> bool:
        return len(cells) >= width and (bool(_numeric(cells) & numeric) or all(map(is_missing, cells)))

    def is_clean_row(cells: list[str]) -> bool:
        is_readable = may_be_row(cells) and all(is_missing(cells[k]) or plain_number(cells[k]) for k in numeric)
        return is_readable and bool(_numeric(cells))

    def lacks_its_numbers(place: int) -> bool:
        """Whether it has only its label, below a line that can be the header."""
        cells, upper = rows[order[place]], rows[order[place - 1]] if place else []
        is_blank = len(cells) >= width and all(is_missing(cells[k]) for k in numeric)
        return is_blank and len(trimmed(upper)) >= width

    order = list(rows)
    first = next((place for place, index in enumerate(order) if is_clean_row(rows[index])), None)
    first = next(place for place, index in enumerate(order) if _numeric(rows[index])) if first is None else first
    # A broken row just above must be reported, not taken for a header or a title.
    while first and (
        may_be_row(above := rows[order[first - 1]]) or _is_cut_short(above, numeric) or lacks_its_numbers(first - 1)
    ):
        first -= 1
    layout = FileLayout(separator, width, [], order[first], frozenset(numeric))
    above_rows = [(index, _heading_cells(lines[index], separator, width)) for index in order[max(first - 2, 0) : first]]
    return _with_header(layout, above_rows, raw_width, file_name) or _with_commented_header(layout, lines) or layout


def _is_cut_short(cells: list[str], numeric: set[int]) -> bool:
    return (
        len(_numeric(cells)) == len(cells) and bool(_numeric(cells) & numeric) and (len(cells) > 1 or len(numeric) < 3)
    )


def _with_header(
    layout: FileLayout, above: list[tuple[int, list[str]]], raw_width: int, file_name: str
) -> FileLayout | None:
    if not above:
        return None
    (index, cells), upper = above[-1], trimmed(above[0][1])
    if len(above) == 2 and len(upper) >= layout.width and all(_UNIT.fullmatch(cell) for cell in cells):
        is_marked = any(cell.startswith(("(", "[")) for cell in cells)
        if is_marked or not any(" " in cell for cell in upper):
            units = [*(cell.strip("()[]") for cell in cells), *[""] * len(upper)]
            cells = [f"{name} ({unit})" if unit else name for name, unit in zip(upper, units, strict=False)]
    count = len(trimmed(cells))
    if layout.width <= count <= raw_width or (len(cells) >= layout.width > count > 1):
        width = max(count, layout.width)
        return layout._replace(width=width, headings=cells[:width])
    if count > 1 and layout.separator != BLANKS:
        hint = " If commas are also its decimal marks, save it with semicolons." * (layout.separator == ",")
        raise UserError(
            f"{file_name}, line {layout.first_row + 1}, column {min(count, layout.width) + 1}: the row has "
            f"{layout.width} cells, but the header on line {index + 1} has {count}.{hint * (count < layout.width)} "
            "If that line is no header, begin it with #."
        )
    return None


def _with_commented_header(layout: FileLayout, lines: list[str]) -> FileLayout | None:
    """The layout with the headings of a comment just above the rows, as NumPy and gnuplot write one."""
    marker = _COMMENT.match(lines[layout.first_row - 1]) if layout.first_row else None
    if marker is None:
        return None
    text = marker.string[marker.end() :].strip()
    for separator in (layout.separator, ",", BLANKS):
        cells = trimmed(_heading_cells(text, separator, layout.width))
        if len(cells) == layout.width and not _numeric(cells):
            return layout._replace(headings=cells, is_header_a_comment=True)
    return None
