"""One call of a simulator, on whichever machine makes it."""

import inspect
import math
import os
import stat
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Number
from pathlib import Path

import numpy as np

from interopt.engine.evaluation.answers import Failure, Outputs, guarded
from interopt.engine.evaluation.external.programs import is_full, last_lines, run_command, text_of, without_colours
from interopt.engine.evaluation.folders import new_folder, remove_folder
from interopt.errors import FunctionError, shorten
from interopt.numerics.arrays import Vector
from interopt.problems import limits
from interopt.problems.code import PythonCode, Simulator
from interopt.problems.coercion import as_number
from interopt.problems.simulators.outputs import MissingOutput, read_outputs
from interopt.problems.simulators.simulator import function_of, parameters_of
from interopt.problems.simulators.templates import filled

# Of a file that lacks an output, so many of the last lines are shown.
_LINES_SHOWN = 5


def run_simulator(
    simulator: Simulator, inputs: Vector, timeout: float, is_cancelled: Callable[[], bool]
) -> Outputs | Failure:
    """All the outputs, or why there are none. Either names the call's folder, which the caller must remove."""
    values = dict(zip(simulator.inputs, inputs.tolist(), strict=True))
    if simulator.python:
        return _call_function(simulator.python, values)
    words = [filled(word, values, "the command") for word in simulator.words]
    contents = [filled(each.pieces, values, each.path.name).encode(each.encoding) for each in simulator.templates]
    folder = ""
    try:
        folder = new_folder()
        for template, content in zip(simulator.templates, contents, strict=True):
            path = Path(folder, template.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            if template.is_executable:
                path.chmod(path.stat().st_mode | stat.S_IXUSR)
        answer = _run_in(Path(folder), simulator, words, timeout, is_cancelled)
    except OSError as error:
        remove_folder(folder)
        cause = error.strerror or error
        raise FunctionError(f"The simulator's files cannot be written in {tempfile.gettempdir()}: {cause}.") from None
    except BaseException:
        remove_folder(folder)
        raise
    return replace(answer, folder=folder)


def _run_in(
    folder: Path, simulator: Simulator, words: list[str], timeout: float, is_cancelled: Callable[[], bool]
) -> Outputs | Failure:
    finished = run_command(words, folder, timeout, is_cancelled, limits.DATA_BYTES)
    if isinstance(finished, Failure):
        return finished
    printed, complaint = finished
    texts, values = {"": printed}, dict[str, float]()
    for reading in simulator.readings:
        if reading.file not in texts:
            try:
                with (folder / reading.file).open("rb") as file:
                    texts[reading.file] = text_of(file, limits.DATA_BYTES)
            except OSError as error:
                said = complaint or last_lines(printed, _LINES_SHOWN)
                return Failure(_why_unread(folder, reading.file, error), said, is_transient=is_full(folder))
        try:
            values |= read_outputs(reading, text := without_colours(texts[reading.file]))
        except MissingOutput as error:
            source = f"file {reading.file}" if reading.file else "output"
            end = last_lines(text, _LINES_SHOWN)
            cause = f"The simulator's {source} {error if end else 'is empty'}"
            return Failure(cause, end or complaint, is_transient=is_full(folder))
    # A full disk may have cut the last number short.
    return Failure("The simulator's disk is full", is_transient=True) if is_full(folder) else Outputs(values)


def _why_unread(folder: Path, name: str, error: OSError) -> str:
    if not isinstance(error, FileNotFoundError):
        return f"The simulator's file {name} cannot be read ({error.strerror or error})"
    with suppress(OSError):
        if others := sorted(os.listdir(folder)):
            return f"The simulator left no file {name} (only {shorten(', '.join(others), 100)})"
    return f"The simulator left no file {name}"


def _call_function(code: PythonCode, values: dict[str, float]) -> Outputs | Failure:
    function, parameters = function_of(code), parameters_of(code)
    by_place = [name for name in values if parameters[name].kind is inspect.Parameter.POSITIONAL_ONLY]
    by_name = {name: value for name, value in values.items() if name not in by_place}
    with np.errstate(all="ignore"):
        returned = guarded(code.function, lambda: function(*(values[name] for name in by_place), **by_name))
    if isinstance(returned, Failure):
        return returned
    if not isinstance(returned, Mapping):
        raise FunctionError(
            f"{code.function} returned {shorten(repr(returned))} where a dict was needed, such as {{'weight': 1.5}}."
        )
    numbers = {name: value for name, value in returned.items() if isinstance(name, str) and _is_one_number(value)}
    return Outputs({name: math.nan if value is None else as_number(value, name) for name, value in numbers.items()})


def _is_one_number(value: object) -> bool:
    """None counts, as an output that has no value at this point."""
    is_array = isinstance(value, np.ndarray | np.generic) and value.size == 1 and value.dtype.kind in "biufc"
    return value is None or is_array or isinstance(value, Number)
