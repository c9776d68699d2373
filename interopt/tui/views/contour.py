"""The map of CONTOUR, with a cursor that reads it and keys that pan and zoom."""

import numpy as np
from rich.text import Text
from textual import events
from textual.geometry import Offset, Region
from textual.strip import Strip

from interopt.problems.numbers import exact
from interopt.render.contour import MapPicture
from interopt.render.map_marks import HERE, START, legend
from interopt.render.spans import CURSOR, TextLine
from interopt.session.exporting import Drawable
from interopt.session.pictures import Map
from interopt.store.text import number, printable
from interopt.tui.views.view import Picked, View
from interopt.tui.widgets.strips import strip_of

_MOVES = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}
_ZOOMS = {"plus": 0.5, "equals_sign": 0.5, "minus": 2.0}
_COARSE = (8, 4)
_CAPTION_LINES = 2


class MapView(View):
    KEYS = (
        ("←↑↓→", "move"),
        ("+ -", "zoom"),
        ("@", "new run here"),
        ("F2", "step"),
        ("Esc", "back"),
        ("F4", "solve"),
    )
    HINT = "The map follows the run. Shift: coarse moves. The mouse and commands work too."

    def __init__(self) -> None:
        super().__init__()
        self.picture: MapPicture | None = None
        self.cursor = (0.0, 0.0)
        self._map: Map | None = None
        self._strips: list[Strip] = []
        self._pressed_at: Offset | None = None
        # Set while a pan or a zoom is on its way, so that keys held down do not pile up requests.
        self._is_request_pending = False

    def show(self, contour_map: Map, *, is_new: bool) -> None:
        before, self._map = self._map, contour_map
        was_at_the_run = before is not None and self.cursor == tuple(before.path[-1])
        if (
            before is None
            or before.names != contour_map.names
            or (not self._is_request_pending and (is_new or was_at_the_run))
        ):
            self.cursor = (float(contour_map.path[-1, 0]), float(contour_map.path[-1, 1]))
        self.cursor = (
            float(np.clip(self.cursor[0], *contour_map.xs[[0, -1]])),
            float(np.clip(self.cursor[1], *contour_map.ys[[0, -1]])),
        )
        self.redraw()

    def figure(self) -> Drawable | None:
        return self._map

    def on_request_done(self) -> None:
        self._is_request_pending = False

    def redraw(self) -> None:
        if self._map and self.size.width:
            width, height = self.size
            has_colour = not self.app.no_color
            key = legend(self._map, width, has_colour=has_colour)[: max(height // 5, 1)]
            self.picture = picture = MapPicture(
                self._map, width, height - _CAPTION_LINES - len(key), has_colour=has_colour
            )
            self._strips = [strip_of(line, self) for line in (*picture.chart.lines, *key, picture.scale(width))]
            self.border_title = Text(picture.title)
            self.refresh()

    def on_resize(self) -> None:
        self.redraw()

    def press(self, key: str) -> bool:
        modifier, _, name = key.rpartition("+")
        if self.picture is None or not (name in _MOVES or key in _ZOOMS or key == "at"):
            return False
        if name in _MOVES:
            across, down = (
                step * (coarse if modifier else 1) for step, coarse in zip(_MOVES[name], _COARSE, strict=True)
            )
            self._step(across, down)
        elif key in _ZOOMS:
            self._zoom(_ZOOMS[key])
        else:
            values = zip(self.picture.contour_map.names, self.cursor, strict=True)
            self.post_message(
                Picked("NEW RUN CONTINUE " + ", ".join(f"{name}={exact(value)}" for name, value in values))
            )
        return True

    def on_mouse_down(self, event: events.MouseDown) -> None:
        self._pressed_at = event.get_content_offset(self)

    def on_mouse_up(self, event: events.MouseUp) -> None:
        pressed, place, self._pressed_at = self._pressed_at, event.get_content_offset(self), None
        if self.picture and pressed is not None and place is not None:
            chart = self.picture.chart
            if place == pressed:
                self._point(place)
            else:
                self._pan((pressed.x - place.x) / (chart.columns - 1), (place.y - pressed.y) / (chart.rows - 1))

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._point(event.get_content_offset(self))
        self._zoom(0.5)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._point(event.get_content_offset(self))
        self._zoom(2.0)

    def render_line(self, y: int) -> Strip:
        if self.picture is None or y > len(self._strips):
            return strip_of([], self)
        chart = self.picture.chart
        if y == len(self._strips):
            return strip_of(self._caption(self.picture), self)
        column, row = self._cell(self.picture)
        if y != row:
            return self._strips[y]
        under, place = chart.cell(row, column)[0], chart.margin + column
        mark = strip_of([(under if under in (START, HERE) else "+", f"{CURSOR} reverse")], self, 1)
        return Strip.join([self._strips[y].crop(0, place), mark, self._strips[y].crop(place + 1)])

    def _caption(self, picture: MapPicture) -> TextLine:
        place = "  ".join(
            f"{printable(name)} {number(value, 6)}"
            for name, value in zip(picture.contour_map.names, self.cursor, strict=True)
        )
        return [(f" {place}", CURSOR), (f"  {picture.reading(*self.cursor)} ", "bold")]

    def _cell(self, picture: MapPicture) -> tuple[int, int]:
        return picture.chart.column_of(self.cursor[0]), picture.chart.row_of(self.cursor[1])

    def _point(self, place: Offset | None) -> None:
        if self.picture and place is not None and place.y < self.picture.chart.rows:
            self._move_to(self.picture, place.x - self.picture.chart.margin, place.y)

    def _step(self, across: int, down: int) -> None:
        assert self.picture is not None
        column, row = self._cell(self.picture)
        self._move_to(self.picture, column + across, row + down)
        if self._cell(self.picture) == (column, row):
            self._pan(np.sign(across) / 3, -np.sign(down) / 3)

    def _move_to(self, picture: MapPicture, column: int, row: int) -> None:
        """Move the cursor to a cell. Only the two cells and the caption are drawn again."""
        chart, before = picture.chart, self._cell(picture)
        up = 1 - min(max(row / (chart.rows - 1), 0.0), 1.0)
        x, y = chart.x.rounded(chart.position_at(column), chart.columns), chart.y.rounded(chart.y.value(up), chart.rows)
        self.cursor = (x if column != before[0] else self.cursor[0], y if row != before[1] else self.cursor[1])
        cells = (Region(chart.margin + across, down, 1, 1) for across, down in (before, self._cell(picture)))
        self.refresh(Region(0, len(self._strips), self.size.width, 1), *cells)

    def _pan(self, across: float, up: float) -> None:
        self._request_ranges([(across, 1 + across), (up, 1 + up)])

    def _zoom(self, factor: float) -> None:
        if self.picture:
            centres = (
                float(self.picture.chart.x.share(self.cursor[0])),
                float(self.picture.chart.y.share(self.cursor[1])),
            )
            self._request_ranges([(centre - factor / 2, centre + factor / 2) for centre in centres])

    def _request_ranges(self, shares: list[tuple[float, float]]) -> None:
        if self.picture is None or self._is_request_pending:
            return
        self._is_request_pending, axes = True, (self.picture.chart.x, self.picture.chart.y)
        ranges = (
            f"{name}=" + ":".join(exact(axis.rounded(axis.value(share), 20)) for share in ends)
            for name, axis, ends in zip(self.picture.contour_map.names, axes, shares, strict=True)
        )
        self.post_message(Picked(f"CONTOUR {', '.join(ranges)} {self.picture.contour_map.runs_clause}".rstrip()))
