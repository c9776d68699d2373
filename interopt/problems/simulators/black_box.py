"""Reading `MINIMIZE COMMAND` and `MINIMIZE ASK`."""

import os
import re
from contextlib import suppress
from pathlib import Path

from interopt.errors import UserError, shorten
from interopt.numerics.arrays import Vector
from interopt.problems import limits
from interopt.problems.code import Measurement, Program, digest_of
from interopt.problems.command_line import code_files, plain_files, split_words
from interopt.problems.formula.names import natural_key
from interopt.problems.formula.parser import NAME, is_reserved, parse
from interopt.problems.problem import Problem, Statement
from interopt.problems.python_file import OpaqueObjective
from interopt.problems.source import resolve

_PLACEHOLDER = re.compile(rf"\{{\{{({NAME})\}}\}}|\{{({NAME})(?:\[([0-9]+)\])?\}}")
_IN_FOLDER = re.compile(r"IN\s+(\"[^\"]*\"|\S+)\s+")


def read_black_box(text: str, folder: Path) -> Program | Measurement | None:
    """None if the text is a formula, in which `ask` and `command` are names like any other."""
    match = re.fullmatch(r"(COMMAND|ASK)(?:\s+(.*))?", text, re.IGNORECASE)
    if not match:
        return None
    if match[2] and not re.match(r"/\S*/", match[2]):
        with suppress(UserError):
            parse(text)
            return None
    return _measurement(match[2] or "") if match[1].upper() == "ASK" else read_program(match[2] or "", folder)


def _measurement(text: str) -> Measurement:
    names = tuple(text.replace(",", " ").split())
    if not names or not all(re.fullmatch(NAME, name) and not is_reserved(name) for name in names):
        raise UserError("ASK takes the names of the variables, as in MINIMIZE ASK temperature, pressure.")
    if len(set(names)) < len(names):
        raise UserError("ASK was given the same name twice.")
    return Measurement(names)


def split_folder(text: str, folder: Path) -> tuple[str, Path]:
    """The command without an opening `IN folder`, and the folder that it belongs to."""
    place = _IN_FOLDER.match(text)
    return (text[place.end() :], resolve(place[1].strip('"'), folder)) if place else (text, folder)


def read_program(text: str, folder: Path) -> Program:
    text, folder = split_folder(text, folder)
    words = split_words(text)
    found = {match[2] + (match[3] or "") for word in words for match in _PLACEHOLDER.finditer(word) if match[2]}
    if not found:
        raise UserError("Mark each variable with braces, as in MINIMIZE COMMAND ./sim {a} {b}.")
    limits.check_variable_count(len(found))
    folder = Path(os.path.abspath(folder))
    digest = digest_of(f"{folder} {text}", plain_files(words, folder), code_files(words, folder))
    return Program(text, words, tuple(sorted(found, key=natural_key)), folder, digest.whole, digest)


def arguments(program: Program, x: Vector) -> list[str]:
    """Each value as the shortest text that reads back exactly. `{{a}}` stands for a literal `{a}`."""
    values = dict(zip(program.names, map(repr, x.tolist()), strict=True))

    def filled(match: re.Match[str]) -> str:
        return f"{{{match[1]}}}" if match[1] else values[match[2] + (match[3] or "")]

    return [_PLACEHOLDER.sub(filled, word) for word in program.words]


def objective_of(code: Program | Measurement) -> OpaqueObjective:
    def never_called(x: Vector) -> float:
        raise AssertionError("the evaluator calls a black box by its code")

    text = f"COMMAND {shorten(code.text, 1000)}" if isinstance(code, Program) else code.fingerprint
    return OpaqueObjective(Problem(code.names, never_called, code=code, statement=Statement(text)), None)
