"""From styled text to what Textual draws."""

from functools import lru_cache
from itertools import zip_longest

from rich.segment import Segment
from rich.style import Style
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from interopt.render.spans import TextLine


@lru_cache(maxsize=512)
def _style(base: Style, name: str) -> Style:
    return base + Style.parse(name) if name.strip() else base


def strip_of(line: TextLine, widget: Widget, width: int | None = None) -> Strip:
    # Unlike `widget.rich_style`, this is cached, which halves the cost of a frame.
    base = widget.visual_style.rich_style
    strip = Strip([Segment(text, _style(base, style)) for text, style in line if text])
    return strip.adjust_cell_length(widget.size.width if width is None else width, base)


class Lines(Widget):
    """Shows a few lines. Changing them needs no new layout, which keeps key presses quick."""

    def __init__(self, id: str) -> None:
        super().__init__(id=id)
        self.lines: list[TextLine] = []

    def show(self, lines: list[TextLine]) -> None:
        before, self.lines = self.lines, lines
        changed = [y for y, (old, new) in enumerate(zip_longest(before, lines)) if old != new]
        if changed:
            self.refresh(*(Region(0, y, self.size.width, 1) for y in changed))

    def render_line(self, y: int) -> Strip:
        return strip_of(self.lines[y] if y < len(self.lines) else [], self)
