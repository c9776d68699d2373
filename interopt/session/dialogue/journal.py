"""The session as a script. Each command is noted in its one-line form, whatever questions led to it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from interopt.session.dialogue.script import SAVED_HEADING, escaped

_WIDTH = 100


class LineKind(StrEnum):
    """What a line is, where that matters to the journal's readers. The values stand in job files."""

    PLAIN = "plain"
    # It ends in a list of values, which may be long enough to need several lines.
    VALUES = "values"
    # MINIMIZE ASK, or a value measured for it.
    MEASUREMENT = "measurement"
    # MINIMIZE COMMAND. Its file is the folder that the program runs in.
    PROGRAM = "program"
    # Its file holds the user's data.
    DATA = "data"


class Entry(NamedTuple):
    """A line of the script: `text`, the name of its `file` relative to the saved script if it has one, and `tail`."""

    text: str
    file: Path | None = None
    tail: str = ""
    kind: LineKind = LineKind.PLAIN

    def as_record(self) -> tuple[str | None, ...]:
        return self.text, str(self.file) if self.file else None, self.tail, self.kind.value

    @classmethod
    def from_record(cls, text: str, file: str | None, tail: str, kind: str) -> "Entry":
        return cls(text, Path(file) if file else None, tail, LineKind(kind))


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
        """Mark the line-search keys noted so far as belonging to whole iterations, so that a pause keeps them."""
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
        """Note a measured value right after its objective, so that a script knows it before anything needs it."""
        later = (k for k, entry in enumerate(reversed(self.entries)) if entry.kind is LineKind.MEASUREMENT)
        self.entries.insert(len(self.entries) - next(later, 0), Entry(line, kind=LineKind.MEASUREMENT))
        if self._open:
            self._open.first += 1
            self._open.committed += 1

    def add(self, text: str, file: Path | None = None, tail: str = "", *, kind: LineKind = LineKind.PLAIN) -> None:
        self.entries.append(Entry(text, file and Path(os.path.abspath(file)), tail, kind))

    def script(self, folder: Path) -> str:
        lines = [SAVED_HEADING]
        for text, file, tail, kind in self.entries:
            name = "" if file is None else _relative(file, folder)
            if kind is LineKind.PROGRAM:
                name = "" if name == "." else f'IN "{name}"'
            line = escaped(f"{text} {name}".rstrip() + tail)
            lines += _folded(line) if kind is LineKind.VALUES else [line]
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
