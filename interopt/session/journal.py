"""The session as a script. Each command is noted in its one-line form, whatever questions led to it."""

import os
from pathlib import Path
from typing import NamedTuple

from interopt.session.script import escaped

_WIDTH = 100


class Entry(NamedTuple):
    """A line that names a file is `text`, the file's name relative to the saved script, and `tail`."""

    text: str
    file: Path | None = None
    tail: str = ""


class Journal:
    def __init__(self) -> None:
        self.entries: list[Entry] = []

    def add(self, text: str, file: Path | None = None, tail: str = "") -> None:
        self.entries.append(Entry(text, file and Path(os.path.abspath(file)), tail))

    def script(self, folder: Path) -> str:
        lines = ["# An interopt session. Play it with: interopt replay FILE"]
        for text, file, tail in self.entries:
            line = escaped(text if file is None else f"{text} {_relative(file, folder)}{tail}")
            lines += _folded(line) if line.startswith(("START", "NEW RUN")) else [line]
        return "\n".join(lines) + "\n"


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(file), os.path.realpath(folder))).as_posix()
    except ValueError:
        # On Windows, no relative path leads to another drive.
        return str(file)


def _folded(line: str) -> list[str]:
    lines, first = [], 0
    while len(line) - first > _WIDTH and (cut := line.rfind(", ", first, first + _WIDTH)) > 0:
        lines.append(line[first : cut + 1] + " \\")
        first = cut + 2
    return [*lines, line[first:]]
