"""The line that the user types on, with history and completion."""

import os
import re
from collections.abc import Callable

from textual import events
from textual.widgets import Input

from interopt.errors import UserError
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.dialogue.syntax import COMMANDS


def completions(text: str, prompt: Prompt | None) -> list[str]:
    """The whole lines that `text` may be the beginning of."""
    choices = list(prompt.choices) if prompt and prompt.asks is Asks.ANSWER else []
    if whole := [each for each in (*choices, *(command.name for command in COMMANDS)) if _begins(each, text)]:
        return whole
    word = re.split(r"[\s,]", text)[-1]
    head = text[: len(text) - len(word)]
    try:
        command = COMMANDS.find(head)[0]
        choices = [*command.words(), *(_files(word) if command.is_verbatim and command.name != "TITLE" else ())]
    except UserError:
        pass
    return [head + each for each in choices if head and _begins(each, word)]


def _begins(word: str, text: str) -> bool:
    return word.upper().startswith(text.upper())


def _files(beginning: str) -> list[str]:
    folder = os.path.dirname(beginning)
    try:
        entries = [entry for entry in os.scandir(folder or ".") if not entry.name.startswith((".", "__"))]
    except (OSError, ValueError):
        return []
    return sorted(os.path.join(folder, entry.name) + "/" * entry.is_dir() for entry in entries)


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

    def complete(self, prompt: Prompt | None) -> None:
        candidates = completions(self.value, prompt)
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
