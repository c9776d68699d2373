"""The view of SWEEP. Its cursor is the run in view."""

import math

from rich.text import Text

from interopt.render import sweep
from interopt.render.spans import TextLine
from interopt.session.exporting import Drawable
from interopt.session.pictures import NO_SWEEP, SweepPlot
from interopt.tui.inspector import Inspector
from interopt.tui.views.pictures import SmallPlotsView
from interopt.tui.views.view import CURSOR_MOVES


class SweepView(SmallPlotsView):
    KEYS = (("← →", "value"), ("↑ ↓", "scroll"), ("Esc", "back"))
    HINT = "← → pick a value, and every view shows its run."

    def __init__(self, inspector: Inspector) -> None:
        super().__init__()
        self._inspector = inspector
        self._plot = NO_SWEEP

    def figure(self) -> Drawable | None:
        return self._plot

    def show(self, plot: SweepPlot) -> None:
        self._top *= len(plot.curves) == len(self._plot.curves)
        self._plot, self.border_title = plot, Text(sweep.title(plot))
        self.redraw()

    def press(self, key: str) -> bool:
        plot = self._plot
        if key not in (*CURSOR_MOVES, "home", "end") or not plot.runs:
            return super().press(key)
        last = len(plot.runs) - 1
        move = CURSOR_MOVES.get(key) or (last if key == "end" else -last)
        # Keys may come faster than the pictures that answer them.
        picked = self._inspector.look.run
        here = plot.runs.index(picked) if picked in plot.runs else last if plot.here is None else plot.here
        place = min(max(here + (move if plot.values[0] <= plot.values[-1] else -move), 0), last)
        self._inspector.pick_run(plot.runs[place])
        return True

    def band(self, chosen: slice, across: int, height: int) -> list[TextLine]:
        return sweep.side_by_side(self._plot, self._plot.curves[chosen], across, self.size.width, height)

    def lines(self) -> list[TextLine]:
        """As few plots across as let all be seen, since plots above one another share their marks."""
        count, (width, height) = len(self._plot.curves), self.size
        key = sweep.key(self._plot, width)
        rows = max((height - len(key)) // sweep.LOWEST, 1)
        return self.plots(count, max(min(math.ceil(count / rows), width // sweep.NARROWEST), 1), key)
