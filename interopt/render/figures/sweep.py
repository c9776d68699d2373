"""The figure of a sweep."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interopt.methods.verdict import Outcome
from interopt.render.figures.scales import LinearScale
from interopt.render.figures.style import BLUE, ORANGE, SIZE, UNDEFINED, VERMILION, Legend
from interopt.render.sweep import span_of, title
from interopt.session.pictures import SweepCurve, SweepPlot

# With more changes than these, the legend no longer tells each.
_MOST_MARKS_NAMED = 8
_MOST_MARKERS = 60


def draw_sweep(shown: SweepPlot, figure: Figure) -> str:
    """f across the top, and the rest beneath it."""
    (first, *others), legend = shown.curves, Legend()
    across = max(len(others) if len(others) <= 3 else 2 if len(others) == 4 else 3, 1)
    rows = math.ceil(len(others) / across)
    figure.set_figheight(max(SIZE[1], 2.6 + 1.7 * rows))
    grid = figure.add_gridspec(1 + rows, across, height_ratios=[1.6] + [1] * rows)
    _draw_curve(shown, first, top := figure.add_subplot(grid[0, :]), legend, 7)
    for place, curve in enumerate(others):
        axes = figure.add_subplot(grid[1 + place // across, place % across])
        _draw_curve(shown, curve, axes, legend, 7 if across == 1 else 4)
    x = LinearScale(shown.values)
    for mark in shown.marks if len(shown.marks) <= _MOST_MARKS_NAMED else ():
        where = float(x(shown.place_of(mark)))
        top.text(where, 1.01, mark.letter, transform=top.get_xaxis_transform(), ha="center", va="bottom", weight="bold")
        legend.add(f"{mark.letter}, {mark.text}", [Line2D([], [], color=ORANGE, linestyle="--", linewidth=1)], 95)
    legend.put_on(figure)
    return title(shown)


def _draw_curve(shown: SweepPlot, curve: SweepCurve, axes: Axes, legend: Legend, ticks: int) -> None:
    x, y = LinearScale(shown.values), LinearScale(span_of(curve), 0.08)
    xs, ys = x(shown.values), y(curve.values)
    axes.plot(xs, ys, color=BLUE, marker="o" if len(xs) <= _MOST_MARKERS else "", zorder=3)
    is_doubtful = np.isfinite(ys) & (np.array(shown.outcomes) != Outcome.MINIMUM)
    if is_doubtful.any():
        style = {"marker": "o", "linestyle": "", "color": VERMILION, "markerfacecolor": "white"}
        legend.add("no verified minimum", axes.plot(xs[is_doubtful], ys[is_doubtful], zorder=4, **style))  # type: ignore[arg-type]
    half_gap = abs(xs[1] - xs[0]) / 2 if len(xs) > 1 else 0.0
    for place in xs[np.isnan(shown.curves[0].values)]:
        legend.add("no answer", [axes.axvspan(place - half_gap, place + half_gap, zorder=0.7, **UNDEFINED)])
    for mark in shown.marks:
        line = axes.axvline(float(x(shown.place_of(mark))), color=ORANGE, linestyle="--", linewidth=1)
        legend.add("the active constraints change", [line] * (len(shown.marks) > _MOST_MARKS_NAMED))
    x.put_on(axes, "x", shown.name, ticks)
    y.put_on(axes, "y", curve.name, ticks)
    axes.grid()
