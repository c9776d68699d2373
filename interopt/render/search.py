"""The picture of a line search (Guirguis 1976, §2.12)."""

import numpy as np

from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.spans import ACCENT
from interopt.session.pictures import Search
from interopt.store.text import number

# The curve is clipped at this many times the depth of its minimum below its lower end, or the minimum would not show.
_MOST_RISE = 12


class SearchPicture:
    """A `Search` drawn at a given size. The curve is drawn once, and `chart` adds what changes."""

    def __init__(self, search: Search, width: int, height: int) -> None:
        self._steps, self._values = search.steps, search.values
        self._defined = search.values[np.isfinite(search.values)]
        sign = -1 if search.maximize else 1
        y = Axis.around(sign * _clipped_range(sign * self._defined))
        self._curve = chart = Chart(Axis.around(search.steps), y, width, height)
        chart.draw(search.steps, search.values, ACCENT)
        chart.hatch(column for column in range(chart.columns) if np.isnan(self._nearest(chart.position_at(column))))

    def chart(self, search: Search) -> Chart:
        """The curve, with the interval and the readings as they are now."""
        chart = self._curve.copy()
        for step, value in search.readings:
            if chart.x.low <= step <= chart.x.high and np.isfinite(value):
                chart.put(chart.row_of(value), chart.column_of(step), "●", "bold")
        low, high = sorted((search.low, search.high))
        if low <= chart.x.high and high >= chart.x.low:
            left, right = "AB" if search.low <= search.high else "BA"
            ends = ("◀" if low < chart.x.low else left) + ("▶" if high > chart.x.high else right)
            chart.shade(chart.column_of(low), chart.column_of(high), ends)
        return chart

    def ranges(self) -> str:
        if not len(self._defined):
            return "F IS UNDEFINED THROUGHOUT"
        return f"FUNC. MAX {number(self._defined.max(), 7)}  MIN {number(self._defined.min(), 7)}"

    def value_at(self, step: float) -> float:
        """f at a step, interpolated on the curve; NaN outside the picture and where f is undefined."""
        with np.errstate(all="ignore"):
            return float(np.interp(step, self._steps, self._values, left=np.nan, right=np.nan))

    def _nearest(self, step: float) -> float:
        return float(self._values[min(int(np.searchsorted(self._steps, step)), len(self._steps) - 1)])


def best_step(search: Search) -> float:
    heights = np.nan_to_num(-search.values if search.maximize else search.values, nan=np.inf, posinf=np.inf)
    return float(search.steps[heights.argmin()])


def _clipped_range(heights: Vector) -> Vector:
    if not len(heights):
        return heights
    lowest, highest = float(heights.min()), float(heights.max())
    top = lowest + _MOST_RISE * (min(float(heights[0]), float(heights[-1])) - lowest)
    return np.array([lowest, top if lowest < top < highest else highest])
