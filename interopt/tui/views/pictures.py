"""The views of SLICE and PROFILE."""

import math
from typing import ClassVar

import numpy as np
from rich.text import Text
from textual import events
from textual.strip import Strip

from interopt.render import profiles, slices
from interopt.render.chart import Chart
from interopt.render.spans import CURSOR, TextLine
from interopt.session.exporting import Drawable
from interopt.session.pictures import Profiles, Slice, Slices
from interopt.store.text import number, printable
from interopt.tui.views.view import ChartView, View
from interopt.tui.widgets.bars import Keys
from interopt.tui.widgets.strips import strip_of

_RUNNING_KEYS = (("F2", "step"), ("F4", "solve"), ("Esc", "back"))


class LinesView(View):
    def __init__(self) -> None:
        super().__init__()
        self._strips: list[Strip] = []

    def lines(self) -> list[TextLine]:
        raise NotImplementedError

    def redraw(self) -> None:
        if self.size.width:
            self._strips = [strip_of(line, self) for line in self.lines()]
            self.refresh()

    def on_resize(self) -> None:
        self.redraw()

    def render_line(self, y: int) -> Strip:
        return self._strips[y] if y < len(self._strips) else strip_of([], self)


class SmallPlotsView(LinesView):
    """A plot for each of several variables, in rows that scroll."""

    KEYS: ClassVar[Keys] = (("↑ ↓", "scroll"), *_RUNNING_KEYS)
    _top = 0

    def press(self, key: str) -> bool:
        if key in ("up", "down"):
            self._top += 1 if key == "down" else -1
            self.redraw()
        return key in ("up", "down")

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.press("up")

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.press("down")

    def band(self, chosen: slice, across: int, height: int) -> list[TextLine]:
        """One row of plots."""
        raise NotImplementedError

    def plots(self, count: int, across: int, key: list[TextLine]) -> list[TextLine]:
        height = self.size.height - len(key)
        rows = math.ceil(count / across)
        in_view = max(1, min(rows, height // slices.LOWEST))
        self._top = max(min(self._top, rows - in_view), 0)
        first, last = self._top * across, min((self._top + in_view) * across, count)
        self.border_subtitle = f"{first + 1} to {last} of {count}" if rows > in_view else ""
        bands = (slice(start, start + across) for start in range(first, last, across))
        return [*(line for band in bands for line in self.band(band, across, height // in_view)), *key]


class SlicesView(SmallPlotsView):
    HINT = "The plots follow the run. SLICE and a variable's name enlarges one."
    _slices = Slices(())

    def figure(self) -> Drawable | None:
        return self._slices

    def show(self, shown: Slices) -> None:
        self._top *= len(shown.slices) == len(self._slices.slices)
        self._slices, self.border_title = shown, f"{shown.subject} along each variable, the others held"
        self.redraw()

    def band(self, chosen: slice, across: int, height: int) -> list[TextLine]:
        return slices.side_by_side(self._slices.slices[chosen], across, self.size.width, height)

    def lines(self) -> list[TextLine]:
        count = len(self._slices.slices)
        return self.plots(count, slices.plots_across(count, self.size.width), [slices.KEY])


class ProfilesView(SmallPlotsView):
    HINT = "PROFILE and a name enlarges one. CONTOUR a, b shows the region of two."
    _profiles = Profiles((), "", 1.0, "")

    def figure(self) -> Drawable | None:
        return self._profiles

    def show(self, shown: Profiles) -> None:
        self._top *= len(shown.curves) == len(self._profiles.curves)
        self._profiles, self.border_title = shown, Text(f"Profiles: {profiles.title(shown)}")
        self.redraw()

    def band(self, chosen: slice, across: int, height: int) -> list[TextLine]:
        return profiles.side_by_side(self._profiles, self._profiles.curves[chosen], across, self.size.width, height)

    def lines(self) -> list[TextLine]:
        count, width = len(self._profiles.curves), self.size.width
        return self.plots(count, profiles.plots_across(count, width), profiles.key(self._profiles, width))


class SliceView(ChartView):
    KEYS = (("← →", "cursor"), *_RUNNING_KEYS)
    HINT = "The cursor reads the curve, which follows the run. A range zooms: SLICE x=0:2."
    _slice: Slice | None = None

    def figure(self) -> Drawable | None:
        return Slices([self._slice]) if self._slice else None

    def show(self, one: Slice) -> None:
        self._slice, self.border_title = one, Text(f"{one.subject} along {printable(one.name)}")
        self.cursor = float(np.clip(one.here[0], one.xs[0], one.xs[-1]))
        self.redraw()

    def draw(self) -> Chart | None:
        return slices.slice_chart(self._slice, self.size.width, self.size.height - 1) if self._slice else None

    def caption(self) -> list[TextLine]:
        one, cursor = self._slice, self.cursor
        if one is None or cursor is None:
            return []
        with np.errstate(all="ignore"):
            value = one.here[1] if cursor == one.here[0] else float(np.interp(cursor, one.xs, one.values))
        reading = f"f ≈ {number(value, 6)}" if math.isfinite(value) else "no value"
        if cursor != one.here[0] and one.infeasible[np.abs(one.xs - cursor).argmin()]:
            reading += ", infeasible"
        return [[(f" {printable(one.name)} {number(cursor, 7)}", CURSOR), (f"  {reading} ", "bold"), *slices.KEY]]
