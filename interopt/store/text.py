"""Runs in words and columns, as the screen and the printer report both show them."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

from interopt.engine.history import Row
from interopt.engine.penalties import PENALTIES
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.studies.watches import Watch
from interopt.engine.tools.objective import runs_on_penalty
from interopt.errors import listing, shorten
from interopt.methods.parameters import as_text
from interopt.numerics.arrays import Vector
from interopt.problems.problem import Problem

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_WATCH_DIGITS = 6
# Labels that would be wrapped narrower than this read worse than a table in several blocks.
_NARROWEST_LABEL = 10


def printable(text: str) -> str:
    """The text without control characters, which could move the cursor or recolour the terminal."""
    return _CONTROL.sub("\ufffd", text.replace("\t", " "))


def number(value: float, digits: int = 10) -> str:
    return f"{value + 0.0:.{digits}g}"


def watched_value(value: float | None, digits: int = 10) -> str:
    """A watch's value, which is None where the point is no longer kept."""
    return "-" if value is None else "undefined" if math.isnan(value) else number(value, digits)


def assignments(names: Sequence[str], values: Vector, most: int | None = None) -> list[str]:
    """`name = value` for each variable; of more than `most`, the first ones and the last."""
    shown = len(names) if most is None or len(names) <= most else most - 2
    cells = [f"{name} = {number(value, 8)}" for name, value in zip(names[:shown], values[:shown], strict=True)]
    if shown < len(names):
        cells += [f"… {len(names) - shown - 1:,} more", f"{names[-1]} = {number(values[-1], 8)}"]
    return cells


def flow(cells: Sequence[str], width: int, indent: str = "  ") -> list[str]:
    """Cells in even columns, as many to a line as fit."""
    column = max(map(len, cells), default=0) + 3
    count = max(1, (width - len(indent) + 3) // column)
    rows = (cells[first : first + count] for first in range(0, len(cells), count))
    return [indent + "".join(cell.ljust(column) for cell in row).rstrip() for row in rows]


def aligned(rows: Sequence[Sequence[str]], width: int, text_columns: Iterable[int] = ()) -> list[list[str]]:
    """A table's lines. To make it fit, labels in the first column are wrapped, or else each block repeats them."""
    widths, left = [max(map(len, column)) for column in zip(*rows, strict=True)], set(text_columns)
    room = width - sum(widths[1:]) - 2 * len(widths[1:])
    if 0 in left and _NARROWEST_LABEL <= room < widths[0]:
        rows, widths[0] = _with_wrapped_labels(rows, room), room
    blocks, total = [[0]], sum(widths) + 2 * len(widths) - 2
    # Blocks of about equal width read better than a full one and a stub.
    even = total / -(-total // width)
    for column in range(1, len(widths)):
        used = sum(widths[each] + 2 for each in blocks[-1])
        if len(blocks[-1]) > 1 and (used + widths[column] > width or used > even + 4):
            blocks.append([0])
        blocks[-1].append(column)
    return [
        ["  ".join(f"{row[k]:{'<' if k in left else '>'}{widths[k]}}" for k in block).rstrip() for row in rows]
        for block in blocks
    ]


def _with_wrapped_labels(rows: Sequence[Sequence[str]], width: int) -> list[list[str]]:
    (heading, *headings), *body = rows
    wrapped = [[shorten(heading, width), *headings]]
    for label, *cells in body:
        first, *rest = textwrap.wrap(label, width, subsequent_indent="  ", break_on_hyphens=False) or [""]
        wrapped += [[first, *cells], *([line, *[""] * len(cells)] for line in rest)]
    return wrapped


def penalty(settings: Settings) -> str:
    weight = f" / R = {number(settings.penalty_weight)}" * PENALTIES[settings.penalty_kind].uses_weight
    return f"PENALTY = {settings.penalty_kind}{weight}"


def conditions(settings: Settings, problem: Problem | None) -> list[str]:
    method = settings.method
    gradient = f" / G$PAR = {settings.gradient_for(problem)}" if method.uses_gradient else ""
    lines = [f"MINTEC = {method.name}{gradient}"]
    if method.uses_line_search:
        lines.append(f"LN$SRH = {settings.line_search_name} / LS$PAR = {settings.search_digits}")
    if problem is not None and runs_on_penalty(problem, settings):
        lines.append(penalty(settings))
    return lines


def short_conditions(settings: Settings, problem: Problem | None) -> str:
    """The conditions as `CONDITION` takes them."""
    method = settings.method
    text = method.name + (f"/{settings.gradient_for(problem)}" if method.uses_gradient else "")
    if method.uses_line_search:
        text += f", {settings.line_search_name}/{settings.search_digits}"
    if problem is not None and runs_on_penalty(problem, settings):
        uses_weight = PENALTIES[settings.penalty_kind].uses_weight
        text += f", R = {number(settings.penalty_weight, 3)}" if uses_weight else f", {settings.penalty_kind}"
    return text


def stopping_parameters(settings: Settings) -> list[str]:
    has_memory = settings.method.has_memory
    return [
        f"1 RESTRT = {(has_memory and settings.restart_period) or 'NOT APPL'}",
        f"2 FAIL = {'INIT' if has_memory and settings.restart_on_failure else 'STOP'}",
        f"3 MXITER = {settings.max_iterations or 'NO LIMIT'}",
        f"4 MXFE = {settings.max_evaluations or 'NO LIMIT'}",
        f"5 E$PAR = {settings.exit_digits}",
    ]


def method_parameters(settings: Settings) -> list[str]:
    return [f"{name} = {as_text(value)}" for name, value in settings.method_parameters.items()]


class TableLayout:
    """The summary table's columns have fixed widths, so that any row can be written on its own."""

    def __init__(self, run: Run, watches: Sequence[Watch] = ()) -> None:
        self._watches, self._history = watches, run.history
        self._watch_names = [printable(shorten(each.text, 20)) for each in watches]
        self._penalized = run.is_penalized
        self._constrained = bool(run.problem.constraints) or run.is_penalized
        self._digits = 7 if self._constrained else 10
        last = run.row
        self._widths = [max(4, len(str(last.iteration))), 7, max(5, len(str(last.evaluations)))]
        self._widths += [self._digits + 6] * (1 + self._penalized) + [9] * self._constrained
        self._widths += [max(len(name), _WATCH_DIGITS + 7) for name in self._watch_names]

    @property
    def header(self) -> str:
        names = ["ITER", "SUBITER", "#EVAL", "FUNC VALUE"]
        names += ["PENALIZED"] * self._penalized + ["VIOLATION"] * self._constrained
        return self._joined(names + self._watch_names)

    def line(self, row: Row) -> str:
        cells = [*map(str, row[:3]), number(row.f, self._digits)]
        cells += [number(row.penalized, self._digits)] * self._penalized
        cells += [number(row.violation, 2)] * self._constrained
        values = (each.in_history(self._history, row.iteration) for each in self._watches)
        return self._joined(cells + [watched_value(value, _WATCH_DIGITS) for value in values])

    def _joined(self, cells: list[str]) -> str:
        return "  ".join(cell.rjust(width) for cell, width in zip(cells, self._widths, strict=True))


SUMMARY_TEXT_COLUMNS = (1, 2, 6, 7)


def job_summary(runs: Sequence[Run]) -> list[list[str]]:
    """The table of Guirguis 1976, §2.10, with the results first, since a narrow screen splits it."""
    rows = [["RUN", "MINTEC", "OUTCOME", "F-FINAL", "#ITER", "#EVAL", "TCODE"]]
    rows[0] += ["LN$SRH", "LS$PAR", "G$PAR", "RESTRT", "E$PAR", "F-INIT"]
    for index, run in enumerate(runs, 1):
        settings, state, method = run.settings, run.state, run.settings.method
        restarts = f" ({state.restarts})" if state.restarts else ""
        search = [settings.line_search_name, settings.search_digits] if method.uses_line_search else ["NA"] * 2
        cells = [
            *(index, method.name, run.termination.verdict.outcome, number(run.row.f, 7)),
            *(f"{state.iteration}{restarts}", state.counts.values, run.termination.stop.code or "-", *search),
            settings.gradient_for(run.problem) if method.uses_gradient else "NA",
            *(settings.restart_period or "NA", settings.exit_digits, number(run.history[0].f, 7)),
        ]
        rows.append([str(cell) for cell in cells])
    return rows


def numbers_in_brief(values: Vector, most: int) -> str:
    """The first few and the last, to as many digits as there are places."""
    ends = values if len(values) <= most else [*values[:most], values[-1]]
    return listing((number(value, most) for value in ends), most)
