"""Convergence plots: the one that follows a run, and the one that PLOT opens."""

from interopt.render.chart import Chart
from interopt.render.plots import PlotPicture, prefers_logarithm
from interopt.render.spans import ACCENT, MUTED, TextLine
from interopt.session.displays import Curve, Plot, Status
from interopt.tui.views.view import ChartView

_FIRST_STEPS = (
    ("SOLVE", "go to the end, and get a verdict"),
    ("STEP", "do one iteration"),
    ("GO 1,1", "pick a line-search step yourself"),
    ("CONDITION", "change the method, even mid-run"),
    ("CONTOUR", "map the function; SLICE plots it"),
    ("COMPARE", "race methods, as in COMPARE BFGS, POWELL"),
    ("HELP", "list every command"),
)


class PlotView(ChartView):
    KEYS = (("← →", "cursor"), ("T", "log scale"), ("Esc", "back"))
    HINT = "The cursor reads each curve. Move it with ← → or the mouse. Commands work too."

    def __init__(self) -> None:
        super().__init__()
        self.is_logarithmic = False
        self._plot: Plot | None = None
        self._picture: PlotPicture | None = None

    def show(self, plot: Plot) -> None:
        self._plot, self.is_logarithmic = plot, prefers_logarithm(plot)
        self.cursor = max(float(curve.positions[-1]) for curve in plot.curves)
        self.redraw()

    def press(self, key: str) -> bool:
        if key.lower() != "t":
            return super().press(key)
        self.is_logarithmic = not self.is_logarithmic
        self.redraw()
        return True

    def draw(self) -> Chart | None:
        if self._plot is None:
            return None
        legend = min(len(self._plot.curves), self.size.height // 2)
        self._picture = PlotPicture(self._plot, self.is_logarithmic, self.size.width, self.size.height - legend)
        self.border_title = (
            f"f against {self._plot.axis}{', last 30' * self._plot.is_recent} · {self._picture.scale.lower()}"
        )
        return self._picture.chart

    def caption(self) -> list[TextLine]:
        return self._picture.legend(self.cursor) if self._picture else []


class ProgressView(ChartView):
    def __init__(self) -> None:
        super().__init__()
        self._status: Status | None = None

    @property
    def is_empty(self) -> bool:
        return self._status is None or not self._status.iteration

    def show(self, status: Status) -> None:
        before, self._status = self._status, status
        if before is None or (before.history, before.row) != (status.history, status.row):
            self.redraw()

    def draw(self) -> Chart | None:
        status = self._status
        if status is None or status.history is None or self.is_empty:
            self.border_title = "What to type"
            return None
        values = status.history.column("f", 0, status.iteration + 1)
        plot = Plot("iterations", [Curve(status.run, "", status.history.column("iteration", 0, len(values)), values)])
        picture = PlotPicture(plot, prefers_logarithm(plot), self.size.width, self.size.height)
        self.border_title = f"Run {status.run}: f against iterations · {picture.scale.lower()}"
        return picture.chart

    def caption(self) -> list[TextLine]:
        if not self.is_empty:
            return []
        tips: list[TextLine] = [
            [(f"  {command:<12}", f"bold {ACCENT}"), (meaning, "")] for command, meaning in _FIRST_STEPS
        ]
        return [[], *tips, [], [("  Any command also answers an open question, with its default.", MUTED)]]
