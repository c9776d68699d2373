"""Scripts: the lines that a user would type, with comments and continuations."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from interopt.problems import limits
from interopt.problems.textfile import read_lines, tidy

EMPTY_REPLY = "."
# The first line that SAVE writes. Saved scripts are known by it, so it never changes.
SAVED_HEADING = "# An interopt session. Play it with: interopt replay FILE"


class InputLine(NamedTuple):
    """`script` is None for a line that was typed."""

    text: str
    script: Path | None = None
    number: int = 0
    # Whether SAVE wrote its script.
    is_saved: bool = False

    @property
    def place(self) -> str:
        return f"{self.script}, line {self.number}" if self.script else ""

    @property
    def folder(self) -> Path:
        return self.script.parent if self.script else Path()


class Script:
    """The file is read at once, so that a missing one is refused where it is named."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = _joined(read_lines(path, limits.SCRIPT_BYTES, "script"), path)
        self.upcoming = next(self._lines, None)

    def take(self) -> InputLine | None:
        line, self.upcoming = self.upcoming, next(self._lines, None)
        return line


def _joined(lines: list[str], path: Path) -> Iterator[InputLine]:
    parts: list[str] = []
    is_saved = bool(lines) and lines[0].strip() == SAVED_HEADING
    for number, raw in enumerate([*lines, ""], 1):
        text = _without_comment(raw, r"(?<!\\)#") if raw else ""
        if goes_on(text):
            parts.append(text[:-1].rstrip())
        elif parts and not text and raw.strip():
            parts.append("")
        elif whole := " ".join([*filter(None, parts), text]).strip():
            yield InputLine(_unescaped(whole), path, number - len(parts), is_saved)
            parts = []


def typed(text: str) -> InputLine:
    """A person who types `TITLE Run #3` means the #, so here a comment needs a blank on both sides."""
    return InputLine(_unescaped(_without_comment(text, r"^\s*#|\s#(\s|$)")))


def goes_on(text: str) -> bool:
    return text.endswith("\\") and not text.endswith("\\\\")


def escaped(text: str) -> str:
    """The script line that reads back as `text`."""
    return (text.replace("#", "\\#") + "\\" * text.endswith("\\")) or EMPTY_REPLY


def _without_comment(text: str, opening: str) -> str:
    text = tidy(text)
    return (re.split(opening, text, maxsplit=1)[0] if "#" in text else text).strip()


def _unescaped(text: str) -> str:
    text = text.replace("\\#", "#")
    return "" if text == EMPTY_REPLY else text[:-1] if text.endswith("\\\\") else text
