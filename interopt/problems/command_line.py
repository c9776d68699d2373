"""A program's command line, as each system reads it: its words, and the files that they name."""

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from interopt.errors import UserError
from interopt.problems.modules.dependencies import imported_files, module_files

IS_WINDOWS = sys.platform == "win32"
_SCRIPT_SUFFIXES = (".py", ".sh", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl")
_MORE_SCRIPT_SUFFIXES = (".awk", ".bat", ".cmd", ".jar", ".ps1")
# How a script begins, and an executable of Linux, of Windows, and of macOS for one processor or several.
_EXECUTABLE_MARKS = (b"#!", b"\x7fELF", b"MZ\x90", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def split_words(text: str) -> tuple[str, ...]:
    """Quotes keep words together. On Windows a backslash belongs to a path, and escapes nothing."""
    reader = shlex.shlex(text, posix=True)
    reader.whitespace_split, reader.commenters, reader.escape = True, "", "" if IS_WINDOWS else "\\"
    try:
        return tuple(reader)
    except ValueError as error:
        raise UserError(f"The command cannot be split into words: {str(error).lower()}.") from None


def quoted(word: str) -> str:
    """The word as it is typed in this system's shell."""
    if IS_WINDOWS:
        return f'"{word}"' if set(word) & set(" \t&()^;,='") else word
    return shlex.quote(word)


def locate(word: str, folder: Path) -> Path | None:
    """The program that a word names, for a command that runs in the folder."""
    if IS_WINDOWS:
        word = word.replace("\\", "/")
    places = [""] if "/" in word else [""] * IS_WINDOWS + os.get_exec_path()
    suffixes = [""]
    if IS_WINDOWS:
        known = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";")
        suffixes = [""] if word.lower().endswith(tuple(filter(None, known))) else known
    files = (folder / place / f"{word}{suffix}" for place in places for suffix in suffixes)
    return next((file for file in files if os.path.isfile(file) and (IS_WINDOWS or os.access(file, os.X_OK))), None)


def plain_files(words: Sequence[str], folder: Path) -> list[Path]:
    """The files of a command that job files of format 1 know of. Their fingerprints depend on this very order."""
    files = [folder / words[0], *(folder / word for word in words[1:3] if word.lower().endswith(_SCRIPT_SUFFIXES))]
    return [file for file in files if os.path.isfile(file)]


def code_files(words: Sequence[str], folder: Path) -> list[Path]:
    """The programs that a command names, its script, and what that imports. Other files may be its logs."""
    scripts = [folder / word for word in words if word.lower().endswith(_SCRIPT_SUFFIXES + _MORE_SCRIPT_SUFFIXES)]
    files = [script for script in scripts if os.path.isfile(script)][:1]
    files += filter(None, [locate(words[0], folder)])
    for before, word in pairwise(words):
        # As after mpirun, env or sh.
        files += [file for file in (folder / word, locate(word, folder)) if file and _is_executable(file)][:1]
        if before == "-m":
            files += module_files(folder, f"{word}.__main__")
    return sorted({*files, *(other for file in files for other in _imports_of(file, folder))})


def _is_executable(file: Path) -> bool:
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as content:
                return content.read(4).startswith(_EXECUTABLE_MARKS)
    return False


def _imports_of(file: Path, folder: Path) -> Iterator[Path]:
    with suppress(OSError), file.open("rb") as content:
        first = content.readline(200)
        if file.suffix.lower() == ".py" or (first.startswith(b"#!") and b"python" in first):
            text = (first + content.read()).decode("utf-8-sig", "replace")
            yield from imported_files(file.resolve(), text)
            # With -m, names are looked up from the folder.
            yield from imported_files(folder / file.name, text) if file.name == "__main__.py" else ()
