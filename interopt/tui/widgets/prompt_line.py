"""The line that the user types on, with history and completion."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress

from textual import events
from textual.widgets import Input

from interopt.errors import UserError
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.dialogue.syntax import COMMANDS

_LONGEST_PATH = 300


def completions(text: str, prompt: Prompt | None) -> list[str]:
    """The whole lines that `text` may be the beginning of."""
    choices = list(prompt.choices) if prompt and prompt.asks is Asks.ANSWER else []
    if whole := [each for each in (*choices, *(command.name for command in COMMANDS)) if _begins(each, text)]:
        return whole
    word = re.split(r"[\s,]", text)[-1]
    head, files = text[: len(text) - len(word)], []
    with suppress(UserError):
        command = COMMANDS.find(head)[0]
        choices = list(command.words())
        if command.is_verbatim and command.name != "TITLE":
            # A file's name may hold blanks, so it may begin after any of them.
            starts = (blank.end() for blank in re.finditer(r"\s+", text[:_LONGEST_PATH]))
            files = next(filter(None, ([text[:at] + each for each in _files(text[at:])] for at in starts)), [])
    return [head + each for each in choices if head and _begins(each, word)] + files


def problem_completions(text: str, names: Iterable[str]) -> list[str]:
    """The same at the welcome screen, where a problem's name or a file may stand alone."""
    return [name for name in names if _begins(name, text)] + _files(text)


def _begins(word: str, text: str) -> bool:
    return word.upper().startswith(text.upper())


def _files(beginning: str) -> list[str]:
    """The paths that begin so. Letter case counts only if some match with it."""
    folder, stem = os.path.split(beginning)
    hidden = () if stem.startswith((".", "__")) else (".", "__")
    try:
        entries = [each for each in os.scandir(os.path.expanduser(folder) or ".") if not each.name.startswith(hidden)]
        entries = [each for each in entries if _begins(each.name, stem)]
        entries = [each for each in entries if each.name.startswith(stem)] or entries
        return sorted(os.path.join(folder, each.name) + "/" * each.is_dir() for each in entries)
    except (OSError, ValueError):
        return []


class PromptLine(Input):
    """The input line. `intercept` sees each key first, and returns True to keep it from being typed."""

    def __init__(self, intercept: Callable[[events.Key], bool], enter: Callable[[str], None]) -> None:
        super().__init__(select_on_focus=False, compact=True)
        self.cursor_blink = False
        self._intercept = intercept
        self._enter = enter
        self._history: list[str] = []
        self._recalled = 0

    def put(self, text: str) -> None:
        self.value = text
        self.cursor_position = len(text)

    def take(self) -> str:
        text = self.value
        if text.strip() and text not in self._history[-1:]:
            self._history.append(text)
        self._recalled = len(self._history)
        self.put("")
        return text

    def recall(self, move: int) -> None:
        self._recalled = min(max(self._recalled + move, 0), len(self._history))
        self.put([*self._history, ""][self._recalled])

    @property
    def typed(self) -> str:
        """The text, unless it was only offered."""
        return "" if self.selected_text == self.value else self.value

    def offer(self, text: str) -> None:
        """Put text there for mending. It is selected, so that typing something else replaces it."""
        self.put(text)
        self.select_all()

    def complete(self, candidates: list[str]) -> None:
        shared = os.path.commonprefix(candidates)  # noqa: RUF071  (these are words, not paths)
        if len(shared) >= len(self.value):
            self.put(shared + " " * (len(candidates) == 1 and not shared.endswith("/")))

    def on_key(self, event: events.Key) -> None:
        if self._intercept(event):
            event.prevent_default()
            event.stop()

    def on_paste(self, event: events.Paste) -> None:
        """Several pasted lines are entered one by one, where an `Input` would drop all but the first."""
        *lines, rest = re.split(r"\r\n|\r|\n", event.text)
        for line in lines:
            self.insert_text_at_cursor(line)
            if self.value.strip():
                self._enter(self.take())
        self.insert_text_at_cursor(rest)
        event.prevent_default()
        event.stop()
