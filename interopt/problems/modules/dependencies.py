"""The user's own files that a Python file imports, found without running anything."""

import ast
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_SUFFIXES = (*EXTENSION_SUFFIXES, ".py")
_IMPORTING_FUNCTIONS = {"import_module", "__import__"}
# No module or folder is named by a longer string.
_LONGEST_NAME = 250


def imported_files(path: Path, text: str) -> list[Path]:
    """The modules and packages beside the file that it imports, directly or not, wherever the statement stands."""
    found: set[Path] = set()
    roots, waiting = [path.parent], [(path, _nodes(text))]
    while waiting:
        file, nodes = waiting.pop()
        roots += [folder for folder in _added_to_path(file, nodes) if folder not in roots]
        for other in set(_imported_by(file, nodes, roots)) - found - {path}:
            found.add(other)
            with suppress(OSError):
                waiting.append((other, _nodes(other.read_bytes()) if other.suffix == ".py" else []))
    return sorted(found)


def plain_neighbours(path: Path, text: str) -> list[Path]:
    """The imported files that job files of format 1 know of. Their fingerprints depend on this very order."""
    found, texts = [path], [text]
    while texts:
        for line in re.findall(r"^\s*(?:from\s+(\w+)|import\s+([\w, ]+))", texts.pop(), re.MULTILINE):
            for name in re.findall(r"\w+", " ".join(line)):
                if (other := path.with_name(f"{name}.py")) not in found and os.path.isfile(other):
                    found.append(other)
                    with suppress(OSError):
                        texts.append(other.read_text(errors="replace"))
    return found[1:]


def module_files(folder: Path, dotted_name: str) -> Iterator[Path]:
    """The files in the folder that importing this name runs: the module's own, and those of its packages."""
    parts = dotted_name.split(".")
    if os.path.isdir(folder / parts[0]) and parts[0] in _installed_packages(folder):
        return
    for part in parts:
        if not part.isidentifier() or (folder / part) == Path(__file__).parents[2]:
            return
        candidates = [folder / part / "__init__.py", *(folder / f"{part}{suffix}" for suffix in _SUFFIXES)]
        yield from [file for file in candidates if os.path.isfile(file)][:1]
        folder /= part


@cache
def _installed_packages(folder: Path) -> set[str]:
    """Those that pip has put there. They are libraries, and some, like NumPy, break if they are run twice."""
    with suppress(OSError):
        records = [record.read_text("utf-8", "replace") for record in folder.glob("*.dist-info/RECORD")]
        return {line.partition("/")[0] for record in records for line in record.splitlines()}
    return set()


def _nodes(source: str | bytes) -> list[ast.AST]:
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError), warnings.catch_warnings(action="ignore"):
        return list(ast.walk(ast.parse(source)))
    return []


def _strings(nodes: list[ast.AST]) -> set[str]:
    values = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return {value for value in values if isinstance(value, str) and 0 < len(value) < _LONGEST_NAME}


def _added_to_path(file: Path, nodes: list[ast.AST]) -> list[Path]:
    """The folders that a file names, if it also touches `sys.path`."""
    if not any(
        isinstance(each, ast.Attribute) and _name(each.value) == "sys" and each.attr == "path" for each in nodes
    ):
        return []
    return [(file.parent / each).resolve() for each in sorted(_strings(nodes)) if os.path.isdir(file.parent / each)]


def _name(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""


def _imported_by(file: Path, nodes: list[ast.AST], roots: list[Path]) -> Iterator[Path]:
    for node in nodes:
        names, folders = [], roots
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [".".join(filter(None, (node.module, alias.name))) for alias in node.names]
            folders = list(file.parents)[node.level - 1 : node.level] if node.level else roots
        elif isinstance(node, ast.Call) and _name(node.func) in _IMPORTING_FUNCTIONS:
            # The name is known only when the code runs, so any that the file spells out may be meant.
            names = list(_strings(nodes))
            if os.path.isfile(file.with_name("__init__.py")) and file.parent not in roots:
                yield from file.parent.rglob("*.py")
        yield from (other for folder in folders for name in names for other in module_files(folder, name))
