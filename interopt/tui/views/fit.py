"""The view of PLOT FIT, with a cursor that reads a row, and keys that leave it out or take it back."""

import numpy as np
from rich.text import Text
from textual import events
from textual.strip import Strip

from interopt.errors import shorten
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.fit.row_edits import with_row
from interopt.render.chart import Chart
from interopt.render.fit import FitPicture, fit_title
from interopt.render.spans import CURSOR, MUTED, RED, YELLOW, TextLine, plain
from interopt.session.exporting import Drawable
from interopt.session.pictures import FitPlot
from interopt.store.text import number, printable
from interopt.tui.views.view import CURSOR_MOVES, Picked, View
from interopt.tui.widgets.strips import strip_of


class _Rows:
    """The rows in view: those of the fit, and after them those left out, which have no residual."""

    def __init__(self, plot: FitPlot) -> None:
        parts = [plot.rows, *([plot.left_out] if plot.left_out and not plot.has_only_residuals else [])]
        self.numbers: Indices = np.concatenate([part.numbers for part in parts])
        self.xs: Vector = np.concatenate([part.xs for part in parts])
        self.ys: Vector = np.concatenate([part.ys for part in parts])
        self.residuals = np.append(plot.residuals, np.full(len(self.xs) - len(plot.residuals), np.nan))
        self.order = np.lexsort((self.numbers, self.xs))
        self.sorted_xs = self.xs[self.order]

    def worst(self, places: Indices) -> int:
        return int(places[np.nan_to_num(np.abs(self.residuals[places]), nan=-1.0).argmax()])

    def rank_at(self, chart: Chart, column: float) -> int:
        """How many rows lie to the left of a place that is counted in columns."""
        return int(np.searchsorted(self.sorted_xs, chart.x.value(column / (chart.columns - 1))))


class FitView(View):
    KEYS = (("← →", "row"), ("Del", "leave out"), ("+", "take back"), ("F2", "step"), ("F4", "solve"), ("Esc", "back"))
    HINT = "It follows the run. ← → or a click reads a row, the worst one first."

    def __init__(self) -> None:
        super().__init__()
        self.picture: FitPicture | None = None
        self._plot: FitPlot | None = None
        self._strips: list[Strip] = []
        # They are sorted only once there is a cursor, which is a place among them.
        self._rows: _Rows | None = None
        self._cursor = 0
        # Set while a new fit is on its way, since a second key would be meant for that one.
        self._is_request_pending = False

    @property
    def row(self) -> int | None:
        """The number of the row under the cursor."""
        return int(self._rows.numbers[self._cursor]) if self._rows else None

    def figure(self) -> Drawable | None:
        return self._plot

    def show(self, plot: FitPlot) -> None:
        row, before, self._rows = self.row, self._plot, None
        self._plot, self.border_title = plot, Text(f"Fit of {fit_title(plot)}")
        if row is not None and before and before[:2] == plot[:2]:
            rows = _Rows(plot)
            for place in np.flatnonzero(rows.numbers == row):
                self._rows, self._cursor = rows, int(place)
        self.redraw()

    def on_request_done(self) -> None:
        self._is_request_pending = False

    def redraw(self) -> None:
        if self._plot and self.size.width:
            self.picture = FitPicture(self._plot, self.size.width, self.size.height - 1)
            self._strips = [strip_of(line, self) for line in self.picture.lines]
            self.refresh()

    def on_resize(self) -> None:
        self.redraw()

    def press(self, key: str) -> bool:
        if self.picture is None:
            return False
        if key in (*CURSOR_MOVES, "home", "end"):
            self._move(self.picture, key)
        elif self._rows and key in ("delete", "minus", "plus", "insert"):
            self._refit(self.picture.plot, leaves_out=key in ("delete", "minus"))
        else:
            return False
        return True

    def _move(self, picture: FitPicture, key: str) -> None:
        had_cursor, rows, chart = self._rows is not None, self._rows or _Rows(picture.plot), picture.lower
        self._rows, order = rows, rows.order
        if key in ("home", "end"):
            self._cursor = int(order[-(key == "end")])
        elif not had_cursor:
            self._cursor = rows.worst(order)
        elif abs(move := CURSOR_MOVES[key]) == 1 and len(order) <= 4 * chart.columns:
            self._cursor = int(order[np.clip(np.flatnonzero(order == self._cursor)[0] + move, 0, len(order) - 1)])
        else:
            # To the worst row of another column, or of the next that has any.
            column = chart.column_of(rows.xs[self._cursor]) + move
            rank = rows.rank_at(chart, column - 0.5) if move > 0 else rows.rank_at(chart, column + 0.5) - 1
            self._cursor = int(order[np.clip(rank, 0, len(order) - 1)])
            column = chart.column_of(rows.xs[self._cursor])
            if len(alike := order[rows.rank_at(chart, column - 0.5) : rows.rank_at(chart, column + 0.5)]):
                self._cursor = rows.worst(alike)
        self.refresh()

    def _refit(self, plot: FitPlot, *, leaves_out: bool) -> None:
        statement, row, is_used = plot.statement, self.row, self._cursor < len(plot.residuals)
        if statement is None or row is None or self._is_request_pending or is_used != leaves_out:
            return
        if text := statement.without_row(row) if leaves_out else with_row(statement, row):
            self._is_request_pending = True
            self.post_message(Picked(f"FIT {text}"))
            if plot.is_finished:
                self.post_message(Picked("SOLVE"))

    def on_mouse_down(self, event: events.MouseEvent) -> None:
        self._point(event)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self._point(event)

    def _point(self, event: events.MouseEvent) -> None:
        """Put the cursor on the nearest row, in either chart."""
        place, picture = event.get_content_offset(self), self.picture
        if place is None or picture is None or place.y >= len(self._strips):
            return
        self._rows = rows = self._rows or _Rows(picture.plot)
        chart, ys, line = picture.lower, rows.residuals, place.y - picture.lower_top
        if picture.upper and line < 0:
            chart, ys, line = picture.upper, rows.ys, place.y
        across = chart.x.share(rows.xs) * (chart.columns - 1) - (place.x - chart.margin)
        down = (1 - chart.y.share(ys).clip(0, 1)) * (chart.rows - 1) - line
        # A cell is twice as high as it is wide.
        self._cursor = int(np.nan_to_num(across**2 + 4 * down**2, nan=np.inf).argmin())
        self.refresh()

    def render_line(self, y: int) -> Strip:
        picture, rows = self.picture, self._rows
        if picture is None or y >= len(self._strips):
            return strip_of(self._caption(picture.plot) if picture and y == len(self._strips) else [], self)
        chart, line = (picture.lower, y - picture.lower_top) if y >= picture.lower_top else (picture.upper, y)
        if rows is None or chart is None or line > chart.rows or picture.upper_height <= y < picture.lower_top:
            return self._strips[y]
        column, value = chart.column_of(rows.xs[self._cursor]), rows.ys if chart is picture.upper else rows.residuals
        if line == chart.rows:
            cell = "▲", CURSOR
        elif not np.isnan(value[self._cursor]) and line == chart.row_of(value[self._cursor]):
            cell = chart.cell(line, column)[0], f"{CURSOR} reverse"
        else:
            return self._strips[y]
        strip, place = self._strips[y], chart.margin + column
        return Strip.join([strip.crop(0, place), strip_of([cell], self, 1), strip.crop(place + 1)])

    def _caption(self, plot: FitPlot) -> TextLine:
        rows, at = self._rows, self._cursor
        if rows is None:
            return [(f" WARNING: {printable(plot.warning)}", YELLOW)] * bool(plot.warning)
        x = f"{shorten(plot.x_name, 14)} {number(rows.xs[at], 8 if plot.x_is_date else 6)}"
        y = f"  {shorten(plot.y_name, 14)} {number(rows.ys[at], 6)}" * (not plot.has_only_residuals)
        line: TextLine = [(f" ROW {self.row}", CURSOR), (printable(f"  {x}{y}"), "bold")]
        if at >= len(plot.residuals):
            can_return = plot.statement and with_row(plot.statement, int(rows.numbers[at]))
            return [*line, ("  left out; + takes it back" if can_return else "  left out by WHERE", MUTED)]
        line.append((f" ± {number(plot.sigma[at], 3)}" if plot.sigma is not None and y else "", ""))
        line.append((f"  residual {number(rows.residuals[at], 3)}{' σ' * bool(plot.residual_kind)}", ""))
        line.append(("  outlier" * (at in plot.outliers), f"bold {RED}"))
        if groups := plot.groups:
            line.append((printable(f"  {groups.name} {groups.labels[groups.codes[at]]}"), ""))
        model = "" if plot.fitted is None else f"  model {number(plot.fitted[at], 6)}"
        return [*line, (model * (len(plain(line) + model) <= self.size.width), MUTED)]
