"""`USE model.py`: the functions of a Python file, as functions of the formula language."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from interopt.errors import FunctionError, UserError, counted, shorten
from interopt.problems.code import PythonCode
from interopt.problems.formula.functions import FUNCTIONS, Function
from interopt.problems.formula.graph import OUTERMOST, Node, Operation, Value, apply
from interopt.problems.modules.loader import run_file
from interopt.problems.usercode import describe_exception, means_undefined, on_user_thread


@dataclass(frozen=True, eq=False)
class UsedFile:
    code: PythonCode
    functions: dict[str, Function]
    # The names of those that the file defines itself. It imports the others.
    own: tuple[str, ...]


def use_file(code: PythonCode) -> UsedFile:
    """Run the file. A function that it defines takes the place of ours of that name; one that it imports does not."""
    contents = vars(on_user_thread(run_file, code.path, code.text))
    found = {
        name: value
        for name, value in contents.items()
        if callable(value)
        and not isinstance(value, type)
        and not name.startswith("_")
        and name.lower() not in ("sum", "if")
    }
    own = tuple(name for name, value in found.items() if getattr(value, "__module__", "") == contents["__name__"])
    functions = {name: _as_function(name, each) for name, each in found.items() if name in own or name not in FUNCTIONS}
    if not functions:
        raise UserError(f"{code.path.name} defines no function. Write one, as in: def model(t, a, k): ...")
    return UsedFile(code, functions, own)


def _as_function(name: str, function: Callable[..., object]) -> Function:
    def build(*arguments: Node) -> Node:
        compute: Callable[..., Value] = partial(_call, name, function)
        if any(each.scope is not OUTERMOST for each in arguments):
            # Inside a sum, the function need not know that all the terms are computed at once.
            compute = np.vectorize(compute, otypes=[float])
        try:
            return apply(Operation(compute, (None,) * len(arguments), is_exact=False), *arguments)
        except FunctionError as error:
            # With constants as its arguments it is called at once, so the line can be refused.
            raise UserError(str(error)) from None

    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return Function(build, takes_more=True)
    by_place = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    needed = sum(each.default is each.empty for each in by_place)
    takes_more = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    return Function(build, needed, takes_more, 0 if takes_more else len(by_place) - needed)


def _call(name: str, function: Callable[..., object], *arguments: Value) -> Value:
    """The function's value, or NaN where it is undefined. It gets copies, which it may change."""
    count = max((len(each) for each in arguments if np.ndim(each)), default=0)

    def run() -> object:
        with np.errstate(all="ignore"):
            return function(*(np.array(each, float)[()] for each in arguments))

    try:
        returned = on_user_thread(run)
    except (Exception, SystemExit) as error:
        if means_undefined(error):
            return np.full(count, np.nan) if count else np.float64("nan")
        is_for_numbers = count and _takes_numbers(function, arguments)
        hint = " In a fit it gets whole columns, so use NumPy's functions, such as np.exp and np.where."
        raise FunctionError(f"{name} raised {describe_exception(error)}.{hint if is_for_numbers else ''}") from error
    return _as_values(name, returned, count)


def _takes_numbers(function: Callable[..., object], arguments: tuple[Value, ...]) -> bool:
    """Whether a function that failed on columns works on their first row."""
    try:
        on_user_thread(function, *(np.ravel(each)[0] for each in arguments))
    except (Exception, SystemExit):
        return False
    return True


def _as_values(name: str, returned: object, count: int) -> Value:
    try:
        values = np.squeeze(np.asarray(returned))
        if values.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise FunctionError(f"{name} must return real numbers, but returned {shorten(repr(returned))}.") from None
    if values.shape not in ((), (count or 1,)):
        wanted = f"a number for each of the {counted(count, 'row')}" if count else "one number"
        raise FunctionError(f"{name} must return {wanted}, but returned an array of the shape {values.shape}.")
    return np.full(count, values, float) if count else np.float64(values)
