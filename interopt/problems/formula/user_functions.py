"""`USE model.py`: the functions of a Python file, as functions of the formula language."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from interopt.errors import FunctionError, UserError, counted, shorten
from interopt.problems.code import PythonCode
from interopt.problems.formula.functions import FUNCTIONS, Function
from interopt.problems.formula.graph import OUTERMOST, Node, Operation, Value, apply
from interopt.problems.usercode import describe_exception, means_undefined, on_user_thread

_COLUMNS_HINT = " In a fit it gets whole columns, so use NumPy's functions, such as np.exp and np.where."


@dataclass(frozen=True, eq=False)
class UsedFile:
    code: PythonCode
    functions: dict[str, Function]
    # The names of those that the file defines itself. It imports the others.
    own: tuple[str, ...]


def use_file(code: PythonCode) -> UsedFile:
    """Run the file. A function that it defines takes the place of ours of that name; one that it imports does not."""
    from interopt.problems.modules.loader import run_file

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
    functions = {name: as_function(name, each) for name, each in found.items() if name in own or name not in FUNCTIONS}
    if not functions:
        raise UserError(f"{code.path.name} defines no function. Write one, as in: def model(t, a, k): ...")
    return UsedFile(code, functions, own)


def as_function(name: str, function: Callable[..., object]) -> Function:
    guarded = _Guarded(name, function)

    def build(*arguments: Node) -> Node:
        compute: Callable[..., Value] = guarded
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


class _Guarded:
    """A user's function, with its exceptions and its results made sense of."""

    def __init__(self, name: str, function: Callable[..., object]) -> None:
        self._name, self._function = name, function
        self._has_given_all_rows = False

    def __call__(self, *arguments: Value) -> Value:
        """The function's value, or NaN where it is undefined."""
        count = max((len(each) for each in arguments if np.ndim(each)), default=0)
        try:
            values = self._as_numbers(on_user_thread(self._on_copies, *arguments))
        except FunctionError:
            raise
        except (Exception, SystemExit) as error:
            if not means_undefined(error):
                hint = _COLUMNS_HINT if count and self._works_on_first_row(arguments) else ""
                raise FunctionError(f"{self._name} raised {describe_exception(error)}.{hint}") from error
            values = np.array(np.nan)
        if not values.ndim or values.size == (count or 1) == max(values.shape):
            self._has_given_all_rows |= values.ndim > 0
            return np.full(count, values.ravel(), float) if count else np.float64(values.ravel()[0])
        # An ODE solver that gives up returns the rows that it has reached.
        if self._has_given_all_rows and values.size < count:
            return np.full(count, np.nan)
        wanted = f"a number for each of the {counted(count, 'row')}" if count else "one number"
        raise FunctionError(f"{self._name} must return {wanted}, but returned an array of the shape {values.shape}.")

    def _on_copies(self, *arguments: Value) -> object:
        """The function may change its arguments, and must not change the data."""
        with np.errstate(all="ignore"):
            return self._function(*(np.array(each, float)[()] for each in arguments))

    def _works_on_first_row(self, arguments: tuple[Value, ...]) -> bool:
        try:
            on_user_thread(self._on_copies, *(np.ravel(each)[0] for each in arguments))
        except (Exception, SystemExit):
            return False
        return True

    def _as_numbers(self, returned: object) -> Value:
        with suppress(TypeError, ValueError):
            if (values := np.asarray(returned)).dtype.kind in "biuf":
                return values
        raise FunctionError(f"{self._name} must return real numbers, but returned {shorten(repr(returned))}.")
