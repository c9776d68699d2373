"""The session as a script. Each command is noted in its one-line form, whatever questions led to it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from interopt.session.dialogue.script import escaped

_WIDTH = 100


class Entry(NamedTuple):
    """A line that names a file is `text`, the file's name relative to the saved script, and `tail`.

    For a COMMAND, the file is the folder that it runs in.
    """

    text: str
    file: Path | None = None
    tail: str = ""


@dataclass
class _OpenCommand:
    first: int
    committed: int
    so_far: Callable[[], str | None]


class Journal:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._open: _OpenCommand | None = None

    @contextmanager
    def running(self, line: str, so_far: Callable[[], str | None]) -> Iterator[None]:
        """A script cannot pause, so a command that does not finish is noted as the line that `so_far` gives."""
        self._open = _OpenCommand(len(self.entries), len(self.entries) + 1, so_far)
        self.add(line)
        try:
            yield
        except BaseException:
            self.entries[:] = self.settled()
            raise
        finally:
            self._open = None

    def commit(self) -> None:
        """The keys noted so far belong to whole iterations."""
        if self._open:
            self._open.committed = len(self.entries)

    def settled(self) -> list[Entry]:
        """The entries as they would be after a pause now."""
        command, entries = self._open, self.entries
        if command is None:
            return entries
        line = command.so_far()
        return entries[: command.first] + (
            [Entry(line), *entries[command.first + 1 : command.committed]] if line else []
        )

    def add_measurement(self, line: str) -> None:
        """It goes right after its objective, so that a script knows each value before anything needs it."""
        is_its_place = (
            entry.text.startswith(("MINIMIZE ASK", "MAXIMIZE ASK", "MEASURED")) for entry in reversed(self.entries)
        )
        self.entries.insert(
            len(self.entries) - next((k for k, found in enumerate(is_its_place) if found), 0), Entry(line)
        )
        if self._open:
            self._open.first += 1
            self._open.committed += 1

    def add(self, text: str, file: Path | None = None, tail: str = "") -> None:
        self.entries.append(Entry(text, file and Path(os.path.abspath(file)), tail))

    def script(self, folder: Path) -> str:
        lines = ["# An interopt session. Play it with: interopt replay FILE"]
        for text, file, tail in self.entries:
            name = "" if file is None else _relative(file, folder)
            if text.endswith(" COMMAND"):
                name = "" if name == "." else f'IN "{name}"'
            line = escaped(f"{text} {name}".rstrip() + tail)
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
