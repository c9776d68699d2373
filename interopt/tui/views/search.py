"""The line-search display."""

import math

from interopt.problems.numbers import exact
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.search import SearchPicture, best_step, search_legend
from interopt.render.spans import CURSOR, MUTED, TextLine
from interopt.session.exporting import Drawable
from interopt.session.pictures import Search
from interopt.session.search_display import KEYS
from interopt.store.text import number
from interopt.tui.views.view import ChartView, Picked


class SearchView(ChartView):
    KEYS = (
        ("M", "take"),
        ("G", "auto"),
        ("A B", "ends"),
        ("R", "search"),
        ("D", "zoom"),
        ("E", "extend"),
        ("P X", "read"),
        ("Q", "back"),
    )

    def __init__(self) -> None:
        super().__init__()
        self.search: Search | None = None
        self._picture: SearchPicture | None = None
        self._drawn_for: object = None
        self._legend: list[TextLine] = []

    def figure(self) -> Drawable | None:
        return self.search

    def show(self, search: Search) -> None:
        if self.search is None or self.search.steps is not search.steps:
            steps = Axis.around(search.steps)
            self.cursor = min(max(steps.rounded(best_step(search), len(search.steps)), steps.low), steps.high)
        self.search = search
        self.border_title = f"Line search {search.number}: f against the step"
        self.redraw()

    def hint(self) -> str:
        search = self.search
        if search and self.cursor == best_step(search) == search.steps[-1]:
            return "The best step lies further on. → extends the picture; G searches for you."
        return "Move the cursor with ← → (Shift: coarse), the mouse or a number. M takes it."

    def press(self, key: str) -> bool:
        """Act on a key. An arrow at the edge of the picture widens the interval and redraws it."""
        chart = self.chart
        if chart and self.cursor is not None and key in ("left", "right"):
            end = exact(float(f"{4 * chart.x.high:.2g}")) if key == "right" else "0"
            if (self.cursor >= chart.x.high) if key == "right" else (0 < self.cursor <= chart.x.low):
                self.cursor = chart.x.value(0.5)
                self.post_message(Picked(f"{'B' if key == 'right' else 'A'} {end}"))
                self.post_message(Picked("D"))
                return True
        return super().press(key)

    def line_for(self, key: str) -> str | None:
        """The script line that a letter stands for at the cursor; None if it is no key of the display."""
        key = key.upper()
        if key not in KEYS or self.search is None or self.cursor is None:
            return None
        is_inside = min(self.search.low, self.search.high) <= self.cursor <= max(self.search.low, self.search.high)
        return key if key in "DRGQ" or (key == "E" and is_inside) else f"{key} {exact(self.cursor)}"

    def draw(self) -> Chart | None:
        if self.search is None:
            return None
        self._legend = search_legend(self.search, self.size.width)
        wanted = (self.search.steps.tobytes(), self.search.values.tobytes(), self.search.forecast, self.size)
        if self._picture is None or wanted != self._drawn_for:
            height = self.size.height - 1 - len(self._legend)
            self._picture, self._drawn_for = SearchPicture(self.search, self.size.width, height), wanted
        return self._picture.chart(self.search)

    def caption(self) -> list[TextLine]:
        search, cursor = self.search, self.cursor
        if search is None or cursor is None or self._picture is None:
            return []
        read = dict(search.readings).get(cursor)
        value = self._picture.value_at(cursor) if read is None else read
        if not math.isnan(value):
            reading = f"F ≈ {number(value, 6)}" if read is None else f"F = {number(value)}"
        else:
            reading = (
                "F is undefined"
                if read is not None or search.steps[0] <= cursor <= search.steps[-1]
                else "off the picture"
            )
        interval = f"A {number(search.low, 6)}  B {number(search.high, 6)}"
        is_drawn = (search.low, search.high) == (search.steps[0], search.steps[-1])
        return [
            [
                (f" step {number(cursor)}", CURSOR),
                (f"   {reading}   ", "bold"),
                (interval, ""),
                ("" if is_drawn else "  D redraws", MUTED),
            ],
            *self._legend,
        ]
