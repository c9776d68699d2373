"""Letting a user's exception out to the caller, as SciPy does, where the engine would make an outcome of it."""

from collections.abc import Callable
from typing import TypeVar

from interopt.engine.termination import is_probing
from interopt.errors import FunctionError
from interopt.problems.usercode import means_undefined

T = TypeVar("T")


class BadValue(ValueError, TypeError):
    """An argument, or what a function returned, is unusable. SciPy raises either type, depending on the method."""


class _Escaped(BaseException):
    """Carries the exception past the engine, which catches every `Exception` of the user's code."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


def escaping(function: Callable[..., T]) -> Callable[..., T]:
    """The function, for use within `with_exceptions`.

    SciPy would never visit the verdict's probes, so an overflow or a domain error there only means "undefined".
    """

    def call(*arguments: object) -> T:
        try:
            return function(*arguments)
        except FunctionError:
            raise
        except (Exception, SystemExit) as error:
            if is_probing.get() and means_undefined(error):
                raise
            raise _Escaped(error) from None

    return call


def with_exceptions(work: Callable[[], T]) -> T:
    """Do the work, and raise the very exception that an `escaping` function raised."""
    # This call may itself be made by an f that is being probed.
    token = is_probing.set(False)
    try:
        return work()
    except _Escaped as escaped:
        error = escaped.error
    finally:
        is_probing.reset(token)
    raise error
