"""The screen: it shows what the session sends, and turns keys into the lines that the session reads."""

import re
import time
from collections import deque

from textual import events
from textual.app import ComposeResult
from textual.containers import Container, Horizontal
from textual.screen import Screen

from interopt.engine.interrupts import Interrupts, Paused
from interopt.errors import UserError
from interopt.problems.numbers import is_number, to_float
from interopt.render.spans import ACCENT, MUTED
from interopt.render.text import wrapped
from interopt.session.commands.manual import help_on
from interopt.session.displays import Display, Echo, Grid, Message, Plot, Search, Status, Table, Terms, Tone
from interopt.session.port import Asks, Prompt
from interopt.session.syntax import COMMANDS
from interopt.tui import bars
from interopt.tui.bridge import ScreenPort
from interopt.tui.plot_view import PlotView, ProgressView
from interopt.tui.prompt_line import PromptLine, completions
from interopt.tui.search_view import SearchView
from interopt.tui.strips import Lines
from interopt.tui.table_view import TableView
from interopt.tui.transcript import Transcript
from interopt.tui.view import Keys, Picked, View
from interopt.tui.welcome import Welcome

_NARROWEST_SIDE_BY_SIDE = 120
_SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏"
_SHORTCUTS = {
    "f2": ("STEP", "step"),
    "f3": ("GO 1,1", "pick a step"),
    "f4": ("SOLVE", "solve"),
    "f5": ("PLOT", "plot"),
    "f6": ("TABLE", "table"),
}
_QUIT = ("^Q", "quit")


class Workspace(Screen[None]):
    def __init__(self, port: ScreenPort, interrupts: Interrupts, welcome: Welcome | None) -> None:
        super().__init__()
        self._port = port
        self._interrupts = interrupts
        self._welcome = welcome
        self.transcript = Transcript()
        self.progress, self.search, self.plot, self.table = (ProgressView(), SearchView(), PlotView(), TableView())
        self.view: View = welcome or self.progress
        self.line = PromptLine(self._on_key_first, self.enter)
        self.status: Status | None = None
        # The open question; None while the session is at work.
        self.question: Prompt | None = None
        self._last_question: Prompt | None = None
        self._typed_ahead: deque[str] = deque()
        self._busy_since = time.monotonic()
        self._is_reading = False
        self._last_key = self._notice = ""
        self._bars = {name: Lines(name) for name in ("title", "status", "hint", "question", "footer")}

    def compose(self) -> ComposeResult:
        yield self._bars["title"]
        with Container(id="body"):
            yield self.transcript
            with Container(id="side"):
                yield from filter(None, (self._welcome, self.progress, self.search, self.plot, self.table))
                yield self._bars["status"]
        yield self._bars["hint"]
        with Horizontal(id="entry"):
            yield self._bars["question"]
            yield self.line
        yield self._bars["footer"]

    def on_mount(self) -> None:
        self.line.focus()
        self._open(self.view)

    def on_resize(self) -> None:
        is_wide = self.size.width >= _NARROWEST_SIDE_BY_SIDE
        if is_wide != self.has_class("wide"):
            self.set_class(is_wide, "wide")
        self.call_after_refresh(self.update_bars)

    def receive(self, events: list[Display | Prompt]) -> None:
        said: list[Display] = []
        view, latest = self.view, None
        for event in events:
            if isinstance(event, Prompt):
                self.question = self._last_question = event
                view = self.progress if view is self.search and event.asks is Asks.COMMAND else view
            elif isinstance(event, Status):
                latest = event
                is_stale = event.is_running or (self.status is not None and event.history is not self.status.history)
                view = self.progress if is_stale or (view is self._welcome and event.names) else view
                self._is_reading &= not event.is_running
            elif isinstance(event, Search | Plot | Table):
                view, self._is_reading = self._show_in_view(event), False
                self.status = latest or self.status
            else:
                said.append(event)
                view = self._after_text(event, view)
        if latest:
            self.status = latest
        self._open(view)
        if self.status:
            self.progress.show(self.status)
        self._open(view)
        if said:
            self.transcript.add(said, from_top=self._is_reading)
        if self.question and self._typed_ahead:
            self.enter(self._typed_ahead.popleft())
        self.update_bars()

    def _show_in_view(self, display: Search | Plot | Table) -> View:
        view: SearchView | PlotView | TableView = {Search: self.search, Plot: self.plot, Table: self.table}[
            type(display)
        ]  # type: ignore[assignment]
        view.show(display)  # type: ignore[arg-type]
        return view

    def _after_text(self, display: Display, view: View) -> View:
        """A page of text takes the room of the picture, where the two do not fit side by side."""
        if isinstance(display, Echo):
            self._is_reading = False
        elif isinstance(display, Terms | Grid | Message) and _is_page(display):
            self._is_reading = True
            return view if view is self.search else self.progress
        elif view is self._welcome and isinstance(display, Message) and display.tone is Tone.ERROR:
            self._welcome.complain(display)
            self.line.recall(-1)
        elif view is self._welcome:
            return self.progress
        return view

    def _open(self, view: View) -> None:
        self.view = view
        for each in self.query(View):
            if each.display != (each is view):
                each.display = each is view
        is_small = view is self.progress
        layout = (
            "welcome"
            if view is self._welcome
            else "text"
            if self._is_reading or (is_small and self.progress.is_empty)
            else "small"
            if is_small
            else "large"
        )
        if not self.has_class(layout):
            self.set_classes([layout, *["wide"] * self.has_class("wide")])
            self.call_after_refresh(self.update_bars)

    def enter(self, line: str) -> None:
        """Send a line, or keep it for the next question if the session is at work."""
        if self.question is None:
            self._typed_ahead.append(line)
            return
        if self.view is self._welcome and line.strip():
            line = self._welcome.line_for(line)
        elif self.question.asks is Asks.SEARCH_KEY:
            line = self.search.line_for(line.strip()) or line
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
        if self.question is None:
            self._typed_ahead.clear()
            self._interrupts.requested = True
        elif self.line.value:
            self.line.put("")
        elif self._is_reading and self.view is self.search:
            self._is_reading = False
        elif self.question.asks is not Asks.COMMAND:
            self._answer("Q" if self.question.asks is Asks.SEARCH_KEY else Paused())
        elif self.view in (self.plot, self.table) or self._is_reading:
            self.view, self._is_reading = self.progress, False
        else:
            self._notice = "Nothing is running. Ctrl+Q, or END JOB, leaves."
        self._open(self.view)
        self.update_bars()

    def _on_key_first(self, event: events.Key) -> bool:
        key, last_key, typed = event.key, self._last_key, self.line.value
        self._last_key = key
        if self._notice:
            self._notice = ""
            self.update_bars()
        if self._is_at_search and self._search_key(key, event.character or ""):
            return True
        if not typed and self.view is self.plot and last_key in ("t", "T") and key.lower() in ("a", "i"):
            # That T was not the switch of the scale, but the start of TABLE or TITLE.
            self.plot.press("t")
            self.line.put(last_key)
            return False
        return (not typed and self.view.press(key)) or self._prompt_key(key)

    @property
    def _is_at_search(self) -> bool:
        """Keys keep their meaning while the session works on a P or a D."""
        question = self._last_question
        return self.view is self.search and question is not None and question.asks is Asks.SEARCH_KEY

    def _search_key(self, key: str, character: str) -> bool:
        typed = self.line.value
        if is_number(typed) and (key == "enter" or (character.upper() in tuple("PXABM"))):
            self.search.move_cursor(to_float(self.line.take()))
            typed = ""
            if key == "enter":
                return True
        line = None if typed else self.search.line_for(character)
        if line:
            self._is_reading = False
            self.enter(line)
            if line[0] in "MRGQ" or line == "E":
                self._last_question = None
        return line is not None

    def _prompt_key(self, key: str) -> bool:
        if key == "enter":
            if not self.line.value and self.question and self.question.asks is Asks.COMMAND:
                self.view, self._is_reading = self.progress, False
                self._open(self.view)
                self.update_bars()
            else:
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
        elif key in _SHORTCUTS and self.question and self.view is not self._welcome:
            line, runs = _SHORTCUTS[key][0], self.status.run if self.status else 0
            self.enter(",".join([line, *map(str, range(max(runs - 7, 1), runs + 1))]) if line == "PLOT" else line)
        else:
            return False
        return True

    def update_bars(self) -> None:
        width, panel = self.size.width, self._bars["status"]
        is_busy = self.question is None and time.monotonic() - self._busy_since > 0.15
        label = self._label(is_busy)
        self._bars["title"].show([bars.title_line(self.status, width)])
        panel.show(bars.status_lines(self.status, panel.size.width, panel.size.height) if self.status else [])
        self._bars["hint"].show([[(line, MUTED)] for line in wrapped(self._hint(is_busy), width - 2)])
        self._bars["question"].show([[(label, f"bold {ACCENT}")]])
        if self._bars["question"].size.width != len(label) + 1:
            self._bars["question"].styles.width = len(label) + 1
        self._bars["footer"].show([bars.footer_line(self._keys(is_busy), width)])

    def _label(self, is_busy: bool) -> str:
        if is_busy:
            return _SPINNER[int(time.monotonic() * 10) % len(_SPINNER)]
        question = self.question or self._last_question
        return "PROBLEM?" if self.view is self._welcome else question.text if question else ""

    def _hint(self, is_busy: bool) -> str:
        question, typed = self.question or self._last_question, self.line.value
        if is_busy:
            seconds = f"{time.monotonic() - self._busy_since:.0f} s"
            return (
                "Pausing…"
                if self._interrupts.requested
                else f"Working, {seconds}. Esc or Ctrl+C pauses, and loses nothing."
            )
        if self._notice or question is None:
            return self._notice
        if re.match(r"\s*[A-Za-z]", typed) and self.view is not self._welcome:
            candidates = [
                each.split(",")[-1].removeprefix(typed.rpartition(" ")[0]).strip()
                for each in completions(typed, question)
            ]
            try:
                command = COMMANDS.find(typed)[0]
                if len(candidates) < 2 and (question.asks is Asks.COMMAND or COMMANDS.interrupting(typed)):
                    return f"{command.usage}: {command.summary}"
            except UserError:
                pass
            if candidates:
                return "Tab completes: " + "  ".join(candidates)
        if self._is_reading and self.transcript.has_more_below:
            return "There is more: PgDn and PgUp scroll."
        is_in_view = self._is_at_search or (question.asks is Asks.COMMAND and self.view is not self.search)
        return (is_in_view and self.view.hint()) or question.hint

    def _keys(self, is_busy: bool) -> Keys:
        question = self.question or self._last_question
        if is_busy or question is None:
            return (("Esc", "pause"), _QUIT)
        if self._is_at_search or self.view is self._welcome:
            return self.view.KEYS
        shortcuts = [(key.upper(), label) for key, (_, label) in _SHORTCUTS.items()]
        if question.asks is not Asks.COMMAND:
            return (("Enter", "accept"), ("Esc", "cancel"), ("F1", "help"), *shortcuts[:3], _QUIT)
        return (
            (*self.view.KEYS, _QUIT)
            if self.view.KEYS
            else (("F1", "help"), *shortcuts, ("Tab", "complete"), ("↑", "history"), _QUIT)
        )


def _is_page(display: Terms | Grid | Message) -> bool:
    return isinstance(display, Terms) or (isinstance(display, Grid) and bool(display.heading))
