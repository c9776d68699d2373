"""The session's one way to the user."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol

from interopt.session.displays import Display
from interopt.session.exporting import Drawable, Figures


class Asks(Enum):
    COMMAND = auto()
    ANSWER = auto()
    NUMBERS = auto()
    SEARCH_KEY = auto()


class Prompt(NamedTuple):
    """`choices` are words that answer it, for completion. They win over a command that they begin."""

    text: str
    hint: str
    asks: Asks = Asks.ANSWER
    choices: Sequence[str] = ()


class EndJob(BaseException):
    """Ends the session at once, even from inside a user's plug-in."""


class Port(Protocol):
    # Whether the latest picture is still in view, and so should follow the run.
    shows_picture: bool
    # What a screen showed when the latest line was entered: its tab, zoom and moment.
    picture_in_view: Drawable | None
    figures: Figures | None

    def show(self, display: Display) -> None: ...

    def ask(self, prompt: Prompt) -> str:
        """Block until there is a line.

        Raises `EOFError` when no more will come, `Paused` to cancel the question, and `EndJob` to quit.
        """


class SilentPort:
    """For scripts that are played for their results alone."""

    shows_picture = False
    picture_in_view: Drawable | None = None
    figures: Figures | None = None

    def show(self, display: Display) -> None:
        pass

    def ask(self, prompt: Prompt) -> str:
        raise EOFError
