"""Which picture stands beside the transcript, and how much room it gets."""

from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numpy as np

from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.displays import (
    DataPreview,
    Definitions,
    Display,
    Echo,
    Grid,
    HistoryTable,
    Inspection,
    Message,
    Plot,
    RunList,
    Status,
    Tone,
)
from interopt.session.pictures import FamilyMap, FamilyPlot, FitPlot, Map, Picture, Profiles, Redrawn, Search, SweepPlot
from interopt.tui.inspector import Inspector
from interopt.tui.views.absent import AbsentView
from interopt.tui.views.data import DataView
from interopt.tui.views.plots import PlotView, ProgressView
from interopt.tui.views.runs import RunsView
from interopt.tui.views.search import SearchView
from interopt.tui.views.table import TableView
from interopt.tui.views.view import View
from interopt.tui.views.welcome import Welcome
from interopt.tui.widgets.tabs import Tab

V = TypeVar("V", bound=View)
_DRAWING_LINES = {Tab.MAP: "CONTOUR", Tab.SLICES: "SLICE", Tab.FIT: "PLOT FIT", Tab.SWEEP: "PLOT SWEEP"}
_TABS: dict[type, Tab] = {
    Map: Tab.MAP,
    FitPlot: Tab.FIT,
    SweepPlot: Tab.SWEEP,
    FamilyPlot: Tab.FAMILY,
    FamilyMap: Tab.FAMILY,
}


class Panes:
    """The views, and which of them is shown."""

    def __init__(self, welcome: Welcome | None, inspector: Inspector) -> None:
        self._inspector = inspector
        self.welcome = welcome
        self.progress, self.search, self.plot = ProgressView(inspector), SearchView(), PlotView()
        self.table, self.runs, self.data = TableView(inspector), RunsView(inspector), DataView()
        self._absent = AbsentView()
        self._pictures: dict[type[View], View] = {}
        self.view: View = welcome or self.progress
        # The view that others return to: the run's progress, or a picture that follows the run.
        self.home_view: View = self.progress
        self.home_tab = Tab.PROGRESS
        # How far the latest picture reaches along each of its variables.
        self._spans: dict[str, float] = {}
        self.status: Status | None = None
        # A page of text takes the room of the picture, where the two do not fit side by side.
        self.shows_text_page = False
        # Until the next command, a plot that came with a page of text shares the room with it.
        self.shares_with_text = False
        # Whether the latest command has drawn a picture, or drawn one again.
        self.has_drawn = False

    def __iter__(self) -> Iterator[View]:
        fixed = (self.welcome, self.progress, self.search, self.plot, self.table, self.runs, self.data)
        return filter(None, (*fixed, self._absent, *self._pictures.values()))

    def view_to_show(self) -> View:
        """The current view, or a remark in its place if it is a picture that cannot follow to the point shown."""
        shown, status = self._inspector.shown, self.status
        if (
            self.view is not self.home_view
            or self.view is self.progress
            or status is None
            or self.home_tab is Tab.SWEEP
        ):
            return self.view
        is_other = shown.look.run and (shown.names, shown.is_fit) != (status.names, status.is_fit)
        if is_other and not (self.home_tab is Tab.FAMILY and shown.has_open_picture):
            self._absent.show(f"Run {shown.run} is of another problem than this picture. Progress and Table show it.")
        elif shown.x is None:
            self._absent.show("With so many variables, x is not stored this far back. Progress and Table show f.")
        else:
            return self.view
        return self._absent

    @property
    def tab(self) -> Tab | None:
        """The tab that the current view stands under."""
        if self.view is self.home_view and self.view is not self.progress:
            return self.home_tab
        tabs = {self.progress: Tab.PROGRESS, self.plot: Tab.PROGRESS, self.table: Tab.TABLE, self.runs: Tab.RUNS}
        return Tab.FIT if self.view is self.data else tabs.get(self.view)

    @property
    def usable_tabs(self) -> list[Tab]:
        size = len(self._inspector.shown.names)
        unusable = {Tab.MAP: size < 2, Tab.SLICES: not size, Tab.TABLE: not size, Tab.FIT: self.data.table is None}
        unusable[Tab.SWEEP] = not self._inspector.shown.has_sweep
        unusable[Tab.FAMILY] = not (self._inspector.shown.family_line or self.tab is Tab.FAMILY)
        return [tab for tab in Tab if not unusable.get(tab)]

    def span_of(self, name: str) -> float | None:
        """How much of a variable's range the view shows, if it shows any."""
        return self._spans.get(name) if self.tab in (Tab.MAP, Tab.SLICES) else None

    def pick(self, tab: Tab) -> str | None:
        """Show a tab's view if it is at hand. Otherwise returns the line that draws it."""
        shown = self._inspector.shown
        if tab is Tab.PROGRESS:
            self.home_view = self.progress
            self._open(self.progress)
        elif tab is Tab.RUNS:
            self._open(self.runs)
        elif tab is self.home_tab and self.home_view is not self.progress:
            self._open(self.home_view)
        elif tab is Tab.FIT and self.data.table and not (self.status and self.status.is_fit):
            self._open(self.data)
        elif tab is Tab.FAMILY:
            return shown.family_line
        elif tab is Tab.TABLE:
            return f"TABLE,{shown.run}" if shown.look.run else "TABLE"
        else:
            return _DRAWING_LINES[tab]
        return None

    def picture(self, kind: type[V], *arguments: Any) -> V:
        """The view of this kind, which is made on first use."""
        if kind not in self._pictures:
            self._pictures[kind] = kind(*arguments)
        return cast("V", self._pictures[kind])

    @property
    def layout(self) -> str:
        """The name of the stylesheet's class for the current arrangement."""
        if self.view is self.welcome:
            return "welcome"
        if self.shows_text_page:
            return "text"
        if self.view in (self.search, self.data):
            return "search" if self.view is self.search else "data"
        return "small" if self.view is self.progress else "shared" if self.shares_with_text else "large"

    def back(self) -> bool:
        """Leave the page, or else the picture. False if there is nothing to leave."""
        if self.shows_text_page and self.view is not self.progress:
            self.shows_text_page = False
            return True
        could = self.shows_text_page or self.view not in (self.progress, self.welcome)
        if could:
            self.home_view = self.progress if self.view is self.home_view else self.home_view
            self.view, self.shows_text_page = self.home_view, False
        return could

    def take(self, event: Display | Prompt) -> bool:
        """Pass an event to the view that shows it. True if it belongs in the transcript instead."""
        self.has_drawn = isinstance(event, Redrawn) or (self.has_drawn and not isinstance(event, Echo))
        if isinstance(event, Prompt):
            self.home_view.on_request_done()
            if self.view is self.search and event.asks is Asks.COMMAND:
                self.view = self.home_view
        elif isinstance(event, Status):
            self._take_status(event)
        elif isinstance(event, Inspection):
            self._inspector.shown = event
        elif isinstance(event, RunList):
            self.runs.show(event)
        elif isinstance(event, DataPreview):
            self.data.show(event.table)
            if event.opens and event.table:
                self._open(self.data)
            elif self.view is self.data and not event.table:
                self.view = self.home_view
        elif isinstance(event, Redrawn):
            self._take_redrawn(event)
        elif isinstance(event, Picture):
            self.home_view = self._showing(event, is_new=True)
            self._open(self.home_view, keeps_page=self.shows_text_page and isinstance(event, SweepPlot))
        elif isinstance(event, Search):
            self.search.show(event)
            self._open(self.search)
        elif isinstance(event, Plot):
            self.plot.show(event)
            if self.shows_text_page and self.home_tab is Tab.MAP:
                # It came with a ranking of new runs, which the map is to show when it is next opened.
                self.home_view = self.progress
            self._open(self.plot, keeps_page=self.shows_text_page)
        elif isinstance(event, HistoryTable):
            self.table.show(event)
            self._open(self.table)
        else:
            self._take_text(event)
            return True
        return False

    def _open(self, view: View, *, keeps_page: bool = False) -> None:
        self.view, self.shows_text_page, self.shares_with_text = view, False, keeps_page
        self.has_drawn = True

    def _take_status(self, status: Status) -> None:
        is_new_run = self.status is not None and status.history is not self.status.history
        if is_new_run:
            self.runs.ticked.clear()
        is_stale = (status.is_running or is_new_run) and self.view is not self.runs
        if is_stale or (self.view is self.welcome and status.names):
            self.view = self.home_view
        self.shows_text_page &= not status.is_running
        self.status = status

    def _take_redrawn(self, event: Redrawn) -> None:
        if event.picture is None:
            self.view, self.home_view = self.progress if self.view is self.home_view else self.view, self.progress
        elif event.opens:
            self.home_view = self._showing(event.picture, is_new=True)
            self._open(self.home_view)
        elif self.home_view is not self.progress:
            self._showing(event.picture, is_new=False)
            # The table of errors that ends a fit must not hide the fit itself.
            self.shows_text_page &= not isinstance(event.picture, FitPlot)

    def _showing(self, picture: Picture, *, is_new: bool) -> View:
        from interopt.tui.views.contour import MapView
        from interopt.tui.views.families import FamilyView
        from interopt.tui.views.fit import FitView
        from interopt.tui.views.pictures import ProfilesView, SlicesView, SliceView
        from interopt.tui.views.sweep import SweepView

        self.home_tab = _TABS.get(type(picture), Tab.SLICES)
        if isinstance(picture, Map):
            self._spans = dict(zip(picture.names, (float(np.ptp(picture.xs)), float(np.ptp(picture.ys))), strict=True))
            self.picture(MapView).show(picture, is_new=is_new)
            return self.picture(MapView)
        if isinstance(picture, FitPlot):
            self.picture(FitView).show(picture)
            return self.picture(FitView)
        if isinstance(picture, FamilyPlot | FamilyMap):
            self.picture(FamilyView).show(picture)
            return self.picture(FamilyView)
        if isinstance(picture, SweepPlot):
            self.picture(SweepView, self._inspector).show(picture)
            return self.picture(SweepView)
        if isinstance(picture, Profiles):
            self._spans = {each.name: float(np.ptp(each.xs)) for each in picture.curves}
            self.picture(ProfilesView).show(picture)
            return self.picture(ProfilesView)
        self._spans = {each.name: float(np.ptp(each.xs)) for each in picture.slices}
        if len(picture.slices) == 1:
            self.picture(SliceView).show(picture.slices[0])
            return self.picture(SliceView)
        self.picture(SlicesView).show(picture)
        return self.picture(SlicesView)

    def _take_text(self, display: Display) -> None:
        is_error = isinstance(display, Message) and display.tone is Tone.ERROR
        if isinstance(display, Echo):
            self.shows_text_page = self.shares_with_text = False
        elif self.welcome and self.view is self.welcome and isinstance(display, Message) and is_error:
            self.welcome.show_error(display)
        elif isinstance(display, Definitions) or (isinstance(display, Grid) and display.heading):
            self.shows_text_page, self.view = True, self.view if self.view is self.search else self.home_view
        elif self.view is self.welcome:
            self.view = self.progress
