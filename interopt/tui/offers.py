"""What the welcome screen offers, and the preview of each."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from interopt.problems import catalogue
from interopt.problems.source import DATA_SUFFIXES
from interopt.session.dialogue.script import escaped

START_HERE, IN_THIS_FOLDER = "Start here", "In this folder"
_FREE, _CONSTRAINED = "Without constraints", "With bounds or constraints"
_FIRST = ("rosenbrock", "wood", "powell", "banana")
# A folder such as the user's downloads may hold any number of files, and the first screen must not wait for them.
_MOST_FILES = 500
_PREVIEW_BYTES = 16_000


class Offer(NamedTuple):
    """An entry of the welcome list. Picking it enters a line, or calls a function."""

    name: str
    about: str
    action: str | Callable[[], object]
    group: str = START_HERE
    file: Path | None = None

    def matches(self, text: str) -> bool:
        """Whether each word of the text is part of the name, or begins a word of the description or the group."""
        words = re.findall(r"\w+", f"{self.about} {self.group}".lower())
        return text.lower() in self.name.lower() or all(
            (typed[0].isalnum() and typed in self.name.lower()) or any(word.startswith(typed) for word in words)
            for typed in text.lower().split()
        )


def from_catalogue() -> list[Offer]:
    offers = []
    for name in (*_FIRST, *(name for name in catalogue.names() if name not in _FIRST)):
        path = catalogue.path(name)
        group = START_HERE if name in _FIRST else _CONSTRAINED if "\nSUBJECT TO" in beginning(path) else _FREE
        offers.append(Offer(name, catalogue.title(name), f"LOAD {name}", group, path))
    return sorted(offers, key=lambda offer: (START_HERE, _FREE, _CONSTRAINED).index(offer.group))


def from_folder() -> list[Offer]:
    """The scripts, data files and Python problems of the current folder, the latest first."""
    found: list[tuple[float, Path]] = []
    with suppress(OSError):
        for entry in os.scandir():
            path = Path(entry.name)
            if path.suffix.lower() in (".opt", ".py", *DATA_SUFFIXES) and not entry.name.startswith("."):
                with suppress(OSError):
                    found += [(entry.stat().st_mtime, path)] * entry.is_file()
    kinds = ((path, _kind(path)) for _, path in sorted(found, reverse=True)[:_MOST_FILES])
    return [Offer(path.name, kind, _loading(path), IN_THIS_FOLDER, path) for path, kind in kinds if kind]


def beginning(path: Path) -> str:
    """The first part of a text file; empty for any other file."""
    try:
        with path.open("rb") as file:
            content = file.read(_PREVIEW_BYTES)
    except OSError:
        return ""
    is_utf_16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if is_utf_16 else "utf-8-sig", "replace") if is_utf_16 or 0 not in content else ""


def _kind(path: Path) -> str:
    if path.suffix.lower() == ".py":
        return "Python problem: opening it runs it" * bool(re.search(r"^(def f\(|f *=)", beginning(path), re.MULTILINE))
    return "script: opening it plays it" if path.suffix.lower() == ".opt" else "data to fit"


def _loading(path: Path) -> str:
    return "LOAD " + escaped(path.name)
