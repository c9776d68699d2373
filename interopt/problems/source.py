"""What the word PROBLEM of the command line and of `LOAD` stands for."""

import re
from pathlib import Path
from typing import NamedTuple

from interopt.errors import UserError, did_you_mean, shorten
from interopt.problems import catalogue
from interopt.problems.formula.parser import Formula, parse


class CatalogueEntry(NamedTuple):
    name: str


class ScriptFile(NamedTuple):
    path: Path


class PythonFile(NamedTuple):
    path: Path
    function: str


Source = CatalogueEntry | ScriptFile | PythonFile | Formula


def identify(text: str, folder: Path) -> Source:
    """The source of a problem that `text` names or states. File names are taken relative to `folder`."""
    text = text.strip()
    name = unquote(text)
    if name.lower().endswith(".opt"):
        return ScriptFile(resolve(name, folder))
    if match := re.fullmatch(r"(.+\.py[\"']?)(?::(\w+))?", name, re.IGNORECASE):
        return PythonFile(resolve(unquote(match[1]), folder), match[2] or "f")
    if re.fullmatch(r"(?:[^\W_]|-)+", name):
        if name.lower() in catalogue.names():
            return CatalogueEntry(name.lower())
        hint = did_you_mean(name, catalogue.names()) or " HELP CATALOGUE lists them."
        raise UserError(f"There is no problem called {shorten(name)} in the catalogue.{hint}")
    if re.search(r"[\w)]\.[A-Za-z]{2,}\w*$", name):
        hint = " interopt resume opens a job." if name.endswith(".job") else " DATA reads a data file."
        raise UserError(f"{shorten(name)} is neither a script (.opt) nor a Python file (.py).{hint}")
    return parse(name)


def unquote(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in ('""', "''", "“”") else text


def resolve(name: str, folder: Path) -> Path:
    path = Path(name)
    return folder / (Path.home().joinpath(*path.parts[1:]) if path.parts[:1] == ("~",) else path)
