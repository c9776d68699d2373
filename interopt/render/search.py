"""The picture of a line search (Guirguis 1976, §2.12)."""

import numpy as np

from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.render.chart import Chart, wrapped_entries
from interopt.render.spans import ACCENT, GREEN, TextLine
from interopt.session.pictures import Search
from interopt.store.text import number

# The curve is clipped at this many times the depth of its minimum below its lower end, or the minimum would not show.
_MOST_RISE = 12
STOP, ACCEPTABLE = "▼", "═"
# The trials are numbered as far as one digit goes.
_TRIALS, _LATER_TRIAL, _TRIAL_STYLE = "123456789", "×", "bold #ffaf5f"


class SearchPicture:
    """A `Search` drawn at a given size. The curve is drawn once, and `chart` adds what changes."""

    def __init__(self, search: Search, width: int, height: int) -> None:
        self._steps, self._values = search.steps, search.values
        self._defined = search.values[np.isfinite(search.values)]
        y = Axis.around(shown_values(search))
        self._curve = chart = Chart(Axis.around(search.steps), y, width, height)
        chart.draw(search.steps, search.values, ACCENT)
        chart.hatch(column for column in range(chart.columns) if np.isnan(self._nearest(chart.position_at(column))))
        self._mark_forecast(search)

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
        if search.acceptable is not None:
            positions = [chart.position_at(column) for column in range(chart.columns)]
            is_acceptable = np.interp(positions, search.steps, search.acceptable.astype(float)) >= 0.5
            chart.mark_axis(np.flatnonzero(is_acceptable).tolist(), ACCEPTABLE, f"bold {GREEN}")
        return chart

    def ranges(self) -> str:
        if not len(self._defined):
            return "F IS UNDEFINED THROUGHOUT"
        return f"FUNC. MAX {number(self._defined.max(), 7)}  MIN {number(self._defined.min(), 7)}"

    def value_at(self, step: float) -> float:
        """f at a step, interpolated on the curve; NaN outside the picture and where f is undefined."""
        with np.errstate(all="ignore"):
            return float(np.interp(step, self._steps, self._values, left=np.nan, right=np.nan))

    def _mark_forecast(self, search: Search) -> None:
        chart, forecast = self._curve, search.forecast
        if forecast is None:
            return
        # Later trials crowd together. They yield to earlier ones, and side by side would read as one number.
        taken: set[tuple[int, int]] = set()
        for index, (step, value) in enumerate(forecast.trials):
            if chart.x.low <= step <= chart.x.high:
                row, column = 0 if np.isnan(value) else chart.row_of(value), chart.column_of(step)
                if (row, column) not in taken:
                    chart.put(row, column, _TRIALS[index : index + 1] or _LATER_TRIAL, _TRIAL_STYLE)
                    taken |= {(row, column + offset) for offset in (-1, 0, 1)}
        if forecast.stop is not None and chart.x.low <= forecast.stop <= chart.x.high:
            value = dict(forecast.trials).get(forecast.stop, self.value_at(forecast.stop))
            row = 0 if np.isnan(value) else chart.row_of(value)
            chart.put(row - 1 if row else 1, chart.column_of(forecast.stop), STOP, f"bold {GREEN}")

    def _nearest(self, step: float) -> float:
        return float(self._values[min(int(np.searchsorted(self._steps, step)), len(self._steps) - 1)])


def search_legend(search: Search, width: int) -> list[TextLine]:
    entries = []
    if forecast := search.forecast:
        name, count = forecast.search_name, len(forecast.trials)
        if forecast.stop is None:
            entries.append((_TRIALS[0], _TRIAL_STYLE, f"{name} tries this first"))
        else:
            place = number(forecast.stop, 4) + ", the other way" * (forecast.stop < 0)
            entries.append((STOP, f"bold {GREEN}", f"{name} stops at {place}"))
            marks = " ".join(_TRIALS[: min(count, 2)]) + "…" * (count > 2)
            entries += [(marks, _TRIAL_STYLE, f"its {count} trials" if count > 1 else "its one trial")] * bool(count)
    if search.acceptable is not None:
        entries.append((ACCEPTABLE, f"bold {GREEN}", "acceptable" + " (none here)" * (not search.acceptable.any())))
    return wrapped_entries(entries, width)


def best_step(search: Search) -> float:
    heights = np.nan_to_num(-search.values if search.maximize else search.values, nan=np.inf, posinf=np.inf)
    return float(search.steps[heights.argmin()])


def shown_values(search: Search) -> Vector:
    """The values that the vertical axis must span."""
    sign = -1 if search.maximize else 1
    shown = sign * _clipped_range(sign * search.values[np.isfinite(search.values)])
    # Wolfe's conditions are about the fall from the origin.
    return np.append(shown, search.values[0]) if search.acceptable is not None and search.steps[0] == 0 else shown


def _clipped_range(heights: Vector) -> Vector:
    if not len(heights):
        return heights
    lowest, highest = float(heights.min()), float(heights.max())
    top = lowest + _MOST_RISE * (min(float(heights[0]), float(heights[-1])) - lowest)
    return np.array([lowest, top if lowest < top < highest else highest])
