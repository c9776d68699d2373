"""A fit's data and model, with the residuals beneath."""

import itertools
from collections.abc import Iterator

import numpy as np

from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.render.braille import BLANK
from interopt.render.chart import Chart, wrapped_entries
from interopt.render.spans import ACCENT, FAINT, MUTED, ORANGE, RED, TextLine, colour_of_run
from interopt.session.pictures import BAND_LEVEL, FitPlot, ImplicitCurve
from interopt.store.text import printable

# The groups differ without colour too.
_MARKS = "•■▲◆+▼*#"
_OUTLIER, _LEFT_OUT = ("X", f"bold {RED}"), ("○", "#808a94")
_CLOUD, _BAR = "⠪", "│"
_MOST_LEFT_OUT_MARKS = 30
_ROOMY = 18
_RESIDUALS = {"": "data - model", "sigma": "data - model, in SIGMA", "deviance": "deviance residuals"}


def fit_title(plot: FitPlot) -> str:
    if plot.statement and plot.fitted is None:
        return printable(
            f"{plot.y_name} and {plot.x_name}" if plot.implicit_curves else f"an equation, by {plot.x_name}"
        )
    return printable(f"{plot.y_name} against {plot.x_name}")


def fit_lines(plot: FitPlot, width: int, height: int) -> list[TextLine]:
    return FitPicture(plot, width, height).lines


def values_in_view(plot: FitPlot, *, with_bars: bool) -> tuple[Vector, Vector]:
    """What the axes of the upper plot must span. What lies far off is cut, or the data would shrink to a line."""
    rows, left_out = plot.rows, plot.left_out
    with np.errstate(all="ignore"):
        ends = [rows.ys - plot.sigma, rows.ys + plot.sigma] if with_bars and plot.sigma is not None else []
    data = Axis.around(np.concatenate([rows.ys, *ends]))
    others = [curve.ys for curve in plot.curves] or ([] if plot.fitted is None else [plot.fitted])
    xs = [rows.xs, *([left_out.xs] if left_out else [])]
    for curve in plot.implicit_curves:
        crossed = crossings(curve)
        xs, others = [*xs, crossed[0]], [*others, crossed[1]]
    others = [np.array([data.low, data.high]), *others, *([left_out.ys] if left_out else [])]
    return np.concatenate(xs), np.clip(np.concatenate(others), data.low - data.half_span, data.high + data.half_span)


def crossings(curve: ImplicitCurve) -> tuple[Vector, Vector]:
    """The points at which the curve crosses the lines of its grid."""

    def along(values: Vector, steps: Vector, lines: Vector) -> tuple[Vector, Vector]:
        line, step = np.nonzero(np.sign(values[:, :-1]) * np.sign(values[:, 1:]) < 0)
        share = values[line, step] / (values[line, step] - values[line, step + 1])
        return steps[step] + share * (steps[step + 1] - steps[step]), lines[line]

    with np.errstate(all="ignore"):
        level, upright = along(curve.values, curve.xs, curve.ys), along(curve.values.T, curve.ys, curve.xs)
    return np.append(level[0], upright[1]), np.append(level[1], upright[0])


class FitPicture:
    """Two charts that share their horizontal axis, with the legend between them."""

    def __init__(self, plot: FitPlot, width: int, height: int) -> None:
        self.plot, self._members = plot, plot.members(len(_MARKS))
        self._is_cloud = len(plot.rows.xs) > 2 * (width - 8)
        self._has_bars = plot.sigma is not None and len(plot.rows.xs) <= width
        xs, ys = values_in_view(plot, with_bars=self._has_bars)
        x, size = Axis.around(xs), Axis.around(np.abs(plot.residuals)).high
        # The legend takes its lines from the charts, so it lists all that they might show until they are drawn.
        self._has_band, self._shows_bars = any(curve.band is not None for curve in plot.curves), self._has_bars
        most_lines = max(height // 8, 1)
        key_height = len(self._key(width, most_lines))
        # The upper chart goes without the labels of its axis, and without the axis too where lines are scarce.
        dropped = 1 if height >= _ROOMY else 2
        lower_height = height - key_height if plot.has_only_residuals else max(height // 3, 5)
        # Zero needs a row of its own in the middle, or the residuals would seem to lean to one side.
        lower_height -= 1 - lower_height % 2
        sizes = (
            (Axis.around(ys), max(height - lower_height - key_height + dropped, 4)),
            (
                Axis.around(np.array([-size, size])),
                lower_height,
            ),
        )
        margin = max(Chart(x, axis, width, rows).margin for axis, rows in sizes[plot.has_only_residuals :])
        upper, self.lower = (Chart(x, axis, width, rows, margin) for axis, rows in sizes)
        self.upper = None if plot.has_only_residuals else upper
        self._has_band = self._shows_bars = False
        if self.upper:
            self._draw_upper(upper)
        self._draw_lower(self.lower)
        above = [*(upper.lines[:-dropped] if self.upper else []), *self._key(width, most_lines)]
        self.upper_height = len(upper.lines) - dropped
        # The line on which the lower chart begins.
        self.lower_top = len(above)
        self.lines = [*above, *self.lower.lines]

    def _colour(self, group: int, alone: str) -> str:
        return colour_of_run(group % len(_MARKS) + 1) if self.plot.groups else alone

    def _draw_upper(self, chart: Chart) -> None:
        plot, rows = self.plot, self.plot.rows
        for curve in plot.curves:
            if curve.band is not None:
                self._draw_band(chart, curve.xs, curve.ys, curve.band)
        if left_out := plot.left_out:
            ys = np.clip(left_out.ys, chart.y.low, chart.y.high)
            _mark(chart, left_out.xs, ys, *_LEFT_OUT, is_cloud=len(ys) > _MOST_LEFT_OUT_MARKS)
        if self._has_bars and plot.sigma is not None:
            self._draw_bars(chart, plot.sigma)
        model = Chart(chart.x, chart.y, chart.margin + chart.columns + 1, chart.rows + 2, chart.margin)
        self._draw_model(model)
        cells = itertools.product(range(chart.rows), range(chart.columns))
        drawn = [(row, column) for row, column in cells if model.cell(row, column)[0] != BLANK]
        for row, column in drawn:
            chart.put(row, column, *model.cell(row, column))
        self._draw_rows(chart, rows.ys, is_cloud=self._is_cloud)
        if len(rows.xs) > chart.columns // 2 * len(self._members) * (1 + bool(plot.implicit_curves)):
            # A few points stand on top of the curve. So many would hide it, or it them, so they take turns.
            for row, column in drawn:
                if not column % 2:
                    chart.put(row, column, *model.cell(row, column))
        if left_out and len(left_out.xs) <= chart.columns // 8:
            _mark(chart, left_out.xs, np.clip(left_out.ys, chart.y.low, chart.y.high), *_LEFT_OUT)
        _mark(chart, rows.xs[plot.outliers], rows.ys[plot.outliers], *_OUTLIER)

    def _draw_model(self, chart: Chart) -> None:
        plot = self.plot

        def style(group: int) -> str:
            # Within a cloud of its own colour, a group's curve would be lost.
            return "bold" if plot.groups and self._is_cloud else f"bold {self._colour(group, ACCENT)}"

        for curve in plot.curves:
            chart.draw(curve.xs, curve.ys, style(curve.group))
        for implicit in plot.implicit_curves:
            chart.draw_dots(*crossings(implicit), style(implicit.group))
        if not plot.curves and plot.fitted is not None:
            chart.draw_dots(plot.rows.xs, plot.fitted, "bold" if plot.groups else f"bold {ACCENT}")

    def _draw_band(self, chart: Chart, xs: Vector, ys: Vector, band: Vector) -> None:
        """Its edges are dotted, where they leave the curve by half a cell or more."""
        places = np.linspace(0, 1, chart.columns) * chart.x.half_span * 2 + chart.x.low
        middle, half = (np.interp(places, xs, each, np.nan, np.nan) for each in (ys, band))
        is_wide = half / chart.y.half_span * (chart.rows - 1) >= 1
        self._has_band |= bool(is_wide.any())
        chart.draw_dots(np.tile(places[is_wide], 2), np.r_[(middle - half)[is_wide], (middle + half)[is_wide]], MUTED)

    def _draw_bars(self, chart: Chart, sigma: Vector) -> None:
        for x, y, half in zip(self.plot.rows.xs.tolist(), self.plot.rows.ys.tolist(), sigma.tolist(), strict=True):
            # A bar that is shorter than a cell would be drawn too long.
            if half / chart.y.half_span * (chart.rows - 1) >= 1:
                self._shows_bars = True
                for row in range(chart.row_of(y + half), chart.row_of(y - half) + 1):
                    chart.put(row, chart.column_of(x), _BAR, FAINT)

    def _draw_rows(self, chart: Chart, ys: Vector, *, is_cloud: bool) -> None:
        for look, rows in enumerate(self._members):
            _mark(chart, self.plot.rows.xs[rows], ys[rows], _MARKS[look], self._colour(look, ORANGE), is_cloud=is_cloud)

    def _draw_lower(self, chart: Chart) -> None:
        plot = self.plot
        # In a few lines, only dots have the resolution to show a pattern.
        is_tall = chart.rows >= 5
        chart.put(chart.row_of(0.0), 0, "┄" * chart.columns * is_tall, MUTED)
        if is_tall and not self._is_cloud:
            self._draw_rows(chart, plot.residuals, is_cloud=False)
        else:
            # Dots of several groups share cells, so none may erase another's.
            chart.draw_dots(plot.rows.xs, plot.residuals, f"bold {ORANGE}")
            whole = chart.copy()
            if plot.groups:
                self._draw_rows(chart, plot.residuals, is_cloud=True)
                for row, column in itertools.product(range(chart.rows), range(chart.columns)):
                    chart.put(row, column, whole.cell(row, column)[0], chart.cell(row, column)[1])
        _mark(chart, plot.rows.xs[plot.outliers], plot.residuals[plot.outliers], *_OUTLIER)

    def _key(self, width: int, most_lines: int) -> list[TextLine]:
        """If it is too long, the groups lose their names, and then the end is cut."""
        named = len(_MARKS)
        while len(lines := wrapped_entries(self._entries(named), width)) > most_lines and named:
            named -= 1
        return lines[:most_lines]

    def _entries(self, named: int) -> Iterator[tuple[str, str, str]]:
        plot = self.plot
        labels = [printable(each)[:16] for each in plot.groups.labels[:named]] if plot.groups else ["data"]
        for look, label in enumerate(labels):
            yield _CLOUD if self._is_cloud else _MARKS[look], self._colour(look, ORANGE), label
        if plot.groups and (more := len(plot.groups.labels) - len(labels)):
            yield "…", MUTED, f"{more} {'more' if labels else 'groups'}"
        if not plot.has_only_residuals:
            yield "⠤⠒" if plot.curves or plot.implicit_curves else "⠂", f"bold {ACCENT * (not plot.groups)}", "model"
        if self._has_band:
            yield "⠂⠂", MUTED, f"{BAND_LEVEL:.0%} band"
        if self._shows_bars:
            yield _BAR, FAINT, "±σ"
        if len(plot.outliers):
            yield *_OUTLIER, "outlier"
        if plot.left_out and not plot.has_only_residuals:
            yield _LEFT_OUT[0] if len(plot.left_out.xs) <= _MOST_LEFT_OUT_MARKS else _CLOUD, _LEFT_OUT[1], "left out"
        meaning = _RESIDUALS[plot.residual_kind]
        yield "below:", MUTED, meaning.replace("data - model", "left - right") if plot.fitted is None else meaning


def _mark(chart: Chart, xs: Vector, ys: Vector, mark: str, style: str, *, is_cloud: bool = False) -> None:
    if is_cloud:
        chart.draw_dots(xs, ys, style)
        return
    across, up = chart.x.share(xs), chart.y.share(ys)
    is_inside = (across >= 0) & (across <= 1) & (up >= 0) & (up <= 1)
    is_marked = np.zeros((chart.rows, chart.columns), bool)
    rows, columns = np.round(up[is_inside] * (chart.rows - 1)), np.round(across[is_inside] * (chart.columns - 1))
    is_marked[chart.rows - 1 - rows.astype(np.intp), columns.astype(np.intp)] = True
    for row, column in np.argwhere(is_marked).tolist():
        chart.put(row, column, mark, style)
