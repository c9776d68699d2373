"""The screen: it shows what the session sends, and turns keys into the lines that the session reads."""

import time
from collections import deque

from textual import events
from textual.app import ComposeResult
from textual.containers import Container, Horizontal
from textual.message import Message as Event
from textual.screen import Screen

from interopt.engine.evaluation.interrupts import Interrupts, Paused
from interopt.render.spans import ACCENT, MUTED, YELLOW
from interopt.render.text import wrapped
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.displays import NOW, Display, Message, Tone
from interopt.session.viewer import Viewer
from interopt.tui import tour
from interopt.tui.bridge import ScreenPort
from interopt.tui.guidance import QUIT, keys_at, typing_hint
from interopt.tui.inspector import Inspector
from interopt.tui.keyboard import Keyboard
from interopt.tui.panes import Panes
from interopt.tui.views.view import Picked
from interopt.tui.views.welcome import Welcome
from interopt.tui.widgets import bars
from interopt.tui.widgets.bars import Keys
from interopt.tui.widgets.prompt_line import PromptLine
from interopt.tui.widgets.strips import Lines
from interopt.tui.widgets.tabs import VIEW_TABS, Tab, Tabs
from interopt.tui.widgets.timeline import Timeline
from interopt.tui.widgets.transcript import Transcript
from interopt.tui.widgets.variables import VariablesPane

_NARROWEST_SIDE_BY_SIDE = 120
# The most of the room that the variables take: beside or under a picture, and alone.
_VARIABLES_SHARE = {"variables": 0.8, "nudging": 0.35, "wide": 0.45}
_BAR_LINES = 4
_SPINNER, _SPINS_A_SECOND = "⠋⠙⠸⠴⠦⠇", 4


class _Frame(Container):
    # Textual draws every widget in each frame, unless it is told that there is nothing to see behind the children.
    BLANK = True


class Workspace(Screen[None]):
    BLANK = True

    class Ready(Event):
        """Posted once the screen can take displays."""

    def __init__(self, port: ScreenPort, interrupts: Interrupts, viewer: Viewer, welcome: Welcome | None) -> None:
        super().__init__()
        self._port = port
        self._interrupts = interrupts
        self.transcript = Transcript()
        self.inspector = Inspector(
            viewer,
            port,
            is_asked=lambda: self.question is not None,
            enter=self.enter,
            notify=self.set_notice,
            collect=lambda: self.receive(port.take_events()),
        )
        self.panes = Panes(welcome, self.inspector)
        self.tabs, self.timeline = Tabs(self.pick_tab), Timeline(self.inspector)
        self.variables = VariablesPane(self.inspector, lambda: self.give_keys_to_variables(True), self.panes.span_of)
        self.line = PromptLine(Keyboard(self).take, self.enter)
        # The open question; None while the session is at work.
        self.question: Prompt | None = None
        self.last_question: Prompt | None = None
        self._typed_ahead: deque[str] = deque()
        self._busy_since = time.monotonic()
        self._notice = ""
        # What was typed at the welcome screen, to be offered again if it is refused.
        self._typed_problem = ""
        self._last_tab = Tab.PROGRESS
        # While the session draws a tab's view, how often Shift+Tab has been pressed since; otherwise None.
        self._tabs_ahead: int | None = None
        self._label_length = 0
        self._tour: tour.Tour | None = None
        self._bars = {name: Lines(name) for name in ("title", "tour", "hint", "question", "footer")}

    def compose(self) -> ComposeResult:
        self.set_classes(self._classes_wanted)
        yield self._bars["title"]
        with _Frame(id="body"):
            with _Frame(id="side"):
                yield self.tabs
                yield self.panes.view
                yield self.timeline
            yield self.transcript
            yield self.variables
        yield self._bars["tour"]
        yield self._bars["hint"]
        with Horizontal(id="entry"):
            yield self._bars["question"]
            yield self.line
        yield self._bars["footer"]

    def on_mount(self) -> None:
        self.line.focus()
        self.rearrange()
        self.post_message(self.Ready())

    def on_resize(self) -> None:
        self.rearrange()

    @property
    def _is_wide(self) -> bool:
        return self.app.size.width >= _NARROWEST_SIDE_BY_SIDE and self.panes.view is not self.panes.welcome

    def begin_tour(self) -> None:
        self._tour = tour.Tour()
        for line in tour.OPENING:
            self.enter(line)

    def receive(self, events: list[Display | Prompt]) -> None:
        if not events:
            return
        for_transcript: list[Display] = []
        panes = self.panes
        for event in events:
            if self._tour:
                self._tour.see(event)
            if panes.take(event) and not isinstance(event, Prompt):
                for_transcript.append(event)
            if isinstance(event, Prompt):
                self.question = self.last_question = event
            elif isinstance(event, Message) and event.tone is Tone.ERROR:
                self._on_refusal(event)
        if (self.question and not self.inspector.is_ready) or not self.inspector.shown.names:
            self.variables.has_keys = False
        if for_transcript:
            self.transcript.add(for_transcript, from_top=panes.shows_text_page)
        is_answered = any(isinstance(event, Prompt) for event in events)
        if is_answered and self._is_reply_squeezed:
            panes.shows_text_page = True
        if self.question and self._typed_ahead:
            self.enter(self._typed_ahead.popleft())
        self.rearrange()
        if is_answered:
            if panes.has_drawn:
                self.inspector.catch_up()
            if panes.view is panes.runs:
                self.inspector.list_runs()
            ahead, self._tabs_ahead = self._tabs_ahead, None
            for _ in range(ahead or 0):
                self.next_tab()

    @property
    def _is_reply_squeezed(self) -> bool:
        """Whether a reply in words alone, as of WHY, does not fit under the picture of a narrow screen."""
        panes = self.panes
        return not (self._is_wide or panes.has_drawn) and panes.layout == "large" and self.transcript.cuts_reply

    def _on_refusal(self, message: Message) -> None:
        if self.panes.view is self.panes.welcome and not self.line.value:
            self.line.offer(self._typed_problem)
        elif self._layout == "nudging":
            # The transcript is out of view.
            self._notice = message.text

    @property
    def _layout(self) -> str:
        """The stylesheet's class for the arrangement of a narrow screen."""
        panes = self.panes
        if self.variables.has_keys and not self._is_wide:
            return "nudging" if panes.view is panes.home_view and panes.view is not panes.progress else "variables"
        return panes.layout

    @property
    def _classes_wanted(self) -> set[str]:
        """Changing them restyles every widget, so a wide screen has none that it does not need."""
        touring = {"touring"} if self._tour else set()
        if self._is_wide:
            return {"wide", *touring}
        is_away = self._layout == "small" and self.inspector.look != NOW
        return {"narrow", self._layout, *["away"] * is_away, *touring}

    def rearrange(self) -> None:
        """Show the current view in its layout. A view is mounted when it is first wanted, which keeps the start
        quick.
        """
        panes = self.panes
        self._port.shows_picture = panes.home_view is not panes.progress
        self._tour = None if self._tour is None or self._tour.is_over else self._tour
        view = panes.view_to_show()
        if view.parent is None:
            self.query_one("#side").mount(view, before=self.timeline)
        for each in panes:
            if each.parent is not None and each.has_class("hidden") == (each is view):
                each.set_class(each is not view, "hidden")
        layout, is_wide, classes = self._layout, self._is_wide, self._classes_wanted
        if classes != self.classes:
            self.set_classes(classes)
            self.call_after_refresh(self.update_bars)
        panes.view.follow(self.inspector.shown)
        is_in_view = is_wide or layout not in ("text", "variables")
        chosen = (panes.tab if is_in_view else None, Tab.VARIABLES if self.variables.has_keys else None)
        self.tabs.redraw(chosen, panes.usable_tabs, is_wide=is_wide)
        self.timeline.is_wide = is_wide
        self.timeline.redraw()
        self.variables.redraw()
        share = _VARIABLES_SHARE.get(layout, _VARIABLES_SHARE["wide"])
        self.variables.fit_into(int((self.app.size.height - _BAR_LINES) * share))
        self.update_bars()

    def pick_tab(self, tab: Tab) -> None:
        if tab is Tab.VARIABLES:
            self.give_keys_to_variables(not self.variables.has_keys)
            return
        if self.is_at_search:
            self.set_notice("Take a step first, or leave the line search with Q.")
            return
        self._last_tab, self.variables.has_keys = tab, False
        if line := self.panes.pick(tab):
            self._tabs_ahead = 0
            self.enter(line)
        elif tab is Tab.RUNS:
            self.inspector.list_runs()
        self.rearrange()

    def next_tab(self) -> None:
        if self._tabs_ahead is not None:
            self._tabs_ahead += 1
            return
        # A picture that was declined, as a costly one may be, must not bar the way to those after it.
        is_declined = self.question is not None and self.question.asks is Asks.ANSWER
        place = VIEW_TABS.index(self._last_tab if is_declined else self.panes.tab or self._last_tab) + 1
        tab = next(tab for tab in (VIEW_TABS * 2)[place:] if tab in self.panes.usable_tabs)
        if is_declined and not self.inspector.is_ready:
            self._answer(Paused())
        self.pick_tab(tab)

    def give_keys_to_variables(self, has_keys: bool) -> None:
        self.variables.has_keys = has_keys and bool(self.inspector.shown.names) and not self.is_at_search
        self.rearrange()

    def set_notice(self, text: str) -> None:
        """Put a remark in the hint's place, until the next key."""
        if text != self._notice:
            self._notice = text
            self.update_bars()

    def enter(self, line: str) -> None:
        """Send a line, or keep it for the next question if the session is at work."""
        if self.question is None:
            self._typed_ahead.append(line)
            return
        if self.panes.view is self.panes.welcome and line.strip():
            self._typed_problem, line = line * (not line.startswith("LOAD ")), Welcome.line_for(line)
        elif self.question.asks is Asks.SEARCH_KEY:
            line = self.panes.search.line_for(line.strip()) or line
        elif self.question.asks is not Asks.COMMAND:
            # The answer may be another start than the one that was nudged.
            self.inspector.drop_nudges()
        self._answer(line)

    def on_picked(self, message: Picked) -> None:
        self.enter(message.line)

    def on_click(self, event: events.Click) -> None:
        if event.widget is self.panes.view and self._is_wide and self.variables.has_keys:
            self.give_keys_to_variables(False)

    def on_input_changed(self) -> None:
        if self.panes.welcome and self.panes.view is self.panes.welcome:
            self.panes.welcome.search(self.line.typed)
        self.update_bars()

    def _answer(self, reply: str | BaseException) -> None:
        self.question, self._busy_since = None, time.monotonic()
        # A line that was typed ahead may be done with before the screen is next arranged.
        self._port.shows_picture = self.panes.home_view is not self.panes.progress
        self._port.picture_in_view = self.panes.view_to_show().figure()
        self._port.reply(reply)

    def escape(self) -> None:
        """Esc and Ctrl+C: pause what runs, or else back out by one level."""
        panes = self.panes
        if self.question is None:
            self._typed_ahead.clear()
            self._interrupts.requested = True
        elif self.line.value:
            self.line.put("")
        elif self.inspector.look.moves:
            self.inspector.drop_nudges()
        elif self.variables.has_keys:
            self.variables.has_keys = False
        elif self.inspector.look != NOW and self.inspector.is_ready and not self.is_view_hidden:
            self.inspector.pick_run(0)
        elif self.question.asks is not Asks.COMMAND and not (panes.shows_text_page and panes.view is panes.search):
            self._answer("Q" if self.question.asks is Asks.SEARCH_KEY else Paused())
        elif not panes.back():
            self._notice = "The tour is over." if self._tour else "Nothing is running. Ctrl+Q, or END JOB, leaves."
            self._tour = None
        self.rearrange()

    @property
    def is_view_hidden(self) -> bool:
        return self.panes.shows_text_page and not self._is_wide

    @property
    def is_at_search(self) -> bool:
        """Whether the line-search display has the keys. It keeps them while the session works on a P or a D."""
        question = self.last_question
        return self.panes.view is self.panes.search and question is not None and question.asks is Asks.SEARCH_KEY

    def update_bars(self) -> None:
        width, status = self.app.size.width, self.panes.status
        is_busy = self.question is None and time.monotonic() - self._busy_since > 0.15
        label = self._label(is_busy)
        self._bars["title"].show([bars.title_line(status, self.inspector.shown, width)])
        self._bars["tour"].show(self._tour.lines(width - 2) if self._tour else [])
        style = YELLOW if self._notice or self.inspector.look != NOW else MUTED
        self._bars["hint"].show([[(line, style)] for line in wrapped(self._hint(is_busy), width - 2)])
        self._bars["question"].show([[(label, f"bold {ACCENT}")]])
        if len(label) != self._label_length:
            self._label_length, self._bars["question"].styles.width = len(label), len(label) + 1
        self._bars["footer"].show([bars.footer_line(self._keys(is_busy), width)])

    def _label(self, is_busy: bool) -> str:
        if is_busy:
            return _SPINNER[int(time.monotonic() * _SPINS_A_SECOND) % len(_SPINNER)]
        question = self.question or self.last_question
        return "PROBLEM?" if self.panes.view is self.panes.welcome else question.text if question else ""

    def _hint(self, is_busy: bool) -> str:
        question, panes = self.question or self.last_question, self.panes
        if is_busy and self._interrupts.requested:
            return "Pausing…"
        if is_busy:
            task = f" on {panes.status.task}" if panes.status and panes.status.task else ""
            return (
                f"Working{task}, {time.monotonic() - self._busy_since:.0f} s. Esc or Ctrl+C pauses, and loses nothing."
            )
        if self._notice or question is None:
            return self._notice
        if panes.view is not panes.welcome and (hint := typing_hint(self.line.value, question)):
            return hint
        if self.is_view_hidden and question.asks is Asks.COMMAND and panes.view is not panes.progress:
            more = "There is more: PgDn and PgUp scroll. " * self.transcript.has_more_below
            return f"{more}Esc brings the picture back."
        if self.inspector.is_ready and (hint := self.inspector.hint()):
            return hint
        if self.variables.has_keys:
            return self.variables.hint()
        if panes.shows_text_page and self.transcript.has_more_below:
            return "There is more: PgDn and PgUp scroll."
        is_in_view = self.is_at_search or (question.asks is Asks.COMMAND and panes.view is not panes.search)
        return (is_in_view and not panes.shows_text_page and panes.view.hint()) or question.hint

    def _keys(self, is_busy: bool) -> Keys:
        question, panes = self.question or self.last_question, self.panes
        if is_busy or question is None:
            return (("Esc", "pause"), QUIT)
        if self.is_at_search or panes.view is panes.welcome:
            return panes.view.KEYS
        if self.variables.has_keys:
            return (*self.variables.KEYS, QUIT)
        own_keys = panes.view_to_show().KEYS if not self.is_view_hidden else ()
        return keys_at(question, own_keys, has_iterations=bool(self.inspector.shown.last_iteration))
