"""A simulator as it is stated: `SIMULATOR`, and its `TEMPLATE` and `READ` lines."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from pathlib import Path

from interopt.errors import UserError, did_you_mean, listing
from interopt.problems import limits
from interopt.problems.code import Pieces, PythonCode, Reading, Simulator, Template, digest_of
from interopt.problems.command_line import code_files, split_words
from interopt.problems.formula.names import natural_key
from interopt.problems.formula.parser import is_reserved
from interopt.problems.python_file import read_python_file
from interopt.problems.simulators.black_box import split_folder
from interopt.problems.simulators.templates import fields_in, pieces_of, read_template
from interopt.problems.source import resolve, unquote
from interopt.problems.usercode import on_user_thread

_FUNCTION = re.compile(r"(\S+\.py|[\"“'].+\.py[\"”']):(\w+)", re.IGNORECASE)


def with_command(simulator: Simulator, text: str, folder: Path) -> Simulator:
    """The simulator after a `SIMULATOR` line. A program keeps the earlier templates and readings."""
    text, folder = split_folder(text, folder)
    simulator = replace(simulator, text=text, folder=Path(os.path.abspath(folder)))
    if _FUNCTION.fullmatch(unquote(text)):
        simulator = replace(simulator, templates=(), readings=())
    return loaded(assembled(simulator))


def with_template(simulator: Simulator, template: Template) -> Simulator:
    """The simulator after a `TEMPLATE` line, which replaces an earlier one of the same name."""
    if simulator.python:
        raise UserError("A Python simulator gets the variables as its arguments, and so takes no TEMPLATE.")
    others = [each for each in simulator.templates if each.name != template.name]
    for other in others:
        if template.name.startswith(f"{other.name}/") or other.name.startswith(f"{template.name}/"):
            raise UserError(f"{other.name} and {template.name} cannot both be files.")
    return assembled(replace(simulator, templates=(*others, template)))


def with_reading(simulator: Simulator, reading: Reading) -> Simulator:
    """The simulator after a `READ` line, which replaces earlier ones of the same names."""
    if simulator.python and (reading.after or reading.file):
        raise UserError("A Python simulator returns its outputs in a dict, whose keys need no READ.")
    if simulator.python:
        return simulator
    kept = []
    for each in simulator.readings:
        left = tuple(name for name in each.names if name not in reading.names)
        if each.after and left and left != each.names[: len(left)]:
            raise UserError(f'{listing(each.names)} are read in turn after "{each.after}". Name them all again.')
        kept += [each._replace(names=left)] if left else []
    return assembled(replace(simulator, readings=(*kept, reading)))


def ready_to_run(simulator: Simulator) -> Simulator:
    """The simulator with its files as they are now: the same object, if none has changed. It must be whole."""
    if not simulator.text:
        raise UserError("TEMPLATE and READ need a program. Name it, as in SIMULATOR ./beam beam.in.")
    if not (simulator.python or simulator.readings):
        raise UserError("The simulator has no outputs yet. Name them, as in READ weight FROM beam.out.")
    templates = tuple(read_template(each.path, each.name) for each in simulator.templates)
    present = assembled(replace(simulator, templates=templates))
    if not (present.python or present.inputs):
        raise UserError("The simulator gets no variable. Mark each as {depth}, in a TEMPLATE or in the command.")
    return simulator if present.fingerprint == simulator.fingerprint else loaded(present)


def assembled(simulator: Simulator) -> Simulator:
    """The simulator with all that follows from its lines. Nothing is run."""
    text, folder = simulator.text, simulator.folder
    if match := _FUNCTION.fullmatch(unquote(text)):
        code = read_python_file(resolve(unquote(match[1]), folder), match[2])
        return replace(simulator, python=code, words=(), inputs=(), fingerprint=f"SIMULATOR {code.fingerprint}")
    typed = split_words(text)
    own_names = {each.name for each in simulator.templates} | {each.file for each in simulator.readings}
    words = tuple(_word(word, folder, own_names) for word in typed)
    contents = [each.pieces for each in simulator.templates]
    inputs = tuple(sorted({field.name for field in fields_in([*words, *contents])}, key=natural_key))
    limits.check_variable_count(len(inputs))
    for name in sorted(set(inputs) & set(simulator.outputs)):
        raise UserError(f'{name} goes into the simulator, so it cannot be an output too. READ other AFTER "{name}".')
    templates = sorted((each.name, each.encoding, each.pieces) for each in simulator.templates)
    readings = sorted(tuple(each) for each in simulator.readings)
    files = code_files([_named_file(word, folder) or word for word in typed], folder) if typed else []
    # A template counts by its content, which is read already.
    files = [file for file in files if file not in {folder / name for name in own_names}]
    digest = digest_of(f"SIMULATOR {folder} {text} {templates!a} {readings!a}", [], files)
    return replace(simulator, python=None, words=words, inputs=inputs, fingerprint=digest.whole)


def _named_file(word: str, folder: Path) -> str | None:
    return os.path.normpath(folder / word) if os.path.isfile(folder / word) else None


def _word(word: str, folder: Path, own_names: set[str]) -> Pieces:
    """A word of the command. It runs in another folder, so a file beside the script needs its whole path."""
    if Path(os.path.normpath(word)).as_posix() not in own_names and (file := _named_file(word, folder)):
        return (file,)
    return pieces_of(word)


def loaded(simulator: Simulator) -> Simulator:
    """The simulator with the parameters of its Python function, if it has one. This runs the file."""
    if simulator.python is None:
        return simulator
    return replace(simulator, inputs=tuple(parameters_of(simulator.python)))


@lru_cache(maxsize=8)
def function_of(code: PythonCode) -> Callable[..., object]:
    from interopt.problems.modules.loader import run_file

    contents = vars(on_user_thread(run_file, code.path, code.text))
    function: Callable[..., object] | None = contents.get(code.function)
    if not callable(function):
        others = [name for name, value in contents.items() if inspect.isfunction(value)]
        hint = did_you_mean(code.function, others) or f" It has {listing(others)}." * bool(others)
        raise UserError(f"{code.path.name} has no function {code.function}.{hint}")
    return function


@lru_cache(maxsize=8)
def parameters_of(code: PythonCode) -> dict[str, inspect.Parameter]:
    """The function's parameters that are variables: all but those whose default is no number."""
    try:
        every = inspect.signature(function_of(code)).parameters.values()
    except UserError:
        raise
    except (TypeError, ValueError):
        raise UserError(f"{code.function} does not tell its parameters. Wrap it in a plain function.") from None
    named = [each for each in every if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    found = {each.name: each for each in named if each.default is each.empty or _is_number(each.default)}
    if not found:
        raise UserError(
            f"{code.function} has no parameter to change. Name the variables, as in def beam(width, depth)."
        )
    for name in filter(is_reserved, found):
        raise UserError(f"The parameter {name} of {code.function} has a meaning in formulas. Choose another name.")
    return found


def default_start(simulator: Simulator) -> dict[str, float]:
    """The default values of a Python simulator's parameters."""
    parameters = parameters_of(simulator.python).values() if simulator.python else ()
    return {each.name: float(each.default) for each in parameters if _is_number(each.default)}


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < float("inf")
