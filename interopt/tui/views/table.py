"""The summary table. Only the rows in view are ever written, so its length costs nothing."""

from rich.text import Text
from textual import events
from textual.strip import Strip

from interopt.render.spans import CURSOR, MUTED
from interopt.session.displays import HistoryTable, Inspection
from interopt.tui.inspector import Inspector
from interopt.tui.views.view import View
from interopt.tui.widgets.strips import strip_of


class TableView(View):
    KEYS = (("↑ ↓", "scroll"), ("PgUp PgDn", "page"), ("Home End", "first, last"), ("Esc", "back"))
    HINT = "Scroll with the keys or the wheel. A click, or [ and ], looks at an iteration."

    def __init__(self, inspector: Inspector) -> None:
        super().__init__()
        self._inspector = inspector
        self._marked: int | None = None
        self.table: HistoryTable | None = None
        self._top = 0

    def show(self, table: HistoryTable) -> None:
        self.table, self._top = table, table.first
        self.border_title = Text(table.heading)
        self._scroll(0)

    def follow(self, shown: Inspection) -> None:
        is_of_this_run = self.table is not None and self.table.history is shown.history
        marked = shown.look.iteration if is_of_this_run else None
        if marked != self._marked and self.size.height:
            self._marked, page = marked, max(self.size.height - 1, 1)
            self._top = self._top if marked is None else min(max(self._top, marked - page + 1), marked)
            self._scroll(0)

    def on_click(self, event: events.Click) -> None:
        place = event.get_content_offset(self)
        if place and place.y and self.table and self.table.history is self._inspector.shown.history:
            self._inspector.go_to(self._top + place.y - 1)

    def press(self, key: str) -> bool:
        page, everything = max(self.size.height - 2, 1), self.table.last if self.table else 0
        move = {"up": -1, "down": 1, "pageup": -page, "pagedown": page, "home": -everything, "end": everything}.get(key)
        if move is not None:
            self._scroll(move)
        return move is not None

    def on_resize(self) -> None:
        self.follow(self._inspector.shown)
        self._scroll(0)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._scroll(-3)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._scroll(3)

    def render_line(self, y: int) -> Strip:
        table, index = self.table, self._top + y - 1
        if table is None or index >= min(table.last, len(table.history)):
            return strip_of([], self)
        if not y:
            return strip_of([(f" {table.layout.header}", f"bold {MUTED}")], self)
        line = table.layout.line(table.history[index])
        return strip_of([(f"▸{line}", CURSOR) if index == self._marked else (f" {line}", "")], self)

    def _scroll(self, rows: int) -> None:
        if table := self.table:
            page = max(self.size.height - 1, 1)
            self._top = max(min(self._top + rows, max(table.last - page, self._top)), 0)
            self.border_subtitle = f"rows {self._top + 1} to {min(self._top + page, table.last)} of {table.last}"
            self.refresh()
