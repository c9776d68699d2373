"""The screen: it shows what the session sends, and turns keys into the lines that the session reads."""

import time
from collections import deque

from textual import events
from textual.app import ComposeResult
from textual.containers import Container, Horizontal
from textual.message import Message as Event
from textual.screen import Screen

from interopt.engine.evaluation.interrupts import Interrupts, Paused
from interopt.problems.numbers import is_number, to_float
from interopt.render.spans import ACCENT, MUTED
from interopt.render.text import wrapped
from interopt.session.commands.manual import help_on
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.displays import Display, Echo, Message, Tone
from interopt.tui import tour
from interopt.tui.bridge import ScreenPort
from interopt.tui.guidance import QUIT, SHORTCUTS, keys_at, typing_hint
from interopt.tui.panes import Panes
from interopt.tui.views.view import Picked
from interopt.tui.views.welcome import Welcome
from interopt.tui.widgets import bars
from interopt.tui.widgets.bars import Keys
from interopt.tui.widgets.prompt_line import PromptLine
from interopt.tui.widgets.strips import Lines
from interopt.tui.widgets.transcript import Transcript

_NARROWEST_SIDE_BY_SIDE = 120
_SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏"


class Workspace(Screen[None]):
    class Ready(Event):
        """Posted once the screen can take displays."""

    def __init__(self, port: ScreenPort, interrupts: Interrupts, welcome: Welcome | None) -> None:
        super().__init__()
        self._port = port
        self._interrupts = interrupts
        self.transcript = Transcript()
        self.panes = Panes(welcome)
        self.line = PromptLine(self._on_key_first, self.enter)
        # The open question; None while the session is at work.
        self.question: Prompt | None = None
        self._last_question: Prompt | None = None
        self._typed_ahead: deque[str] = deque()
        self._busy_since = time.monotonic()
        self._last_key = self._notice = ""
        self._label_length = 0
        self._tour: tour.Tour | None = None
        self._bars = {name: Lines(name) for name in ("title", "status", "tour", "hint", "question", "footer")}

    def compose(self) -> ComposeResult:
        yield self._bars["title"]
        with Container(id="body"):
            yield self.transcript
            with Container(id="side"):
                yield self.panes.view
                yield self._bars["status"]
        yield self._bars["tour"]
        yield self._bars["hint"]
        with Horizontal(id="entry"):
            yield self._bars["question"]
            yield self.line
        yield self._bars["footer"]

    def on_mount(self) -> None:
        self.line.focus()
        self._arrange()
        self.post_message(self.Ready())

    def on_resize(self) -> None:
        is_wide = self.size.width >= _NARROWEST_SIDE_BY_SIDE
        if is_wide != self.has_class("wide"):
            self.set_class(is_wide, "wide")
        self.call_after_refresh(self.update_bars)

    def begin_tour(self) -> None:
        self._tour = tour.Tour()
        for line in tour.OPENING:
            self.enter(line)

    def receive(self, events: list[Display | Prompt]) -> None:
        for_transcript: list[Display] = []
        panes = self.panes
        for event in events:
            if self._tour:
                self._tour.see(event)
            if panes.take(event) and not isinstance(event, Prompt):
                for_transcript.append(event)
            if isinstance(event, Prompt):
                self.question = self._last_question = event
            elif panes.view is panes.welcome and isinstance(event, Message) and event.tone is Tone.ERROR:
                self.line.recall(-1)
        if panes.status:
            panes.progress.show(panes.status)
        if for_transcript:
            self.transcript.add(for_transcript, from_top=panes.shows_text_page)
        if self.question and self._typed_ahead:
            self.enter(self._typed_ahead.popleft())
        self._arrange()

    def _arrange(self) -> None:
        """Show the current view in its layout. A view is mounted when it is first wanted, which keeps the start
        quick.
        """
        panes = self.panes
        self._port.shows_picture = panes.home_view is not panes.progress
        self._tour = None if self._tour is None or self._tour.is_over else self._tour
        if panes.view.parent is None:
            self.query_one("#side").mount(panes.view, before=0)
        for each in panes:
            if each.parent is not None and each.display != (each is panes.view):
                each.display = each is panes.view
        classes = {panes.layout, *["wide"] * self.has_class("wide"), *["touring"] * bool(self._tour)}
        if classes != self.classes:
            self.set_classes(classes)
            self.call_after_refresh(self.update_bars)
        self.update_bars()

    def enter(self, line: str) -> None:
        """Send a line, or keep it for the next question if the session is at work."""
        if self.question is None:
            self._typed_ahead.append(line)
            return
        if self.panes.view is self.panes.welcome and line.strip():
            line = Welcome.line_for(line)
        elif self.question.asks is Asks.SEARCH_KEY:
            line = self.panes.search.line_for(line.strip()) or line
        self._answer(line)

    def on_picked(self, message: Picked) -> None:
        self.enter(message.line)

    def on_input_changed(self) -> None:
        self.update_bars()

    def _answer(self, reply: str | BaseException) -> None:
        self.question, self._busy_since = None, time.monotonic()
        self._port.reply(reply)

    def escape(self) -> None:
        """Esc and Ctrl+C: pause what runs, or else back out by one level."""
        panes = self.panes
        if self.question is None:
            self._typed_ahead.clear()
            self._interrupts.requested = True
        elif self.line.value:
            self.line.put("")
        elif self.question.asks is not Asks.COMMAND and not (panes.shows_text_page and panes.view is panes.search):
            self._answer("Q" if self.question.asks is Asks.SEARCH_KEY else Paused())
        elif not panes.back():
            self._notice = "The tour is over." if self._tour else "Nothing is running. Ctrl+Q, or END JOB, leaves."
            self._tour = None
        self._arrange()

    def _on_key_first(self, event: events.Key) -> bool:
        key, last_key, typed, panes = event.key, self._last_key, self.line.value, self.panes
        self._last_key = key
        if self._notice:
            self._notice = ""
            self.update_bars()
        if self._is_at_search and self._search_key(key, event.character or ""):
            return True
        if not typed and panes.view is panes.plot and last_key in ("t", "T") and key.lower() in ("a", "i"):
            # That T was not the switch of the scale, but the start of TABLE or TITLE.
            panes.plot.press("t")
            self.line.put(last_key)
            return False
        return (not typed and self._has_keys(key) and panes.view.press(key)) or self._prompt_key(key)

    def _has_keys(self, key: str) -> bool:
        """Whether the view gets a key. A hidden one gets none, and at a question a sign begins a number."""
        is_hidden = self.panes.shows_text_page and not self.has_class("wide")
        is_asked = self.question is not None and self.question.asks in (Asks.NUMBERS, Asks.ANSWER)
        return not is_hidden and not (is_asked and key in ("minus", "plus"))

    @property
    def _is_at_search(self) -> bool:
        """Whether the line-search display has the keys. It keeps them while the session works on a P or a D."""
        question = self._last_question
        return self.panes.view is self.panes.search and question is not None and question.asks is Asks.SEARCH_KEY

    def _search_key(self, key: str, character: str) -> bool:
        typed, search = self.line.value, self.panes.search
        if is_number(typed) and (key == "enter" or (character.upper() in tuple("PXABM"))):
            search.move_cursor(to_float(self.line.take()))
            typed = ""
            if key == "enter":
                return True
        line = None if typed else search.line_for(character)
        if line:
            self.panes.shows_text_page = False
            self.enter(line)
            if line[0] in "MRGQ" or line == "E":
                self._last_question = None
        return line is not None

    def _prompt_key(self, key: str) -> bool:
        if key == "enter" and not self.line.value and self.question and self.question.asks is Asks.COMMAND:
            self.panes.back()
            self._arrange()
        elif key == "enter":
            self.enter(self.line.take())
        elif key == "tab":
            self.line.complete(self.question)
        elif key in ("up", "down"):
            self.line.recall(-1 if key == "up" else 1)
        elif key in ("pageup", "pagedown"):
            move = max(self.transcript.size.height - 1, 1) * (-1 if key == "pageup" else 1)
            self.transcript.scroll_relative(y=move, animate=False, immediate=True)
            self.update_bars()
        elif key == "f1":
            self.receive([Echo("", "HELP", False), *help_on("KEYS" if self._is_at_search else "")])
        elif key in SHORTCUTS and self.panes.view is not self.panes.welcome:
            line, runs = SHORTCUTS[key][0], self.panes.status.run if self.panes.status else 0
            if self.question:
                self.enter(",".join([line, *map(str, range(max(runs - 7, 1), runs + 1))]) if line == "PLOT" else line)
        else:
            return False
        return True

    def update_bars(self) -> None:
        width, panel, status = self.size.width, self._bars["status"], self.panes.status
        is_busy = self.question is None and time.monotonic() - self._busy_since > 0.15
        label = self._label(is_busy)
        self._bars["title"].show([bars.title_line(status, width)])
        panel.show(bars.status_lines(status, panel.size.width, panel.size.height) if status else [])
        self._bars["tour"].show(self._tour.lines(width - 2) if self._tour else [])
        self._bars["hint"].show([[(line, MUTED)] for line in wrapped(self._hint(is_busy), width - 2)])
        self._bars["question"].show([[(label, f"bold {ACCENT}")]])
        if len(label) != self._label_length:
            self._label_length, self._bars["question"].styles.width = len(label), len(label) + 1
        self._bars["footer"].show([bars.footer_line(self._keys(is_busy), width)])

    def _label(self, is_busy: bool) -> str:
        if is_busy:
            return _SPINNER[int(time.monotonic() * 10) % len(_SPINNER)]
        question = self.question or self._last_question
        return "PROBLEM?" if self.panes.view is self.panes.welcome else question.text if question else ""

    def _hint(self, is_busy: bool) -> str:
        question, panes = self.question or self._last_question, self.panes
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
        if panes.shows_text_page and self.transcript.has_more_below:
            return "There is more: PgDn and PgUp scroll."
        is_in_view = self._is_at_search or (question.asks is Asks.COMMAND and panes.view is not panes.search)
        return (is_in_view and not panes.shows_text_page and panes.view.hint()) or question.hint

    def _keys(self, is_busy: bool) -> Keys:
        question, panes = self.question or self._last_question, self.panes
        if is_busy or question is None:
            return (("Esc", "pause"), QUIT)
        if self._is_at_search or panes.view is panes.welcome:
            return panes.view.KEYS
        return keys_at(question, panes.view if self._has_keys("") else panes.progress)
