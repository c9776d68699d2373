"""A table that has been read but not yet fitted: one column against another."""

import numpy as np
from rich.text import Text

from interopt.errors import counted
from interopt.problems.data.table import Column, Table
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.spans import ACCENT, MUTED, ORANGE, TextLine
from interopt.session.exporting import DataPlot, Drawable
from interopt.store.text import printable
from interopt.tui.views.view import ChartView

_CHANGES = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}


class DataView(ChartView):
    KEYS = (("← →", "column across"), ("↑ ↓", "column up"), ("Esc", "back"), ("F1", "help"))
    HINT = "Type FIT, a column, = and a model, as in FIT y = a*exp(-x/tau) + b."

    def __init__(self) -> None:
        super().__init__()
        self.table: Table | None = None
        # The columns of numbers, after one that counts the lines of the file.
        self._columns: list[Column] = []
        self._across = self._up = 0

    def show(self, table: Table | None) -> None:
        self.table, self._columns = table, []
        if table:
            numeric = [each for each in table.columns if each.values is not None and not each.flaw]
            self._columns = [Column("line", "", table.lines.astype(float)), *numeric]
            self._across, self._up = int(len(numeric) > 1), min(len(numeric), 2)
        self.redraw()

    def figure(self) -> Drawable | None:
        return DataPlot.of(self.table, (self._across, self._up)) if self.table else None

    def press(self, key: str) -> bool:
        if key in _CHANGES and self._columns:
            across, up = _CHANGES[key]
            self._across, self._up = (self._across + across) % len(self._columns), (self._up + up) % len(self._columns)
            self.redraw()
        return key in _CHANGES

    def draw(self) -> Chart | None:
        if self.table is None:
            return None
        across, up = self._columns[self._across], self._columns[self._up]
        assert across.values is not None and up.values is not None
        self.border_title = Text(printable(f"{self.table.file_name}: {up.name} against {across.name}"))
        is_known = np.isfinite(across.values) & np.isfinite(up.values)
        xs, ys = across.values[is_known], up.values[is_known]
        chart = Chart(Axis.around(xs), Axis.around(ys), self.size.width, self.size.height - 1)
        chart.scatter(xs, ys, ORANGE)
        return chart

    def caption(self) -> list[TextLine]:
        if self.table is None:
            return []
        line: TextLine = [(f" {counted(len(self.table.lines), 'row')} of", MUTED)]
        for index, column in enumerate(self._columns[1:], 1):
            is_drawn = index in (self._across, self._up)
            line.append((f" {printable(column.name)} ", f"bold {ACCENT}" if is_drawn else MUTED))
        return [line]
