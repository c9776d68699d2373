"""The line-search display."""

import math

from interopt.problems.numbers import exact
from interopt.render.chart import Chart
from interopt.render.search import SearchPicture, best_step
from interopt.render.spans import CURSOR, MUTED, TextLine
from interopt.session.displays import Search
from interopt.session.search_display import KEYS
from interopt.store.text import number
from interopt.tui.view import ChartView


class SearchView(ChartView):
    KEYS = (("M", "take"), ("G", "auto"), ("A B", "ends"), ("R", "search"), ("D", "zoom"), ("E", "extend"), ("P X", "read"), ("Q", "back"))
    HINT = "Move the cursor with ← → (Shift: coarse), the mouse or a number. M takes it."

    def __init__(self) -> None:
        super().__init__()
        self.search: Search | None = None
        self._picture: SearchPicture | None = None
        self._drawn_for: object = None

    def show(self, search: Search) -> None:
        if self.search is None or self.search.steps is not search.steps:
            self.cursor = float(f"{best_step(search):.12g}")
        self.search = search
        self.border_title = f"Line search {search.number}: f against the step"
        self.redraw()

    def line_for(self, key: str) -> str | None:
        """What a letter at the cursor is in a script."""
        key = key.upper()
        if key not in KEYS or self.search is None or self.cursor is None:
            return None
        is_inside = min(self.search.low, self.search.high) <= self.cursor <= max(self.search.low, self.search.high)
        return key if key in "DRGQ" or (key == "E" and is_inside) else f"{key} {exact(self.cursor)}"

    def draw(self) -> Chart | None:
        if self.search is None:
            return None
        wanted = (self.search.steps.tobytes(), self.search.values.tobytes(), self.size)
        if self._picture is None or wanted != self._drawn_for:
            self._picture, self._drawn_for = SearchPicture(self.search, self.size.width, self.size.height - 1), wanted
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
            reading = "F is undefined" if read is not None or search.steps[0] <= cursor <= search.steps[-1] else "off the picture"
        interval = f"A {number(search.low, 6)}  B {number(search.high, 6)}"
        is_drawn = (search.low, search.high) == (search.steps[0], search.steps[-1])
        return [[(f" step {number(cursor)}", CURSOR), (f"   {reading}   ", "bold"), (interval, ""), ("" if is_drawn else "  D redraws", MUTED)]]
