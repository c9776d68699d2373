"""What the word PROBLEM of the command line and of `LOAD` stands for."""

import os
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


class DataFile(NamedTuple):
    path: Path


Source = CatalogueEntry | ScriptFile | PythonFile | DataFile | Formula
# These mean data even if the file is missing. A file with another ending must exist.
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")


def identify(text: str, folder: Path) -> Source:
    """The source of a problem that `text` names or states. File names are taken relative to `folder`."""
    text = text.strip()
    name = unquote(text)
    path = resolve(name, folder)
    if name.lower().endswith(".opt"):
        return ScriptFile(path)
    if match := re.fullmatch(r"(.+\.py[\"']?)(?::(\w+))?", name, re.IGNORECASE):
        return PythonFile(resolve(unquote(match[1]), folder), match[2] or "f")
    if re.fullmatch(r"(?:[^\W_]|-)+", name):
        if name.lower() in catalogue.names():
            return CatalogueEntry(name.lower())
        if os.path.isfile(path):
            return DataFile(path)
        hint = did_you_mean(name, catalogue.names()) or " HELP CATALOGUE lists them."
        raise UserError(f"There is no problem called {shorten(name)} in the catalogue.{hint}")
    if re.search(r"[\w)]\.[A-Za-z]{2,}\w*$", name):
        is_job = name.endswith(".job")
        if name.lower().endswith(DATA_SUFFIXES) or (os.path.isfile(path) and not is_job):
            return DataFile(path)
        hint = " interopt resume opens a job." * is_job
        raise UserError(f"{shorten(name)} is neither a script (.opt), a Python file (.py) nor a data file.{hint}")
    try:
        return parse(name)
    except UserError:
        if os.path.isfile(path):
            return DataFile(path)
        raise


def unquote(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in ('""', "''", "“”") else text


def resolve(name: str, folder: Path) -> Path:
    path = Path(name)
    return folder / (Path.home().joinpath(*path.parts[1:]) if path.parts[:1] == ("~",) else path)
