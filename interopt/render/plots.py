"""The convergence plot (Guirguis 1976, §2.7)."""

from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.spans import MUTED, TextLine, colour_of_run
from interopt.session.displays import Curve, Plot
from interopt.store.text import number

# Once f has fallen by this factor, the rest of its curve would lie in the last row of dots of a linear plot.
_LOGARITHMIC_RATIO = 300
# A run this many times longer than another leaves it a few columns of a linear axis.
_CRUSHING_RATIO = 20
# Where iteration 0, which has no logarithm, is drawn.
_ZERO_COUNT = 0.5
_ABBREVIATIONS = {"iterations": "ITER", "evaluations": "EVAL"}


def _finite_values(plot: Plot) -> Vector:
    values: Vector = np.concatenate([curve.values for curve in plot.curves])
    return values[np.isfinite(values)]


def prefers_logarithm(plot: Plot) -> bool:
    values = _finite_values(plot)
    positive = values[values > 0]
    return bool(len(positive) and values.min() >= 0 and positive.max() / _LOGARITHMIC_RATIO > positive.min())


def prefers_logarithm_across(plot: Plot) -> bool:
    ends = [max(float(curve.positions[-1]), 1.0) for curve in plot.curves]
    return not plot.is_recent and max(ends) > _CRUSHING_RATIO * min(ends)


def logarithm_origin(plot: Plot) -> float | None:
    """Where f is ever negative, a logarithmic scale shows the distance from this value, the best."""
    values = _finite_values(plot)
    if not len(values) or values.min() >= 0:
        return None
    return float(values.max() if values[-1] > values[0] else values.min())


class Across(NamedTuple):
    """The horizontal axis: its scale, and the counts that it is zoomed to, if it is."""

    is_logarithmic: bool = False
    window: tuple[float, float] | None = None

    def place(self, counts: Vector | float) -> Vector:
        """Where counts lie on the axis."""
        return np.asarray(np.log10(np.maximum(counts, _ZERO_COUNT)) if self.is_logarithmic else counts, float)

    def count_at(self, place: float) -> float:
        return float(10**place if self.is_logarithmic else place)


WHOLE_AND_LINEAR = Across()


def _within(xs: Vector, ys: Vector, axis: Axis) -> tuple[Vector, Vector]:
    """The part of a curve that lies over the axis, drawn up to its ends."""
    inside = (xs >= axis.low) & (xs <= axis.high)
    before, after = ([end] if xs[0] < end < xs[-1] else [] for end in (axis.low, axis.high))
    with np.errstate(all="ignore"):
        heights = [np.interp(before, xs, ys), ys[inside], np.interp(after, xs, ys)]
    return np.concatenate([before, xs[inside], after]), np.concatenate(heights)


class PlotPicture:
    """A `Plot` drawn at a given size, with its title and legend."""

    def __init__(
        self, plot: Plot, is_logarithmic: bool, width: int, height: int, across: Across = WHOLE_AND_LINEAR
    ) -> None:
        self.plot = plot
        self.scale = "LOG SCALE" if is_logarithmic else "LINEAR SCALE"
        heights = self._logarithms() if is_logarithmic else [curve.values for curve in plot.curves]
        ends = np.array(across.window or [curve.positions[[0, -1]] for curve in plot.curves]).ravel()
        x = Axis.around(across.place(ends), is_logarithmic=across.is_logarithmic, counts=not across.is_logarithmic)
        drawn = [(across.place(curve.positions), ys) for curve, ys in zip(plot.curves, heights, strict=True)]
        drawn = [_within(xs, ys, x) for xs, ys in drawn] if across.window else drawn
        y = Axis.around(np.concatenate([ys for _, ys in drawn]), is_logarithmic=is_logarithmic)
        self.chart = Chart(x, y, width, height)
        for curve, (xs, ys) in zip(plot.curves, drawn, strict=True):
            self.chart.draw(xs, ys, colour_of_run(curve.run))
        if len(plot.curves) > 1:
            self._label_curves(drawn)

    @property
    def title(self) -> str:
        against = "# OF ITERATIONS" if self.plot.axis == "iterations" else "# OF FUNCTION EVALUATIONS"
        return f"FUNCTION VALUE / {against}" + " (SUB-TABLE)" * self.plot.is_recent

    def ranges(self) -> str:
        values, x = _finite_values(self.plot), self.chart.x
        extremes = f"FUNC. MAX {number(values.max(), 6)}  MIN {number(values.min(), 6)}" if len(values) else ""
        return f"{extremes}   {_ABBREVIATIONS[self.plot.axis]}. FROM {x.low:.0f} TO {x.high:.0f}"

    def legend(self, cursor: float | None = None) -> list[TextLine]:
        """A line for each run, with its value at the cursor or else at its end."""
        width = max(len(curve.conditions) for curve in self.plot.curves)
        return [
            [
                (f"RUN # {curve.run}", f"bold {colour_of_run(curve.run)}"),
                (f" {curve.conditions:<{width}}  ", MUTED),
                (self._reading(curve, cursor), ""),
            ]
            for curve in self.plot.curves
        ]

    def _reading(self, curve: Curve, cursor: float | None) -> str:
        index = -1 if cursor is None else max(int(np.searchsorted(curve.positions, cursor, "right")) - 1, 0)
        return (
            f"{_ABBREVIATIONS[self.plot.axis]} = {curve.positions[index]:.0f}  FUNC = {number(curve.values[index], 6)}"
        )

    def _logarithms(self) -> list[Vector]:
        """For each curve, log10 of f if f is never negative; otherwise of its distance from the best value."""
        distances = [curve.values for curve in self.plot.curves]
        with np.errstate(all="ignore"):
            if (best := logarithm_origin(self.plot)) is not None:
                distances = [np.abs(each - best) for each in distances]
                self.scale = f"LOG SCALE OF |F {'+' if best < 0 else '-'} {number(abs(best), 6)}|"
            everything = np.concatenate(distances)
            least = float(everything[everything > 0].min(initial=1.0))
            # Zero has no logarithm, so it is drawn a decade below everything else.
            return [np.where(each == 0, np.log10(least) - 1, np.log10(each)) for each in distances]

    def _label_curves(self, drawn: list[tuple[Vector, Vector]]) -> None:
        """Put each run's number at its curve's end and once along it, so that colour is not needed."""
        chart = self.chart
        for place, (curve, (xs, ys)) in enumerate(zip(self.plot.curves, drawn, strict=True), 1):
            drawable = np.flatnonzero(np.isfinite(ys))
            for index in drawable[[len(drawable) * place // (len(drawn) + 1), -1]] if len(drawable) else []:
                style = f"bold reverse {colour_of_run(curve.run)}"
                chart.put(chart.row_of(ys[index]), chart.column_of(xs[index]), str(curve.run), style)
