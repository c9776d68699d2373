"""Problems written in Python: `f`, and optionally `grad`, `hess`, `x0`, `names`, `bounds`,
`constraints` and plug-ins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from interopt.errors import UserError, counted, did_you_mean, listing, shorten
from interopt.numerics.arrays import Vector, all_finite
from interopt.problems import limits
from interopt.problems.code import PythonCode, digest_of
from interopt.problems.modules.dependencies import imported_files, plain_neighbours
from interopt.problems.problem import Problem, Statement, numbered_names
from interopt.problems.scipy_forms import count_of_bounds, read_bounds, read_constraints
from interopt.problems.textfile import decode, read_bytes
from interopt.problems.usercode import on_user_thread

PLUGINS = ("yoursa", "yoursb", "yoursl")


@dataclass(frozen=True, eq=False)
class OpaqueObjective:
    """An objective that is no formula. `problem.names` is empty if nothing tells the number of variables; then the
    start does.
    """

    problem: Problem
    start: Vector | None
    bounds: object = None

    def sized(self, count: int) -> Problem:
        limits.check_variable_count(count)
        names = self.problem.names or numbered_names(count)
        return replace(self.problem, names=names, given_bounds=read_bounds(self.bounds, len(names)) if names else None)


def read_python_file(path: Path, function_name: str = "f") -> PythonCode:
    """The file's code, read but not run. The files beside it that it imports count as part of it."""
    try:
        text = decode(read_bytes(path, limits.SCRIPT_BYTES, "Python file"))
    except UnicodeError as error:
        raise UserError(f"{path.name} cannot be read as Python: {error}.") from None
    path = path.resolve()
    digest = digest_of(f"{function_name} {text}", plain_neighbours(path, text), imported_files(path, text))
    return PythonCode(path, function_name, text, digest.whole, digest)


def load_python(code: PythonCode) -> OpaqueObjective:
    from interopt.problems.modules.loader import run_file

    path, function_name, contents = code.path, code.function, vars(on_user_thread(run_file, code.path, code.text))

    def function(name: str) -> Callable[..., object] | None:
        found = contents.get(name)
        if found is not None and not callable(found):
            raise UserError(f"{name} in {path.name} must be a function, but is {shorten(repr(found))}.")
        return found

    objective = function(function_name)
    if objective is None:
        others = [name for name, value in contents.items() if getattr(value, "__module__", "") == contents["__name__"]]
        hint = did_you_mean(function_name, others)
        if others and not hint:
            hint = f" It has {listing(others)}; name one as {path.name}:{others[0]}."
        raise UserError(f"{path.name} has no function {function_name}.{hint}")
    # In a file with several objectives, grad and hess belong to f.
    derivatives_apply = contents.get("f", objective) is objective
    start = None if contents.get("x0") is None else as_start(contents["x0"], f"x0 in {path.name}")
    problem = Problem(
        names=_variable_names(contents.get("names"), start, path),
        objective=objective,
        gradient=function("grad") if derivatives_apply else None,
        hessian=function("hess") if derivatives_apply else None,
        constraints=read_constraints(contents.get("constraints")),
        plugins={name: plugin for name in PLUGINS if (plugin := function(name))},
        code=code,
        statement=Statement(f"{function_name}(x) of {path.name}"),
    )
    count = count_of_bounds(contents.get("bounds"))
    if count and not problem.names:
        problem = replace(problem, names=numbered_names(count))
    return OpaqueObjective(problem, start, contents.get("bounds"))


def as_start(values: object, meaning: str) -> Vector:
    try:
        if np.iscomplexobj(np.asarray(values)):
            raise TypeError
        start = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError, OverflowError):
        raise UserError(f"{meaning} must be a list of real numbers, but is {shorten(repr(values))}.") from None
    if start.ndim != 1 or not len(start):
        raise UserError(f"{meaning} must be a flat list of numbers, but has the shape {start.shape}.")
    if not all_finite(start):
        raise UserError(f"{meaning} must hold finite numbers only.")
    limits.check_variable_count(len(start))
    return start


def _variable_names(given: object, start: Vector | None, path: Path) -> tuple[str, ...]:
    if given is None:
        return () if start is None else numbered_names(len(start))
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    if not isinstance(given, list | tuple | np.ndarray) or not all(isinstance(name, str) for name in given):
        raise UserError(f"names in {path.name} must be a list of strings.")
    names = tuple(str(name) for name in given)
    limits.check_variable_count(len(names))
    if len(set(names)) < len(names):
        raise UserError(f"names in {path.name} holds the same name twice.")
    if start is not None and len(start) != len(names):
        raise UserError(f"{path.name} has {counted(len(names), 'name')} but x0 has {counted(len(start), 'value')}.")
    return names
