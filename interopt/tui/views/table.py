"""The summary table. Only the rows in view are ever written, so its length costs nothing."""

from rich.text import Text
from textual import events
from textual.strip import Strip

from interopt.render.spans import MUTED
from interopt.session.displays import HistoryTable
from interopt.tui.views.view import View
from interopt.tui.widgets.strips import strip_of


class TableView(View):
    KEYS = (("↑ ↓", "scroll"), ("PgUp PgDn", "page"), ("Home End", "first, last"), ("Esc", "back"))
    HINT = "Scroll with the keys or the mouse wheel, or type a command."

    def __init__(self) -> None:
        super().__init__()
        self.table: HistoryTable | None = None
        self._top = 0

    def show(self, table: HistoryTable) -> None:
        self.table, self._top = table, table.first
        self.border_title = Text(table.heading)
        self._scroll(0)

    def press(self, key: str) -> bool:
        page, everything = max(self.size.height - 2, 1), self.table.last if self.table else 0
        move = {"up": -1, "down": 1, "pageup": -page, "pagedown": page, "home": -everything, "end": everything}.get(key)
        if move is not None:
            self._scroll(move)
        return move is not None

    def on_resize(self) -> None:
        self._scroll(0)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._scroll(-3)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._scroll(3)

    def render_line(self, y: int) -> Strip:
        table, index = self.table, self._top + y - 1
        if table is None or index >= min(table.last, len(table.history)):
            return strip_of([], self)
        return strip_of(
            [(table.layout.line(table.history[index]), "") if y else (table.layout.header, f"bold {MUTED}")], self
        )

    def _scroll(self, rows: int) -> None:
        if table := self.table:
            page = max(self.size.height - 1, 1)
            self._top = max(min(self._top + rows, max(table.last - page, self._top)), 0)
            self.border_subtitle = f"rows {self._top + 1} to {min(self._top + page, table.last)} of {table.last}"
            self.refresh()
