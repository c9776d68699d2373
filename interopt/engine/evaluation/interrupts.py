"""Pausing a run from outside."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Paused(BaseException):
    """Drops the current iteration. A plug-in's `except Exception` must not be able to swallow it."""


class Dropped(Paused):
    """A pause that was asked for in the dialogue, after which a script goes on."""


class Interrupts:
    """A request to pause. The evaluator checks it before each call of the user's code, which goes through `call`."""

    def __init__(self) -> None:
        self.requested = False
        # Set when the process has been told to end, so that the pause ends the session.
        self.is_final = False
        self.inside_user_code = False

    def check(self) -> None:
        if self.requested:
            raise Paused

    def wait_until_idle(self) -> None:
        """Wait for a call that an earlier pause left at work. Only a subclass leaves any."""

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        self.inside_user_code = True
        try:
            return function(*arguments)
        finally:
            self.inside_user_code = False
