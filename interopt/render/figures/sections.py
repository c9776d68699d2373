"""The figures of f along a line: slices, and the line search."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from interopt.numerics.arrays import Mask, Vector
from interopt.render.figures.scales import LinearScale, with_minus
from interopt.render.figures.style import (
    BLACK,
    BLUE,
    GREEN,
    HERE,
    INFEASIBLE,
    ORANGE,
    SIZE,
    SKY,
    UNDEFINED,
    Legend,
)
from interopt.render.search import shown_values
from interopt.render.slices import value_axis
from interopt.session.pictures import Search, Slice, Slices
from interopt.store.text import number

_INTERVAL: dict[str, Any] = {"facecolor": SKY, "alpha": 0.2, "linewidth": 0}
_ACCEPTABLE: dict[str, Any] = {"color": GREEN, "linewidth": 5, "alpha": 0.5, "solid_capstyle": "butt", "zorder": 1.9}
# A trial's number is left out if it is nearer than this share of the axis to an earlier one's.
_LEAST_GAP = 0.025


def _shade(axes: Axes, xs: Vector, where: Mask, text: str, style: dict[str, Any], legend: Legend) -> None:
    """Shade each stretch of samples, up to half way to their neighbours."""
    edges = np.concatenate([xs[:1], (xs[:-1] + xs[1:]) / 2, xs[-1:]])
    stretches = edges[np.flatnonzero(np.diff(where, prepend=False, append=False))].reshape(-1, 2)
    if len(stretches):
        spans = [(first, last - first) for first, last in stretches]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), zorder=0.8, **style)
        legend.add_area(text, style)


def draw_slices(shown: Slices, figure: Figure) -> str:
    count, legend = len(shown.slices), Legend()
    across = min(math.ceil(math.sqrt(count)), 3)
    rows = math.ceil(count / across)
    if count > 1:
        figure.set_figheight(2.8 if rows == 1 else max(SIZE[1], 1.5 * rows))
    for place, one in enumerate(shown.slices, 1):
        _draw_slice(one, figure.add_subplot(rows, across, place), legend, 7 if count == 1 else 4)
    legend.put_on(figure)
    return f"{shown.subject} along {shown.slices[0].name if count == 1 else 'each variable'}, with any others held"


def _draw_slice(one: Slice, axes: Axes, legend: Legend, ticks: int) -> None:
    is_in_view = bool(one.xs[0] <= one.here[0] <= one.xs[-1])
    heights = value_axis(one, [one.here[1]] * is_in_view)
    x, y = LinearScale(one.xs, 0), LinearScale([heights.low, heights.high], 0.06)
    xs = x(one.xs)
    legend.add("f", axes.plot(xs, y(one.values), color=BLUE))
    if is_in_view:
        legend.add("current point", axes.plot(x(one.here[:1]), y(one.here[1:]), linestyle="", **HERE))
    for bound in one.bounds:
        if one.xs[0] <= bound <= one.xs[-1]:
            legend.add("bound", [axes.axvline(float(x(bound)), color=BLACK, linewidth=1)])
    is_infeasible = one.infeasible | (one.xs < one.bounds[0]) | (one.xs > one.bounds[1])
    _shade(axes, xs, is_infeasible, "infeasible", INFEASIBLE, legend)
    _shade(axes, xs, ~np.isfinite(one.values) & ~is_infeasible, "f undefined", UNDEFINED, legend)
    x.put_on(axes, "x", one.name, ticks)
    y.put_on(axes, "y", "f", ticks)
    axes.grid()


def draw_search(search: Search, figure: Figure) -> str:
    axes, legend = figure.add_subplot(), Legend()
    x, y = LinearScale(search.steps, 0.01), LinearScale(shown_values(search), 0.07)
    xs, ys = x(search.steps), y(search.values)
    legend.add("f", axes.plot(xs, ys, color=BLUE))
    _shade(axes, xs, np.isnan(ys), "undefined or infeasible", UNDEFINED, legend)
    legend.add("interval of uncertainty", [axes.axvspan(*x([search.low, search.high]), zorder=0.7, **_INTERVAL)])
    if search.acceptable is not None and search.acceptable.any():
        legend.add("acceptable steps", axes.plot(xs, np.where(search.acceptable, ys, np.nan), **_ACCEPTABLE))
    if search.readings:
        steps, values = np.transpose(search.readings)
        legend.add("readings", axes.plot(x(steps), y(values), "s", color=BLACK, zorder=4))
    if search.forecast:
        _draw_forecast(search, axes, x, y, legend)
    x.put_on(axes, "x", "step")
    y.put_on(axes, "y", "f")
    axes.grid()
    legend.put_on(figure)
    return f"Line search {search.number}"


def _draw_forecast(search: Search, axes: Axes, x: LinearScale, y: LinearScale, legend: Legend) -> None:
    assert search.forecast is not None
    name, trials, stop = search.forecast
    if trials:
        steps, values = np.transpose(trials)
        # As on the screen, a trial that is too high or has no value stands at the top.
        xs, ys = x(steps), np.clip(np.nan_to_num(y(values), nan=np.inf), *y.limits)
        is_in_view = (xs >= x.limits[0]) & (xs <= x.limits[1])
        marks = axes.plot(xs[is_in_view], ys[is_in_view], "o", color=ORANGE, markeredgecolor=BLACK, clip_on=False)
        legend.add(f"first trial of {name}" if stop is None else f"trials of {name}", marks * bool(is_in_view.any()))
        for index in np.flatnonzero(is_in_view):
            if (np.abs(xs[:index] - xs[index]) > _LEAST_GAP * np.ptp(x.limits)).all():
                place = xs[index], ys[index]
                axes.annotate(str(index + 1), place, (3, 6), textcoords="offset points", fontsize=8)
    if stop is not None:
        line = axes.axvline(float(x(stop)), color=BLACK, linewidth=0.9, linestyle="--")
        legend.add(f"{name} stops at {with_minus(number(stop, 4))}", [line])
