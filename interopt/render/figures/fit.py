"""The figures of data, and of a fit with its residuals."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interopt.numerics.arrays import Vector
from interopt.render.figures.scales import LinearScale, scale_of_column
from interopt.render.figures.style import (
    BLACK,
    BLUE,
    MOST_NAMED_RUNS,
    MOST_VECTOR_POINTS,
    SIZE,
    VERMILION,
    Legend,
    run_style,
)
from interopt.render.fit import values_in_view
from interopt.session.exporting import DataPlot
from interopt.session.pictures import BAND_LEVEL, FitPlot

# More bars than these merge into a band that hides the data.
_MOST_ERROR_BARS = 300
# Of a crowd, one point is drawn in each cell of a grid with so many to a side, which is finer than the points are.
_RASTER = 1000
_OUTLIER: dict[str, Any] = {"marker": "o", "markersize": 8, "color": BLACK, "fillstyle": "none", "markeredgewidth": 0.8}
_LEFT_OUT: dict[str, Any] = {"color": "#b0b0b0", "zorder": 1.8}
_RESIDUALS = {"": "residual", "sigma": "residual / σ", "deviance": "deviance residual"}


def _dots(count: int, **changes: Any) -> dict[str, Any]:
    """The more there are, the smaller."""
    size = float(np.clip(40 / np.sqrt(max(count, 1)), 0.7, 4))
    style = {"linestyle": "", "marker": "o", "color": BLUE, "markersize": size, "markeredgewidth": 0}
    return {**style, "rasterized": count > MOST_VECTOR_POINTS, **changes}


def _add_dots(legend: Legend, text: str, **changes: Any) -> None:
    """At a size that can be seen, however small they are in the figure."""
    legend.add(text, [Line2D([], [], **_dots(1, **changes))])


def draw_data(data: DataPlot, figure: Figure) -> str:
    is_known = np.isfinite(data.xs) & np.isfinite(data.ys)
    xs, ys, axes, legend = data.xs[is_known], data.ys[is_known], figure.add_subplot(), Legend()
    x, y, style = scale_of_column(xs, is_date=data.x_is_date), LinearScale(ys), _dots(len(xs))
    axes.plot(x(xs), y(ys), **style)
    x.put_on(axes, "x", data.x_name)
    y.put_on(axes, "y", data.y_name)
    axes.grid()
    _add_dots(legend, data.source)
    legend.put_on(figure)
    return f"{data.y_name} against {data.x_name}"


def draw_fit(plot: FitPlot, figure: Figure) -> str:
    legend, has_bars = Legend(), plot.sigma is not None and len(plot.rows.xs) <= _MOST_ERROR_BARS
    xs, ys = values_in_view(plot, with_bars=has_bars)
    x = scale_of_column(xs, is_date=plot.x_is_date)
    if plot.has_only_residuals:
        lower = figure.add_subplot()
    else:
        y = LinearScale(ys)
        if plot.implicit_curves:
            upper, lower = figure.subplots(1, 2, width_ratios=(3, 2))
            x.put_on(upper, "x", plot.headings[0] or plot.x_name)
            # Ranges so alike are likely in the same unit, and then a circle should be round.
            if 1 / 3 < (shape := np.ptp(ys) / np.ptp(xs)) < 3:
                upper.set_box_aspect(shape)
                lower.set_box_aspect(shape * 3 / 2)
        else:
            figure.set_figheight(SIZE[1] + 0.5)
            upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        _draw_rows(_Panel(upper, x, y), plot, plot.rows.ys, legend, plot.sigma if has_bars else None)
        _draw_model(_Panel(upper, x, y), plot, legend)
        if plot.left_out:
            _draw_left_out(_Panel(upper, x, y), plot, legend)
        y.put_on(upper, "y", plot.headings[1] or plot.y_name)
        upper.grid()
    residual = LinearScale([plot.residuals, -plot.residuals], 0.15)
    _draw_rows(_Panel(lower, x, residual), plot, plot.residuals, legend if plot.has_only_residuals else Legend())
    lower.axhline(0, color=BLACK, linewidth=0.6)
    x.put_on(lower, "x", plot.headings[0] or plot.x_name)
    residual.put_on(lower, "y", _RESIDUALS[plot.residual_kind], ticks=7 if plot.has_only_residuals else 4)
    lower.grid()
    figure.align_ylabels()
    legend.put_on(figure)
    if plot.fitted is None:
        return f"The implicit fit, against {plot.x_name}, with the residuals: left side less right"
    return f"The fit of {plot.y_name} against {plot.x_name}, with the residuals: data less model"


class _Panel(NamedTuple):
    axes: Axes
    x: LinearScale
    y: LinearScale

    def scatter(self, xs: Vector, ys: Vector, style: dict[str, Any]) -> None:
        xs, ys = self.x(xs), self.y(ys)
        if len(xs) > 10 * MOST_VECTOR_POINTS:
            across, up = (
                np.nan_to_num((values - low) / (high - low)).clip(0, 1) * (_RASTER - 1)
                for values, (low, high) in ((xs, self.x.limits), (ys, self.y.limits))
            )
            cells = np.full((_RASTER, _RASTER), -1)
            cells[across.astype(np.intp), up.astype(np.intp)] = np.arange(len(xs))
            xs, ys = xs[cells[cells >= 0]], ys[cells[cells >= 0]]
        self.axes.plot(xs, ys, **style)


def _look(plot: FitPlot, group: int) -> dict[str, Any]:
    style = run_style(group % MOST_NAMED_RUNS + 1)
    return {"color": style["color"], "marker": style["marker"]} if plot.groups else {"color": BLUE}


def _draw_rows(panel: _Panel, plot: FitPlot, ys: Vector, legend: Legend, sigma: Vector | None = None) -> None:
    xs, groups = plot.rows.xs, plot.groups
    is_named = groups is not None and len(groups.labels) <= MOST_NAMED_RUNS
    for group, rows in enumerate(plot.members(MOST_NAMED_RUNS)):
        look = _look(plot, group)
        panel.scatter(xs[rows], ys[rows], _dots(len(xs), **look))
        if sigma is not None:
            ends = panel.y([ys[rows] - sigma[rows], ys[rows] + sigma[rows]])
            panel.axes.vlines(panel.x(xs[rows]), *ends, color=look["color"], linewidth=0.7, alpha=0.7)
        if groups is None:
            _add_dots(
                legend, "data" if sigma is None else "data ± √n" if plot.residual_kind == "deviance" else "data ± σ"
            )
        elif is_named or not group:
            text = f"{groups.name} = {groups.labels[group]}" if is_named else f"{len(groups.labels)} of {groups.name}"
            _add_dots(legend, text, **look)
    if len(plot.outliers):
        panel.scatter(xs[plot.outliers], ys[plot.outliers], _dots(len(plot.outliers), **_OUTLIER))
        _add_dots(legend, "outlier", **_OUTLIER)


def _draw_model(panel: _Panel, plot: FitPlot, legend: Legend) -> None:
    axes, x, y = panel
    # In a cloud of its own colour, a group's curve would be lost.
    is_cloud, neutral = len(plot.rows.xs) > MOST_VECTOR_POINTS, BLACK if plot.groups else VERMILION

    def colour(group: int) -> str:
        return _look(plot, group)["color"] if plot.groups and not is_cloud else neutral

    for curve in plot.curves:
        axes.plot(x(curve.xs), y(curve.ys), color=colour(curve.group))
    for each in plot.implicit_curves:
        axes.contour(x(each.xs), y(each.ys), np.ma.masked_invalid(each.values), [0.0], colors=colour(each.group))
    if plot.curves or plot.implicit_curves:
        legend.add("model", [Line2D([], [], color=neutral)])
    elif plot.fitted is not None:
        crosses = _dots(len(plot.fitted), color=neutral, marker="x")
        panel.scatter(plot.rows.xs, plot.fitted, crosses | {"markeredgewidth": crosses["markersize"] / 4})
        _add_dots(legend, "model", color=neutral, marker="x", markeredgewidth=1)
    for curve in plot.curves:
        if curve.band is not None and np.isfinite(curve.band).any():
            tint: dict[str, Any] = {"alpha": 0.22, "linewidth": 0, "zorder": 1.7}
            edges = y(curve.ys - curve.band), y(curve.ys + curve.band)
            axes.fill_between(x(curve.xs), *edges, facecolor=colour(curve.group), **tint)
            legend.add_area(f"{BAND_LEVEL:.0%} confidence band", {"facecolor": neutral, **tint})


def _draw_left_out(panel: _Panel, plot: FitPlot, legend: Legend) -> None:
    """A row beyond the axes is an arrowhead at their edge."""
    assert plot.left_out is not None
    (_, xs, ys), (low, high) = plot.left_out, panel.y.limits
    heights, style = panel.y(ys), _dots(len(xs), **_LEFT_OUT)
    panel.scatter(xs, ys, style)
    for is_beyond, edge, marker in ((heights > high, high, "^"), (heights < low, low, "v")):
        if is_beyond.any():
            arrows: dict[str, Any] = style | {"marker": marker, "markersize": 5, "clip_on": False}
            panel.axes.plot(panel.x(xs[is_beyond]), np.full(is_beyond.sum(), edge), **arrows)
    _add_dots(legend, "left out", **_LEFT_OUT)
