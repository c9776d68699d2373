"""Everything that has been said, wrapped to the pane's width."""

from collections import deque

from textual.geometry import Size
from textual.scroll_view import ScrollView
from textual.strip import Strip

from interopt.render.spans import TextLine
from interopt.render.text import lines_of
from interopt.session.displays import Display, Echo
from interopt.tui.widgets.strips import strip_of

_MOST_DISPLAYS = 5000


class Transcript(ScrollView, can_focus=False):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[TextLine] = []
        self._displays: deque[Display] = deque(maxlen=_MOST_DISPLAYS)
        self._width = 0
        self._latest_command = 0
        self._reads_from_top = False

    @property
    def has_more_below(self) -> bool:
        return self.scroll_target_y < self.max_scroll_y

    @property
    def cuts_reply(self) -> bool:
        """Whether the latest command's reply is taller than the pane."""
        return len(self.lines) - self._latest_command - 1 > self.size.height

    def add(self, displays: list[Display], *, from_top: bool = False) -> None:
        """Append displays. `from_top` scrolls to the latest command rather than to the end, as for a help page."""
        self._displays.extend(displays)
        self._reads_from_top = from_top
        if len(self.lines) > 10 * _MOST_DISPLAYS:
            self._wrap_all()
        elif self._width:
            for display in displays:
                self._wrap(display)
        self._follow()

    def turn_page(self, direction: int) -> None:
        self.scroll_relative(y=direction * max(self.size.height - 1, 1), animate=False, immediate=True)

    def on_resize(self) -> None:
        if self.size.width - 2 != self._width:
            self._width = self.size.width - 2
            self._wrap_all()
        self._follow()

    def render_line(self, y: int) -> Strip:
        index = y + self.scroll_offset.y
        return strip_of(self.lines[index] if index < len(self.lines) else [], self)

    def _wrap_all(self) -> None:
        self.lines = []
        for display in self._displays:
            self._wrap(display)

    def _wrap(self, display: Display) -> None:
        if isinstance(display, Echo):
            self._latest_command = len(self.lines)
        self.lines += lines_of(display, max(self._width, 20))

    def _follow(self) -> None:
        self.virtual_size = Size(0, len(self.lines))
        top = max(len(self.lines) - self.size.height, 0)
        self.scroll_to(
            y=min(top, self._latest_command) if self._reads_from_top else top, animate=False, immediate=True, force=True
        )
        self.refresh()
