"""What the panes beside the transcript have in common."""

from typing import ClassVar

from textual import events
from textual.geometry import Region
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget

from interopt.render.chart import Chart
from interopt.render.spans import TextLine
from interopt.session.displays import Inspection
from interopt.session.exporting import Drawable
from interopt.tui.widgets.bars import Keys
from interopt.tui.widgets.strips import strip_of

_COARSE = 8
CURSOR_MOVES = {
    "left": -1,
    "right": 1,
    "shift+left": -_COARSE,
    "shift+right": _COARSE,
    "ctrl+left": -_COARSE,
    "ctrl+right": _COARSE,
}


class Picked(Message):
    """A key or a click, as the line that a script would hold."""

    def __init__(self, line: str) -> None:
        super().__init__()
        self.line = line


class View(Widget):
    """A pane beside the transcript. `KEYS` are listed in the footer, and `HINT` above the prompt."""

    KEYS: ClassVar[Keys] = ()
    HINT: ClassVar[str] = ""

    def hint(self) -> str:
        return self.HINT

    def follow(self, shown: Inspection) -> None:
        """Point at the run and the iteration that the screen shows. Pictures of f get theirs from the session."""

    def figure(self) -> Drawable | None:
        """What EXPORT draws of this view, if it is a picture."""
        return None

    def on_request_done(self) -> None:
        """Called when the session has dealt with the lines that this view sent."""

    def press(self, key: str) -> bool:
        """Act on a key pressed at an empty prompt. False leaves it to the prompt."""
        return False


class ChartView(View):
    """A chart with a vertical cursor, and lines of text beneath it."""

    def __init__(self) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.cursor: float | None = None
        self._strips: list[Strip] = []
        self._caption: list[TextLine] = []

    def draw(self) -> Chart | None:
        raise NotImplementedError

    def caption(self) -> list[TextLine]:
        raise NotImplementedError

    def redraw(self) -> None:
        if self.size.width:
            self.chart = self.draw()
            self._strips = [strip_of(line, self) for line in self.chart.lines] if self.chart else []
            self._caption = self.caption()
            self.refresh()

    def on_resize(self) -> None:
        self.redraw()

    def move_cursor(self, position: float | None) -> None:
        """Put the cursor at a position. Only the two columns and the caption are drawn again."""
        before, self.cursor = self.cursor, position
        if chart := self.chart:
            self._caption = self.caption()
            columns = [chart.margin + chart.column_of(each) for each in (before, position) if each is not None]
            caption = Region(0, len(self._strips), self.size.width, len(self._caption))
            self.refresh(caption, *(Region(column, 0, 1, chart.rows + 1) for column in columns))

    def move_to_column(self, column: int) -> None:
        if chart := self.chart:
            position = chart.position_at(column)
            rounded = round(position) if chart.x.counts else chart.x.rounded(position, chart.columns)
            self.move_cursor(rounded if 0 < column < chart.columns - 1 else position)

    def press(self, key: str) -> bool:
        chart = self.chart
        if chart is None or self.cursor is None or key not in (*CURSOR_MOVES, "home", "end"):
            return False
        move = CURSOR_MOVES.get(key) or (chart.columns if key == "end" else -chart.columns)
        before = self.cursor
        self.move_to_column(chart.column_of(before) + move)
        if self.cursor == before and chart.x.counts:
            # With few iterations, the next one lies several columns away.
            self.move_cursor(min(max(before + (1 if move > 0 else -1), chart.x.low), chart.x.high))
        return True

    def on_mouse_down(self, event: events.MouseEvent) -> None:
        self._point(event)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self._point(event)

    def _point(self, event: events.MouseEvent) -> None:
        place = event.get_content_offset(self)
        if place and self.chart and place.y < len(self._strips):
            self.point_at(place.x - self.chart.margin)

    def point_at(self, column: int) -> None:
        if self.cursor is not None:
            self.move_to_column(column)

    def render_line(self, y: int) -> Strip:
        chart, below = self.chart, y - len(self._strips)
        if chart is None or below >= 0:
            return strip_of(self._caption[below] if below < len(self._caption) else [], self)
        strip = self._strips[y]
        if self.cursor is None or y > chart.rows:
            return strip
        column = chart.column_of(self.cursor)
        cell, place = strip_of([chart.cursor_cell(y, column)], self, 1), chart.margin + column
        return Strip.join([strip.crop(0, place), cell, strip.crop(place + 1)])
