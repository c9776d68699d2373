"""The view of families of variables, with a cursor that reads their elements."""

import numpy as np
from rich.text import Text
from textual import events
from textual.strip import Strip

from interopt.render import families
from interopt.render.chart import Chart
from interopt.render.spans import CURSOR, MUTED, TextLine
from interopt.session.exporting import Drawable
from interopt.session.pictures import FamilyMap, FamilyPlot
from interopt.store.text import printable, watched_value
from interopt.tui.views.view import Picked, View
from interopt.tui.widgets.strips import strip_of

_MOVES = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}
_NEIGHBOURS = {"less_than_sign": 0, "greater_than_sign": 1}
# A coarse move is this share of the way.
_COARSE_SHARE = 0.05


class FamilyView(View):
    KEYS = (("← →", "cursor"), ("< >", "plots"), ("F2", "step"), ("F4", "solve"), ("Esc", "back"))
    HINT = "The plot follows the run. PLOT a, b or PLOT b AGAINST a chooses families."

    def __init__(self) -> None:
        super().__init__()
        self._shown: FamilyPlot | FamilyMap | None = None
        self._chart: Chart | None = None
        self._strips: list[Strip] = []
        # An element of the first curve; on a map, a column and a row of its cells.
        self._cursor = [0, 0]

    def figure(self) -> Drawable | None:
        return self._shown

    def show(self, shown: FamilyPlot | FamilyMap) -> None:
        before, self._shown = self._shown and self._sizes, shown
        if before != self._sizes:
            self._cursor = [size // 2 for size in self._sizes]
        self.border_title = Text(families.title(shown))
        self.redraw()

    def redraw(self) -> None:
        shown, (width, height) = self._shown, self.size
        if shown and width:
            picture = (
                families.MapPicture(shown, width, height - 1, has_colour=not self.app.no_color)
                if isinstance(shown, FamilyMap)
                else families.CurvesPicture(shown, width, height - 1)
            )
            self._chart = picture.chart
            self._strips = [strip_of(line, self) for line in (*picture.chart.lines, *picture.key)]
            self.refresh()

    def on_resize(self) -> None:
        self.redraw()

    def press(self, key: str) -> bool:
        shown, (modifier, _, name) = self._shown, key.rpartition("+")
        if shown and key in _NEIGHBOURS:
            for line in shown.neighbours[_NEIGHBOURS[key] :][:1]:
                self.post_message(Picked(line))
        elif shown and name in _MOVES and (isinstance(shown, FamilyMap) or not _MOVES[name][1]):
            for side, (move, size) in enumerate(zip(_MOVES[name], self._sizes, strict=True)):
                stride = max(round(size * _COARSE_SHARE), 2) if modifier else 1
                self._cursor[side] = min(max(self._cursor[side] + move * stride, 0), size - 1)
        elif shown and key in ("home", "end"):
            self._cursor[0] = 0 if key == "home" else self._sizes[0] - 1
        else:
            return False
        self.refresh()
        return True

    def on_mouse_down(self, event: events.MouseEvent) -> None:
        place, chart, shown = event.get_content_offset(self), self._chart, self._shown
        if not (place and chart and shown and place.y < chart.rows):
            return
        across, up = (place.x - chart.margin) / (chart.columns - 1), 1 - place.y / (chart.rows - 1)
        if isinstance(shown, FamilyMap):
            sides = (shown.across, chart.x.value(across)), (shown.up, chart.y.value(up))
            self._cursor = [int(families.nearest(cells, np.array([value]))[0]) for cells, value in sides]
        else:
            curve = shown.curves[0]
            distances = np.hypot(chart.x.share(curve.xs) - across, (chart.y.share(curve.ys) - up) * bool(shown.against))
            self._cursor[0] = int(np.nan_to_num(distances, nan=np.inf).argmin())
        self.refresh()

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self.on_mouse_down(event)

    def render_line(self, y: int) -> Strip:
        chart = self._chart
        if chart is None or y >= len(self._strips):
            return strip_of(self._reading() if chart and y == len(self._strips) else [], self)
        strip = self._strips[y]
        for across, up in self._marked_points():
            if np.isfinite([across, up]).all() and chart.row_of(up) == y:
                place = chart.margin + chart.column_of(across)
                strip = Strip.join([strip.crop(0, place), strip_of([("◆", CURSOR)], self, 1), strip.crop(place + 1)])
        return strip

    @property
    def _sizes(self) -> tuple[int, int]:
        shown = self._shown
        assert shown is not None
        return (len(shown.across), len(shown.up)) if isinstance(shown, FamilyMap) else (len(shown.curves[0].xs), 1)

    def _places(self, shown: FamilyPlot) -> list[tuple[int, int]]:
        """Each curve that has the cursor's subscript, with that element's place in it."""
        subscript = shown.curves[0].subscripts[self._cursor[0]]
        found = (np.flatnonzero(curve.subscripts == subscript) for curve in shown.curves)
        return [(index, int(places[0])) for index, places in enumerate(found) if len(places)]

    def _marked_points(self) -> list[tuple[float, float]]:
        shown = self._shown
        assert shown is not None
        if isinstance(shown, FamilyMap):
            return [(shown.across[self._cursor[0]], shown.up[self._cursor[1]])]
        return [(shown.curves[index].xs[place], shown.curves[index].ys[place]) for index, place in self._places(shown)]

    def _reading(self) -> TextLine:
        shown = self._shown
        assert shown is not None
        if isinstance(shown, FamilyMap):
            element = shown.elements[self._cursor[1], self._cursor[0]]
            if element < 0:
                return [(" ◆ ", CURSOR), ("no element here", MUTED)]
            name = f"{shown.base}[{', '.join(map(str, shown.subscripts[element]))}]"
            readings = [(name, shown.values[element], shown.at_bound[element])]
        else:
            first, here = shown.curves[0], self._cursor[0]
            readings = [(f"{shown.against}[{first.subscripts[here]}]", first.xs[here], False)] * bool(shown.against)
            for curve, place in ((shown.curves[index], place) for index, place in self._places(shown)):
                readings.append((f"{curve.base}[{curve.subscripts[place]}]", curve.ys[place], curve.at_bound[place]))
        line = [(" ◆", CURSOR)]
        for name, value, is_at_bound in readings:
            line += [(f" {printable(name)} = ", ""), (watched_value(value, 6), "bold")]
            line += [(" at a bound" * bool(is_at_bound) + " ", MUTED)]
        return line
