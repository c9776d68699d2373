"""A grid of cells with axes round it. Curves are drawn once; a cursor is laid over the finished lines."""

import itertools
from collections.abc import Iterable
from functools import cached_property

from interopt.numerics.arrays import Vector
from interopt.render import braille
from interopt.render.axes import Axis
from interopt.render.spans import CURSOR, MUTED, SHADE, Span, TextLine


class Chart:
    """A plot as a grid of styled cells. The last two of its `height` lines are the horizontal axis and its labels."""

    def __init__(self, x: Axis, y: Axis, width: int, height: int, margin: int = 7) -> None:
        """`margin` is the least width of the labels on the left."""
        self.x, self.y = x, y
        self.rows = max(height - 2, 2)
        self._y_labels = {self.row_of(value): label for value, label in y.ticks(max(2, min(self.rows // 2, 8)))}
        self.margin = max(margin - 1, *map(len, self._y_labels.values())) + 1
        self.columns = max(width - self.margin - 1, 4)
        self._cells = [[(braille.BLANK, "")] * self.columns for _ in range(self.rows)]
        self._axis = [("─", MUTED)] * self.columns

    def column_of(self, value: float) -> int:
        return self.x.cell(value, self.columns)

    def row_of(self, value: float) -> int:
        return self.rows - 1 - self.y.cell(value, self.rows)

    def position_at(self, column: int) -> float:
        return self.x.value(min(max(column / (self.columns - 1), 0.0), 1.0))

    def copy(self) -> "Chart":
        other = object.__new__(type(self))
        vars(other).update({name: value for name, value in vars(self).items() if name != "lines"})
        other._cells, other._axis = [row.copy() for row in self._cells], self._axis.copy()
        return other

    def draw(self, xs: Vector, ys: Vector, style: str) -> None:
        self.overlay(braille.trace(self.x.share(xs), self.y.share(ys), self.columns, self.rows), style)

    def overlay(self, drawn: list[str], style: str) -> None:
        for cells, line in zip(self._cells, drawn, strict=True):
            for column, character in enumerate(line):
                if character != braille.BLANK:
                    cells[column] = (character, style)

    def recolour(self, drawn: list[str], style: str) -> None:
        """Give a style to the cells that a drawing touches, and leave their dots as they are."""
        for cells, line in zip(self._cells, drawn, strict=True):
            for column, character in enumerate(line):
                if character != braille.BLANK:
                    cells[column] = (cells[column][0], style)

    def put(self, row: int, column: int, text: str, style: str) -> None:
        first = max(min(column, self.columns - len(text)), 0)
        for place, character in enumerate(text[: self.columns], first):
            self._cells[row][place] = (character, style)

    def fill(self, cells: list[list[Span]]) -> None:
        self._cells = cells

    def cell(self, row: int, column: int) -> Span:
        return self._cells[row][column]

    def draw_dots(self, xs: Vector, ys: Vector, style: str) -> None:
        self.overlay(braille.dots(self.x.share(xs), self.y.share(ys), self.columns, self.rows), style)

    def scatter(self, xs: Vector, ys: Vector, style: str) -> None:
        """Draw a mark for each of a few points, or a cloud of dots for many."""
        if len(xs) > self.columns * 2:
            self.draw_dots(xs, ys, style)
            return
        for x, y in zip(xs, ys, strict=True):
            if self.y.low <= y <= self.y.high:
                self.put(self.row_of(y), self.column_of(x), "•", style)

    def hatch(self, columns: Iterable[int], character: str = "░", style: str = MUTED) -> None:
        for column, cells in itertools.product(columns, self._cells):
            if cells[column][0] == braille.BLANK:
                cells[column] = (character, style)

    def tint_curves(self, columns: Iterable[int], ground: str) -> None:
        for column, cells in itertools.product(columns, self._cells):
            text, style = cells[column]
            if text != braille.BLANK:
                cells[column] = (text, f"{style} {ground}")

    def mark_axis(self, columns: Iterable[int], character: str, style: str) -> None:
        """Marks the axis, but for the letters that `shade` has put there."""
        for column in columns:
            if self._axis[column][0] in "─━":
                self._axis[column] = (character, style)

    def shade(self, first: int, last: int, ends: str) -> None:
        """Tints the columns, and marks them on the axis too, for a screen without colour."""
        for cells in self._cells:
            cells[first : last + 1] = [(text, f"{style} {SHADE}") for text, style in cells[first : last + 1]]
        self._axis[first : last + 1] = [("━", "bold")] * (last + 1 - first)
        self._axis[first], self._axis[last] = (ends[0], "bold reverse"), (ends[1], "bold reverse")

    @cached_property
    def lines(self) -> list[TextLine]:
        labels = [
            f"{self._y_labels.get(row, ''):>{self.margin - 1}}{'┤' if row in self._y_labels else '│'}"
            for row in range(self.rows)
        ]
        lines = [[(label, MUTED), *_merged(cells)] for label, cells in zip(labels, self._cells, strict=True)]
        axis, numbers = self._axis.copy(), ""
        widest = max(len(label) for _, label in self.x.ticks(4))
        for value, label in self.x.ticks(max(2, self.columns // (widest + 8))):
            column = self.column_of(value)
            place = min(self.margin + column - len(label) // 2, self.margin + self.columns + 1 - len(label))
            if place > len(numbers):
                numbers = numbers.ljust(place) + label
                axis[column] = ({"─": "┬", "━": "┯"}.get(axis[column][0], axis[column][0]), axis[column][1])
        return [*lines, [(" " * (self.margin - 1) + "└", MUTED), *_merged(axis)], [(numbers, MUTED)]]

    def cursor_cell(self, row: int, column: int) -> tuple[str, str]:
        """What a vertical cursor shows in a row of the picture, or on the axis below it."""
        if row >= self.rows:
            return "▲", CURSOR
        text, style = self._cells[row][column]
        tint = f" {SHADE}" if SHADE in style else ""
        return ("│" if text in (braille.BLANK, "░") else text), CURSOR + tint


def _merged(cells: list[tuple[str, str]]) -> TextLine:
    return [("".join(text for text, _ in run), style) for style, run in itertools.groupby(cells, lambda cell: cell[1])]


def wrapped_entries(entries: Iterable[tuple[str, str, str]], width: int) -> list[TextLine]:
    """A legend of marks, each with its style and its meaning, in as many lines as it takes."""
    lines: list[TextLine] = []
    used = width
    for mark, style, meaning in entries:
        length = len(mark) + len(meaning) + 3
        if used + length - 1 > width:
            lines.append([])
            used = 0
        lines[-1] += [(" ", ""), (mark, style), (f" {meaning} ", MUTED)]
        used += length
    return lines
