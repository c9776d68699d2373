"""The job's runs, as a list to pick from."""

from textual import events
from textual.strip import Strip

from interopt.methods.verdict import Outcome
from interopt.render.spans import CURSOR, FAINT, GREEN, MUTED, YELLOW, TextLine, colour_of_run
from interopt.render.variables import figure, fitted
from interopt.session.displays import Inspection, RunList
from interopt.tui.inspector import Inspector
from interopt.tui.views.view import View
from interopt.tui.widgets.strips import strip_of

_TICK_BOX = range(3)


class RunsView(View):
    KEYS = (
        ("↑ ↓", "look at"),
        ("Enter", "go on from"),
        ("Space", "tick"),
        ("F5", "plot"),
        ("F7", "map"),
        ("Esc", "back"),
    )
    HINT = "Every view shows the run that you pick. F5 and F7 draw the ticked ones."

    def __init__(self, inspector: Inspector) -> None:
        super().__init__()
        self._inspector = inspector
        self._runs = RunList(()).runs
        self.ticked: set[int] = set()
        self._marked = self._top = 0
        self.border_title = "Runs"

    def show(self, listed: RunList) -> None:
        self._runs = listed.runs
        self.ticked &= set(range(1, len(self._runs) + 1))
        self.follow(self._inspector.shown)

    def follow(self, shown: Inspection) -> None:
        self._marked, page = shown.run or len(self._runs) + 1, self._page
        self._top = max(min(max(self._top, self._marked - page), self._marked - 1, len(self._runs) - page), 0)
        count = len(self._runs)
        self.border_subtitle = f"{self._top + 1} to {min(self._top + page, count)} of {count}" if count > page else ""
        self.refresh()

    def on_resize(self) -> None:
        self.follow(self._inspector.shown)

    def press(self, key: str) -> bool:
        page, everything = self._page, len(self._runs)
        move = {"up": -1, "down": 1, "pageup": -page, "pagedown": page, "home": -everything, "end": everything}.get(key)
        if move is not None:
            self._pick(self._marked + move)
        elif key == "space" and self._marked <= everything:
            self.ticked ^= {self._marked}
            self.refresh()
        return move is not None or key == "space"

    def on_click(self, event: events.Click) -> None:
        place = event.get_content_offset(self)
        if place and place.y and self._top + place.y <= len(self._runs):
            self.ticked ^= {self._top + place.y} if place.x in _TICK_BOX else set()
            self._pick(self._top + place.y)
            self.refresh()

    def on_mouse_scroll_up(self) -> None:
        self.press("up")

    def on_mouse_scroll_down(self) -> None:
        self.press("down")

    def render_line(self, y: int) -> Strip:
        if not self._runs:
            return strip_of([(" No run has begun yet.", MUTED)] * (y == 0), self)
        if y == 0:
            heading = f"{'run':>7}  {'method':<13}{'outcome':<10}{'f':>14}{'iter.':>8}{'eval.':>9}"
            return strip_of([(heading, MUTED)], self)
        return strip_of(self._line(self._top + y) if self._top + y <= len(self._runs) else [], self)

    @property
    def _page(self) -> int:
        return max(self.size.height - 1, 1)

    def _pick(self, number: int) -> None:
        if self._runs:
            number = min(max(number, 1), len(self._runs))
            self._inspector.pick_run(0 if self._runs[number - 1].is_current else number)

    def _line(self, number: int) -> TextLine:
        run, is_marked = self._runs[number - 1], number == self._marked
        weight = "bold" * is_marked
        return [
            ("▸" if is_marked else " ", CURSOR),
            ("■", YELLOW) if number in self.ticked else ("□", FAINT),
            (f"{number:>5}  ", f"bold {colour_of_run(number)}"),
            (fitted(run.method, 12) + " ", CURSOR if is_marked else ""),
            (f"{run.outcome:<10}", f"{weight} {GREEN if run.outcome == Outcome.MINIMUM else YELLOW}"),
            (f"{figure(run.row.f, 13, 8):>14}{run.row.iteration:>8}{run.row.evaluations:>9}", weight),
            ("  current" * run.is_current, MUTED),
        ]
