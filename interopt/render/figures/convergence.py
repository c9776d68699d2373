"""The figure of PLOT."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from interopt.numerics.arrays import Mask, Vector
from interopt.render.figures.scales import MARGIN, LinearScale, LogScale, less
from interopt.render.figures.style import MOST_NAMED_RUNS, MOST_VECTOR_POINTS, OTHER_RUNS, Legend, run_style
from interopt.render.plots import logarithm_origin, prefers_logarithm, prefers_logarithm_across
from interopt.session.displays import Plot
from interopt.session.exporting import ScaledPlot

_MARKS_ACROSS = 24


def draw_plot(plot: Plot, figure: Figure) -> str:
    return draw_scaled_plot(ScaledPlot(plot, prefers_logarithm(plot), prefers_logarithm_across(plot)), figure)


def draw_scaled_plot(scaled: ScaledPlot, figure: Figure) -> str:
    plot, window, axes, legend = scaled.plot, scaled.window, figure.add_subplot(), Legend()
    name, heights = "f", [curve.values for curve in plot.curves]
    if scaled.is_logarithmic and (origin := logarithm_origin(plot)) is not None:
        name, heights = f"|{less('f', origin, 10)}|", [np.abs(each - origin) for each in heights]
    counts, margin = window or np.concatenate([curve.positions for curve in plot.curves]), 0 if window else MARGIN / 2
    x = LogScale(counts, margin) if scaled.is_logarithmic_across else LinearScale(counts, margin, counts=True)
    seen = [each[_in_view(curve.positions, window)] for curve, each in zip(plot.curves, heights, strict=True)]
    y = (LogScale if scaled.is_logarithmic else LinearScale)(np.concatenate(seen))
    x.put_on(axes, "x", "evaluations of f" if plot.axis == "evaluations" else plot.axis)
    y.put_on(axes, "y", name)
    axes.grid()
    to_shares = axes.transData + axes.transAxes.inverted()
    for place, (curve, values) in enumerate(zip(plot.curves, heights, strict=True)):
        style: dict[str, Any]
        xs, ys = x(curve.positions), y(values)
        if place < MOST_NAMED_RUNS:
            marked = _marked(to_shares.transform(np.column_stack([xs, ys]))[:, 0], np.isfinite(ys))
            look = run_style(curve.run if len(plot.curves) > 1 else 1)
            text, style = f"run {curve.run}: {curve.conditions}", dict(look, markevery=marked)
        else:
            text, style = f"{len(plot.curves) - MOST_NAMED_RUNS:,} more", OTHER_RUNS
        legend.add(text.removesuffix(": "), axes.plot(xs, ys, rasterized=len(xs) > 10 * MOST_VECTOR_POINTS, **style))
    legend.put_on(figure)
    return f"f against {plot.axis}"


def _in_view(positions: Vector, window: tuple[float, float] | None) -> slice:
    """With the points just beyond, to which the curve leads."""
    if window is None or not positions[-1] >= window[0]:
        return slice(None if window is None else 0)
    first, last = np.searchsorted(positions, window[0], "right"), np.searchsorted(positions, window[1])
    return slice(max(int(first) - 1, 0), int(last) + 1)


def _marked(shares: Vector, is_drawn: Mask) -> list[int]:
    """The points that get a marker: the last, and the first in each stretch of the axis."""
    drawn = np.flatnonzero(is_drawn)
    firsts = np.unique(np.floor(np.clip(shares[drawn], -1, 2) * _MARKS_ACROSS), return_index=True)[1]
    return [int(index) for index in np.union1d(drawn[firsts], drawn[-1:])]
