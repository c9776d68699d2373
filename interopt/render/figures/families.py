"""The figures of families of variables."""

import numpy as np
from matplotlib.figure import Figure

from interopt.render.families import bounds_shown, spans, starts_shown, title
from interopt.render.figures.scales import LinearScale
from interopt.render.figures.style import BLACK, GREY, MOST_VECTOR_POINTS, SIZE, VERMILION, Legend, label, run_style
from interopt.session.pictures import FamilyMap, FamilyPlot

_MOST_MARKERS = 60


def draw_curves(shown: FamilyPlot, figure: Figure) -> str:
    axes, legend, (xs, ys) = figure.add_subplot(), Legend(), spans(shown)
    x, y = LinearScale(xs, counts=not shown.against), LinearScale(ys)
    for count, curve in enumerate(shown.curves, 1):
        style = run_style(count)
        style["marker"] *= len(curve.xs) <= _MOST_MARKERS
        legend.add(curve.base, axes.plot(x(curve.xs), y(curve.ys), zorder=3, **style))
    for curve in (each for each in shown.curves if each.at_bound.any()):
        held = x(curve.xs[curve.at_bound]), y(curve.ys[curve.at_bound])
        is_long = len(curve.xs) > MOST_VECTOR_POINTS
        legend.add("at a bound", axes.plot(*held, "o", color=BLACK, markersize=2.5, zorder=4, rasterized=is_long))
    for across, up in bounds_shown(shown):
        if ((y(up) >= y.limits[0]) & (y(up) <= y.limits[1])).any():
            legend.add("bound", axes.plot(x(across), y(up), color=VERMILION, linestyle=":", linewidth=1))
    for across, up in starts_shown(shown):
        legend.add("start", axes.plot(x(across), y(up), color=GREY, linestyle="--", linewidth=0.8))
    x.put_on(axes, "x", shown.across_name)
    y.put_on(axes, "y", ", ".join(f"{curve.base}[{shown.counter}]" for curve in shown.curves))
    axes.grid()
    legend.put_on(figure)
    return title(shown)


def draw_family_map(shown: FamilyMap, figure: Figure) -> str:
    figure.set_figheight(SIZE[1] + 0.5)
    axes, legend, heights = figure.add_subplot(), Legend(), LinearScale(shown.values, 0)
    values = np.append(heights(shown.values), np.nan)[shown.elements]
    low, high = heights.limits
    mesh = axes.pcolormesh(shown.across, shown.up, values, shading="nearest", vmin=low, vmax=high, rasterized=True)
    heights.put_on(figure.colorbar(mesh, ax=axes, aspect=28).ax, "y", f"{shown.base}[{', '.join(shown.counters)}]")
    if shown.at_bound.any():
        size = float(np.clip(120 / max(shown.elements.shape), 0.3, 4))
        held = shown.subscripts[shown.at_bound].T
        dots = axes.plot(*held, "o", color=VERMILION, markersize=size, markeredgewidth=0, rasterized=True)
        legend.add("at a bound", dots)
    axes.set(xlabel=label(shown.counters[0]), ylabel=label(shown.counters[1]))
    axes.locator_params(integer=True)
    axes.spines[:].set_visible(True)
    legend.put_on(figure)
    return title(shown)
