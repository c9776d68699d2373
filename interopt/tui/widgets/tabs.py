"""The row of tabs above the view."""

from collections.abc import Callable, Collection
from enum import StrEnum

from textual import events

from interopt.render.spans import ACCENT, FAINT, TextLine
from interopt.tui.widgets.strips import Lines


class Tab(StrEnum):
    PROGRESS = "Progress"
    MAP = "Map"
    SLICES = "Slices"
    FIT = "Fit"
    FAMILY = "Family"
    SWEEP = "Sweep"
    TABLE = "Table"
    RUNS = "Runs"
    # Only on a narrow screen, where the pane is not always in view.
    VARIABLES = "Variables"


VIEW_TABS = tuple(tab for tab in Tab if tab is not Tab.VARIABLES)
# These take no room until the job has something for them.
_OPTIONAL_TABS = (Tab.FAMILY, Tab.SWEEP)


class Tabs(Lines):
    def __init__(self, pick: Callable[[Tab], None]) -> None:
        super().__init__("tabs")
        self._pick = pick
        self.cells: dict[Tab, range] = {}

    def redraw(self, chosen: Collection[Tab | None], usable: Collection[Tab], *, is_wide: bool) -> None:
        line: TextLine = []
        self.cells, used = {}, 0
        for tab in VIEW_TABS if is_wide else Tab:
            if tab in _OPTIONAL_TABS and tab not in usable:
                continue
            gap = "  │  " if tab is Tab.VARIABLES else " "
            style = f"bold reverse {ACCENT}" if tab in chosen else "" if tab in usable else f"{FAINT} italic"
            line += [(gap, FAINT), (f" {tab} ", style)]
            self.cells[tab] = range(used + len(gap), used + len(gap) + len(tab) + 2)
            used = self.cells[tab].stop
        self.show([line])

    def on_click(self, event: events.Click) -> None:
        for tab, cells in self.cells.items():
            if event.x in cells:
                self._pick(tab)
