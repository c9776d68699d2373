"""What stands in for a picture that cannot be drawn for the point shown."""

from textual.strip import Strip

from interopt.render.spans import MUTED
from interopt.render.text import wrapped
from interopt.tui.views.view import View
from interopt.tui.widgets.strips import strip_of

_WIDEST_TEXT = 60


class AbsentView(View):
    def __init__(self) -> None:
        super().__init__()
        self._reason, self.border_title = "", "No picture here"

    def show(self, reason: str) -> None:
        if reason != self._reason:
            self._reason = reason
            self.refresh()

    def render_line(self, y: int) -> Strip:
        width, height = self.size
        lines = wrapped(self._reason, min(width, _WIDEST_TEXT))
        place = y - (height - len(lines)) // 2
        return strip_of([(lines[place].center(width), MUTED)] if 0 <= place < len(lines) else [], self)
