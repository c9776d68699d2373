"""The figures of data, and of a fit with its residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interopt.render.axes import Axis
from interopt.render.figures.scales import LinearScale, scale_of_column
from interopt.render.figures.style import BLACK, BLUE, MOST_VECTOR_POINTS, SIZE, VERMILION, Legend
from interopt.session.exporting import DataPlot
from interopt.session.pictures import FitPlot

# More bars than these merge into a band that hides the data.
_MOST_ERROR_BARS = 300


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
    figure.set_figheight(SIZE[1] + 0.5)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    legend, dots = Legend(), _dots(len(plot.xs))
    sigma = plot.sigma if len(plot.xs) <= _MOST_ERROR_BARS else None
    ends = np.array([plot.measured] if sigma is None else [plot.measured - sigma, plot.measured + sigma])
    # A model that is far off is cut, or the data would shrink to a line.
    data = Axis.around(ends.ravel())
    near = np.clip(plot.model[1], data.low - data.half_span, data.high + data.half_span)
    x, y = scale_of_column(plot.xs, is_date=plot.x_is_date), LinearScale(np.append(near, ends))
    xs = x(plot.xs)
    upper.plot(xs, y(plot.measured), **dots)
    if sigma is not None:
        upper.vlines(xs, *y(ends), color=BLUE, linewidth=0.7)
    _add_dots(legend, "data" if sigma is None else "data ± σ")
    if plot.is_curve:
        legend.add("model", upper.plot(x(plot.model[0]), y(plot.model[1]), color=VERMILION))
    else:
        crosses = _dots(len(xs), color=VERMILION, marker="x", markeredgewidth=dots["markersize"] / 4)
        upper.plot(x(plot.model[0]), y(plot.model[1]), **crosses)
        _add_dots(legend, "model", color=VERMILION, marker="x", markeredgewidth=1)
    residual = LinearScale([plot.residuals, -plot.residuals], 0.1)
    lower.plot(xs, residual(plot.residuals), **dots)
    lower.axhline(0, color=BLACK, linewidth=0.6)
    x.put_on(lower, "x", plot.x_heading or plot.x_name)
    y.put_on(upper, "y", plot.y_heading or plot.y_name)
    residual.put_on(lower, "y", "residual / σ" if plot.is_weighted else "residual", ticks=4)
    upper.grid()
    lower.grid()
    figure.align_ylabels()
    legend.put_on(figure)
    return f"The fit of {plot.y_name} against {plot.x_name}, with the residuals: data less model"
