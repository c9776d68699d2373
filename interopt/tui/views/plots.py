"""Convergence plots: the one that follows a run, and the one that PLOT opens."""

import time

import numpy as np
from textual import events

from interopt.render.chart import Chart
from interopt.render.plots import Across, PlotPicture, prefers_logarithm, prefers_logarithm_across
from interopt.render.spans import ACCENT, MUTED, TextLine
from interopt.session.displays import Curve, Inspection, Plot
from interopt.session.exporting import Drawable, ScaledPlot
from interopt.tui.inspector import Inspector
from interopt.tui.views.view import CURSOR_MOVES, ChartView

_ZOOMS = {"plus": 0.5, "equals_sign": 0.5, "minus": 2.0}
# Fewer counts than this across leave nothing more to see.
_NARROWEST_WINDOW = 2
# While a run is at work, its plot gets this share of the processor, and is drawn at least this often.
_DRAWING_SHARE, _LONGEST_WAIT = 0.02, 2.0
_FIRST_STEPS = (
    ("SOLVE", "go to the end, and get a verdict"),
    ("STEP", "do one iteration"),
    ("GO 1,1", "pick a line-search step yourself"),
    ("CONDITION", "change the method, even mid-run"),
    ("CONTOUR", "map the function; SLICE plots it"),
    ("BREAK WHEN", "pause a run, as in BREAK WHEN F < 1"),
    ("COMPARE", "race methods, as in COMPARE BFGS, POWELL"),
    ("HELP", "list every command"),
)


class PlotView(ChartView):
    KEYS = (("← →", "cursor"), ("+ -", "zoom"), ("T", "log f"), ("X", "log across"), ("Esc", "back"))
    HINT = "The cursor reads each curve. Move it with ← → or the mouse; the wheel zooms."

    def __init__(self) -> None:
        super().__init__()
        self.is_logarithmic = False
        self.across = Across()
        self._plot: Plot | None = None
        self._picture: PlotPicture | None = None
        self._extent = (0.0, 0.0)

    def show(self, plot: Plot) -> None:
        self._plot, self.is_logarithmic = plot, prefers_logarithm(plot)
        self.across = Across(prefers_logarithm_across(plot))
        ends = np.array([curve.positions[[0, -1]] for curve in plot.curves])
        self._extent = float(ends.min()), float(ends.max())
        self.cursor = float(self.across.place(self._extent[1]))
        self.redraw()

    def follow(self, shown: Inspection) -> None:
        plot, row = self._plot, shown.row
        if plot and row and shown.look.iteration is not None and any(each.run == shown.run for each in plot.curves):
            self.move_cursor(float(self.across.place(row.iteration if plot.axis == "iterations" else row.evaluations)))

    def press(self, key: str) -> bool:
        if self.chart is None or self.cursor is None:
            return False
        x = self.chart.x
        if key.lower() == "t":
            self.is_logarithmic = not self.is_logarithmic
            self.redraw()
        elif key.lower() == "x":
            count = self.across.count_at(self.cursor)
            self.across = self.across._replace(is_logarithmic=not x.is_logarithmic)
            self.cursor = float(self.across.place(round(count)))
            self.redraw()
        elif key in _ZOOMS:
            self._show_between(x.value(0), x.value(1), _ZOOMS[key])
        elif self.across.window and key in CURSOR_MOVES and self.cursor == (x.high if CURSOR_MOVES[key] > 0 else x.low):
            shift = float(np.sign(CURSOR_MOVES[key])) / 3
            self._show_between(x.value(shift), x.value(1 + shift))
        else:
            return super().press(key)
        return True

    def figure(self) -> Drawable | None:
        return self._plot and ScaledPlot(self._plot, self.is_logarithmic, *self.across)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.on_mouse_down(event)
        self.press("plus")

    def on_mouse_scroll_down(self) -> None:
        self.press("minus")

    def _show_between(self, low: float, high: float, factor: float = 1.0) -> None:
        """Zoom to a stretch of the axis, scaled about the cursor and kept within the curves."""
        assert self.cursor is not None
        across, span = self.across, (high - low) * factor
        first, last = across.place(np.array(self._extent))
        low = max(min(self.cursor - (self.cursor - low) * factor, last - span), first)
        window = across.count_at(low), across.count_at(low + span)
        if window[1] - window[0] >= _NARROWEST_WINDOW or factor >= 1:
            self.across = across._replace(window=window if span < (last - first) * 0.999 else None)
            self.redraw()

    def draw(self) -> Chart | None:
        if self._plot is None:
            return None
        plot, across, (width, height) = self._plot, self.across, self.size
        legend = min(len(plot.curves), height // 2)
        self._picture = PlotPicture(plot, self.is_logarithmic, width, height - legend, across)
        remarks = ", last 30" * plot.is_recent + " (log)" * across.is_logarithmic + ", zoomed" * bool(across.window)
        self.border_title = f"f against {plot.axis}{remarks} · {self._picture.scale.lower()}"
        return self._picture.chart

    def caption(self) -> list[TextLine]:
        if self._picture is None or self.cursor is None:
            return []
        # Going through the logarithm may leave a count just short of itself.
        return self._picture.legend(self.across.count_at(self.cursor) * (1 + 1e-12))


class ProgressView(ChartView):
    """f along the run in view. Its cursor is the timeline's."""

    def __init__(self, inspector: Inspector) -> None:
        super().__init__()
        self._inspector = inspector
        self._drawn_for: object = None
        self._due = 0.0

    @property
    def is_empty(self) -> bool:
        return not self._inspector.shown.last_iteration

    def follow(self, shown: Inspection) -> None:
        history = shown.history
        wanted = (history, shown.last_iteration, history and history[-1].evaluations)
        if wanted != self._drawn_for and not (shown.is_running and self.chart and time.monotonic() < self._due):
            self._drawn_for, self.cursor, began = wanted, shown.look.iteration, time.thread_time()
            self.redraw()
            self._due = time.monotonic() + min((time.thread_time() - began) / _DRAWING_SHARE, _LONGEST_WAIT)
        elif self._column_of(shown.look.iteration) != self._column_of(self.cursor):
            self.move_cursor(shown.look.iteration)
        else:
            # On a long run, most moves stay within a column.
            self.cursor = shown.look.iteration

    def _column_of(self, iteration: float | None) -> int | None:
        return None if iteration is None or self.chart is None else self.chart.column_of(iteration)

    def press(self, key: str) -> bool:
        if self.is_empty or key not in (*CURSOR_MOVES, "home", "end"):
            return False
        if key in CURSOR_MOVES:
            self._inspector.move(1 if CURSOR_MOVES[key] > 0 else -1, is_coarse=abs(CURSOR_MOVES[key]) > 1)
        else:
            self._inspector.go_to(0 if key == "home" else self._inspector.shown.last_iteration)
        return True

    def point_at(self, column: int) -> None:
        assert self.chart is not None
        self._inspector.go_to(round(self.chart.position_at(column)))

    def figure(self) -> Plot | None:
        shown = self._inspector.shown
        if shown.history is None or self.is_empty:
            return None
        values = shown.history.column("f", 0, shown.last_iteration + 1)
        return Plot("iterations", [Curve(shown.run, shown.conditions, np.arange(len(values), dtype=float), values)])

    def draw(self) -> Chart | None:
        shown, plot = self._inspector.shown, self.figure()
        if plot is None:
            self.border_title = "What to type"
            return None
        picture = PlotPicture(plot, prefers_logarithm(plot), self.size.width, self.size.height)
        self.border_title = f"Run {shown.run}: f against iterations · {picture.scale.lower()}"
        return picture.chart

    def caption(self) -> list[TextLine]:
        if not self.is_empty:
            return []
        tips: list[TextLine] = [
            [(f"  {command:<12}", f"bold {ACCENT}"), (meaning, "")] for command, meaning in _FIRST_STEPS
        ]
        margin: list[TextLine] = [[]] if self.size.height > len(tips) + 2 else []
        return [*margin, *tips, [], [("  Any command also answers an open question, with its default.", MUTED)]]
