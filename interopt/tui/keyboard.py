"""Who gets a key: the line search, the welcome list, the timeline, the variables, the view, or else the prompt."""

from typing import Protocol

from textual import events

from interopt.problems.numbers import is_number, to_float
from interopt.session.commands.inspecting.manual import help_on
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.displays import NOW, Display, Echo
from interopt.tui.guidance import SHORTCUTS
from interopt.tui.inspector import Inspector
from interopt.tui.panes import Panes
from interopt.tui.views.welcome import Welcome
from interopt.tui.widgets.prompt_line import PromptLine, completions, problem_completions
from interopt.tui.widgets.transcript import Transcript
from interopt.tui.widgets.variables import VariablesPane

# The keys of the timeline, each with its direction and whether it is coarse.
_TIMELINE_KEYS = {"[": (-1, False), "]": (1, False), "{": (-1, True), "}": (1, True)}
# There are no more colours than this.
_MOST_RUNS_PLOTTED = 8


class Controls(Protocol):
    """What keys may use of the screen."""

    panes: Panes
    inspector: Inspector
    line: PromptLine
    transcript: Transcript
    variables: VariablesPane
    question: Prompt | None
    last_question: Prompt | None

    @property
    def is_at_search(self) -> bool: ...

    @property
    def is_view_hidden(self) -> bool: ...

    def enter(self, line: str) -> None: ...

    def receive(self, events: list[Display | Prompt]) -> None: ...

    def rearrange(self) -> None: ...

    def update_bars(self) -> None: ...

    def next_tab(self) -> None: ...

    def give_keys_to_variables(self, has_keys: bool) -> None: ...

    def set_notice(self, text: str) -> None: ...


class Keyboard:
    def __init__(self, screen: Controls) -> None:
        self._screen = screen
        self._last_key = ""

    def take(self, event: events.Key) -> bool:
        """Act on a key. False leaves it to be typed."""
        screen, key, last_key = self._screen, event.key, self._last_key
        typed, panes, self._last_key = screen.line.value, screen.panes, key
        screen.set_notice("")
        if screen.is_at_search and self._search_key(key, event.character or ""):
            return True
        if not typed and panes.view is panes.plot and last_key in ("t", "T") and key.lower() in ("a", "e", "i"):
            # That T was not the switch of the scale, but the start of a command such as TABLE.
            panes.plot.press("t")
            screen.line.put(last_key)
            return False
        if panes.welcome and panes.view is panes.welcome:
            return self._welcome_key(panes.welcome, key) or self._prompt_key(key)
        return (not typed and self._key_at_empty_prompt(key, event.character)) or self._prompt_key(key)

    def _search_key(self, key: str, character: str) -> bool:
        screen = self._screen
        typed, search = screen.line.value, screen.panes.search
        if is_number(typed) and (key == "enter" or (character.upper() in tuple("PXABM"))):
            search.move_cursor(to_float(screen.line.take()))
            typed = ""
            if key == "enter":
                return True
        line = None if typed else search.line_for(character)
        if line:
            screen.panes.shows_text_page = False
            screen.enter(line)
            if line[0] in "MRGQ" or line == "E":
                screen.last_question = None
        return line is not None

    def _welcome_key(self, welcome: Welcome, key: str) -> bool:
        line = self._screen.line
        # Keys may come faster than the messages that tell of the changed text.
        welcome.search(line.typed)
        is_refused_text = bool(line.value) and not line.typed
        if key == "tab" and not Welcome.is_command(line.value):
            line.complete(problem_completions(line.value, welcome.names) or completions(line.value, None))
            return True
        if (key == "enter" and is_refused_text) or not welcome.press(key):
            return False
        if key == "enter" or is_refused_text:
            line.put("")
        return True

    def _key_at_empty_prompt(self, key: str, character: str | None) -> bool:
        screen = self._screen
        inspector, asks = screen.inspector, screen.question.asks if screen.question else Asks.COMMAND
        if character in _TIMELINE_KEYS and asks is Asks.COMMAND and inspector.shown.last_iteration:
            direction, is_coarse = _TIMELINE_KEYS[character]
            screen.panes.shows_text_page = False
            inspector.move(direction, is_coarse=is_coarse)
        elif key == "enter" and inspector.look != NOW and inspector.is_ready:
            inspector.go_on()
        elif key == "tab":
            screen.give_keys_to_variables(not screen.variables.has_keys)
        elif key == "shift+tab":
            screen.next_tab()
        elif screen.variables.has_keys:
            is_taken = screen.variables.press(key)
            # The hint is that of the marked line.
            screen.update_bars()
            return is_taken or (key == "enter" and asks is Asks.COMMAND)
        else:
            # At a question a sign begins a number.
            begins_answer = asks in (Asks.NUMBERS, Asks.ANSWER) and key in ("minus", "plus")
            return not (screen.is_view_hidden or begins_answer) and screen.panes.view_to_show().press(key)
        return True

    def _prompt_key(self, key: str) -> bool:
        screen = self._screen
        line, question = screen.line, screen.question
        if key == "enter" and not line.value and question and question.asks is Asks.COMMAND:
            screen.panes.back()
            screen.rearrange()
        elif key == "enter":
            self._enter_typed(line.take())
        elif key == "tab":
            line.complete(completions(line.value, question))
        elif key in ("up", "down"):
            line.recall(-1 if key == "up" else 1)
        elif key in ("pageup", "pagedown"):
            screen.transcript.turn_page(-1 if key == "pageup" else 1)
            screen.rearrange()
        elif key == "f1":
            screen.variables.has_keys = False
            screen.receive([Echo("", "HELP", False), *help_on("KEYS" if screen.is_at_search else "")])
        elif key in SHORTCUTS and screen.panes.view is not screen.panes.welcome:
            if question:
                screen.enter(self._with_runs(SHORTCUTS[key][0]))
        else:
            # Shift+Tab would take the focus from the prompt.
            return key == "shift+tab"
        return True

    def _enter_typed(self, line: str) -> None:
        screen = self._screen
        if not (screen.variables.has_keys and screen.inspector.is_ready and screen.variables.take(line.strip())):
            # A command's reply may need the room that the pane takes.
            screen.variables.has_keys = False
            screen.enter(line)

    def _with_runs(self, command: str) -> str:
        """A function key's command for the runs that are ticked. Without any, PLOT takes the latest."""
        panes, picked = self._screen.panes, self._screen.inspector.look.run
        ticked, last = sorted(panes.runs.ticked), panes.status.run if panes.status else 0
        if command == "PLOT":
            return ",".join([command, *map(str, ticked or range(1, last + 1)[-_MOST_RUNS_PLOTTED:])])
        if command == "TABLE" and picked:
            return f"TABLE,{picked}"
        return f"CONTOUR RUNS {', '.join(map(str, ticked))}" if command == "CONTOUR" and ticked else command
