"""The figure of CONTOUR."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.render.figures.scales import LinearScale, with_minus
from interopt.render.figures.style import (
    BLACK,
    BLUE,
    GREEN,
    HERE,
    INFEASIBLE,
    MOST_NAMED_RUNS,
    MOST_VECTOR_POINTS,
    OTHER_RUNS,
    SIZE,
    UNDEFINED,
    VERMILION,
    Legend,
    run_style,
    spread,
)
from interopt.session.pictures import Map, Overlay, OverlayKind
from interopt.store.text import number

_BANDS = 10
# From the best band to the worst, steadily darker, and all light enough for the lines on them.
_GROUND = LinearSegmentedColormap.from_list("ground", ["#fffde8", "#e2f0dc", "#bfdbe0", "#9fb9d6"])
_MOST_PATH_MARKS = 60
_START: dict[str, Any] = {"marker": "o", "markersize": 6, "color": "white", "markeredgecolor": BLACK, "zorder": 4}
_END: dict[str, Any] = {"markersize": 7, "markeredgecolor": BLACK, "zorder": 4}
_BORDER: dict[str, Any] = {"color": "#4d4d4d", "linewidth": 1.0, "linestyle": "-"}
_EQUALITY: dict[str, Any] = {"color": "#882255", "linewidth": 1.6, "linestyle": "-."}
_PENS: dict[OverlayKind, dict[str, Any]] = {
    OverlayKind.OUTLINE: {"color": BLUE},
    OverlayKind.ELLIPSE: {"color": BLUE, "linestyle": "--"},
    OverlayKind.REGION: {"color": VERMILION, "linewidth": 1.8, "linestyle": "--"},
    OverlayKind.AXES: {"color": BLUE, "linestyle": "-."},
    OverlayKind.ARROW: {"color": VERMILION},
    OverlayKind.SEARCH: {"color": GREEN, "linestyle": ":"},
    OverlayKind.POINTS: {"color": BLUE, "linestyle": "", "marker": "^"},
    OverlayKind.TRIALS: {"color": GREEN, "linestyle": "", "marker": "x", "markeredgewidth": 1.1},
    OverlayKind.FAILURES: {"color": VERMILION, "linestyle": "", "marker": "v"},
}


def draw_map(contour_map: Map, figure: Figure) -> str:
    figure.set_figheight(SIZE[1] + 0.5)
    sheet = _Sheet(contour_map, figure.add_subplot())
    sheet.draw_paths()
    for overlay in contour_map.overlays:
        sheet.draw_overlay(overlay)
    sheet.draw_bands(figure)
    sheet.draw_constraints()
    across, up = contour_map.names
    sheet.x.put_on(sheet.axes, "x", across)
    sheet.y.put_on(sheet.axes, "y", up)
    sheet.axes.spines[:].set_visible(True)
    sheet.legend.put_on(figure)
    return f"{contour_map.subject} over {across} and {up}" + ", with the others held" * contour_map.has_other_variables


def levels_of(values: Matrix, *, maximize: bool) -> Vector:
    """Round values that part the bands. They go by rank and crowd towards the best, so that a narrow valley shows."""
    defined = np.sort(values[np.isfinite(values)])
    if not len(defined):
        return defined
    ranks = ((np.arange(1, _BANDS) / _BANDS) ** 2.2 * len(defined)).astype(int)
    exact = np.unique(defined[-1 - ranks if maximize else ranks])
    gaps = np.diff(np.concatenate([defined[:1], exact, defined[-1:]]))
    levels = np.unique([_rounded(*each) for each in zip(exact, np.minimum(gaps[:-1], gaps[1:]) / 4, strict=True)])
    return np.asarray(levels[(levels > defined[0]) & (levels < defined[-1])])


def _rounded(value: float, tolerance: float) -> float:
    return next(each for digits in range(17) if abs((each := float(f"{value:.{digits}e}")) - value) <= tolerance)


def _level_text(level: float) -> str:
    digits = next(count for count in range(5, 18) if float(number(level, count)) == level)
    return with_minus(number(level, digits))


def _extended(values: Matrix, into: Mask) -> Matrix:
    """The values carried one sample further, so that the bands reach a border that lies between samples."""
    padded, (rows, columns) = np.pad(values, 1, constant_values=np.nan), values.shape
    around = np.array([padded[up : up + rows, right : right + columns] for up in range(3) for right in range(3)])
    means = np.nansum(around / np.isfinite(around).sum(axis=0), axis=0)
    return np.where(into & np.isnan(values) & np.isfinite(around).any(axis=0), means, values)


class _Sheet:
    """The axes of a map, on which its parts are drawn."""

    def __init__(self, contour_map: Map, axes: Axes) -> None:
        self._map, self.axes, self.legend = contour_map, axes, Legend()
        self.x, self.y = LinearScale(contour_map.xs, 0), LinearScale(contour_map.ys, 0)
        self._grid = self.x(contour_map.xs), self.y(contour_map.ys)

    def draw_bands(self, figure: Figure) -> None:
        contour_map = self._map
        values = np.where(np.isfinite(contour_map.values), contour_map.values, np.nan)
        is_undefined = np.isnan(values) & ~contour_map.infeasible
        for where, text, style in (
            (is_undefined, "f undefined", UNDEFINED),
            (contour_map.infeasible, "infeasible", INFEASIBLE),
        ):
            if where.any():
                # Beneath the bands, and wide enough to meet them.
                self._shade(where.astype(float), 1e-3, style, zorder=0.1)
                self.legend.add_area(text, style)
        if np.isnan(values).all():
            return
        levels = levels_of(values, maximize=contour_map.maximize)
        colours = _GROUND(np.linspace(0, 1, len(levels) + 1))[:: -1 if contour_map.maximize else 1]
        extremes = np.nanmin(values), np.nanmax(values)
        ends = np.nextafter(extremes, [-np.inf, np.inf])
        values = np.clip(_extended(values, contour_map.infeasible) if contour_map.borders else values, *ends)
        self.axes.contourf(*self._grid, values, [ends[0], *levels, ends[1]], colors=colours, zorder=0.2)
        if len(levels):
            self.axes.contour(*self._grid, values, levels, colors="#7f93a8", linewidths=0.4, linestyles="-", zorder=0.3)
        # The bands are equally tall in the key, however far apart their levels are.
        key = figure.colorbar(
            ScalarMappable(Normalize(0, len(colours)), ListedColormap(colours)), ax=self.axes, aspect=28
        )
        key.ax.set_title("f", fontsize="medium")
        if len(levels):
            key.set_ticks(range(1, len(colours)), labels=[_level_text(level) for level in levels])
        else:
            key.set_ticks([0.5], labels=[with_minus(" to ".join(dict.fromkeys(number(end, 6) for end in extremes)))])

    def draw_constraints(self) -> None:
        for slack in self._map.borders:
            self._shade(-slack, 0, INFEASIBLE, zorder=0.4)
        for grids, text, pen in (
            (self._map.borders, "constraint's border", _BORDER),
            (self._map.equalities, "equality constraint", _EQUALITY),
        ):
            for grid in grids:
                if (grid < 0).any() and (grid > 0).any():
                    self.axes.contour(*self._grid, grid, [0], zorder=1, **{f"{key}s": pen[key] for key in pen})
                    self.legend.add(text, [Line2D([], [], **pen)])

    def draw_paths(self) -> None:
        runs, path = self._map.runs, self._map.path
        for place, run in enumerate(runs):
            if place < MOST_NAMED_RUNS:
                style = run_style(run.number)
                self.legend.add(f"run {run.number}: {run.label}", self._path(run.path, style))
                self._marks(run.path[-1:], style | _END)
            else:
                self.legend.add(f"{len(runs) - MOST_NAMED_RUNS:,} more", self._path(run.path, OTHER_RUNS))
                self._marks(run.path[-1:], {"marker": "o", "color": OTHER_RUNS["color"], "zorder": 3})
        if not runs and np.ptp(path, axis=0).any():
            self.legend.add("path", self._path(path, {"color": BLACK, "marker": "o", "linewidth": 1.0}))
        starts = np.array([run.path[0] for run in runs] or path[:1])
        self.legend.add(
            "start", self._marks(starts, _START | {"markersize": 3} if len(runs) > MOST_NAMED_RUNS else _START)
        )
        if runs:
            self.legend.add("end", [Line2D([], [], linestyle="", marker="o", color=OTHER_RUNS["color"], **_END)])
        else:
            self.legend.add("current point", self._marks(path[-1:], HERE))

    def draw_overlay(self, overlay: Overlay) -> None:
        pen = _PENS[overlay.kind] | {"zorder": 3}
        gap = np.full((1, 2), np.nan)
        lines = self._plot(np.vstack([rows for part in overlay.parts for rows in (gap, part)])[1:], pen)
        self.legend.add(overlay.label, lines)
        if overlay.vertices is not None:
            self._marks(overlay.vertices, pen | {"marker": "^"})
        for part in overlay.parts if overlay.kind is OverlayKind.ARROW else ():
            tail, head = ((float(self.x(across)), float(self.y(up))) for across, up in part)
            head_style = {"arrowstyle": "-|>", "color": pen["color"], "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
            # It is left out if its head is beyond the map.
            self.axes.annotate("", head, tail, arrowprops=head_style, fontsize=13).set_in_layout(False)

    def _path(self, rows: Matrix, style: dict[str, Any]) -> list[Line2D]:
        return self._plot(rows, {"markersize": 2.8, "markevery": spread(len(rows), _MOST_PATH_MARKS)} | style)

    def _marks(self, rows: Matrix, style: dict[str, Any]) -> list[Line2D]:
        return self._plot(rows, style | {"linestyle": ""})

    def _plot(self, rows: Matrix, style: dict[str, Any]) -> list[Line2D]:
        is_long = len(rows) > 10 * MOST_VECTOR_POINTS
        return self.axes.plot(self.x(rows[:, 0]), self.y(rows[:, 1]), rasterized=is_long, **style)

    def _shade(self, grid: Matrix, level: float, style: dict[str, Any], zorder: float) -> None:
        """Shade where the grid is above a level."""
        area = self.axes.contourf(
            *self._grid, grid, [level, np.inf], colors=[style["facecolor"]], hatches=[style["hatch"]], zorder=zorder
        )
        area.set(edgecolor=style["edgecolor"], linewidth=0)
