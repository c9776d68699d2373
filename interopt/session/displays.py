"""What the session shows, as data. Values of f carry the user's sign."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from interopt.engine.history import History, Row
from interopt.numerics.arrays import Vector
from interopt.session.pictures import Picture, Redrawn, Search
from interopt.store.text import TableLayout


class Tone(StrEnum):
    PLAIN = auto()
    HEADING = auto()
    HINT = auto()
    GOOD = auto()
    WARNING = auto()
    ERROR = auto()
    TYPED = auto()


class Echo(NamedTuple):
    """A line as it was entered. A terminal has shown it already unless it came from a script."""

    prompt: str
    line: str
    scripted: bool


class Message(NamedTuple):
    """A paragraph, and beneath it lines that are shown as they are."""

    text: str
    tone: Tone = Tone.PLAIN
    lines: Sequence[str] = ()
    # Whether `lines` are an excerpt and a caret beneath it.
    points: bool = False


class Alert(Message):
    """A message that must be seen even where no transcript is printed."""


class Cells(NamedTuple):
    """Short items, such as the components of a vector, set in as many columns as fit."""

    heading: str
    cells: Sequence[str]


class Definitions(NamedTuple):
    """Terms, each with an explanation that may wrap."""

    heading: str
    entries: Sequence[tuple[str, str]]


class Grid(NamedTuple):
    """A table whose first row is the header."""

    heading: str
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = ()


class HistoryTable(NamedTuple):
    """Rows `first` up to `last` of a summary table, which may be far too long to copy."""

    heading: str
    layout: TableLayout
    history: History
    first: int
    last: int


class Curve(NamedTuple):
    run: int
    conditions: str
    positions: Vector
    values: Vector


class Plot(NamedTuple):
    """`axis` names what the positions count."""

    axis: str
    curves: Sequence[Curve]
    is_recent: bool = False


class Status(NamedTuple):
    """Where the job stands, for a screen to keep in view. `run` is 0 while the start is not yet evaluated."""

    problem: str
    conditions: str
    names: Sequence[str] = ()
    x: Vector | None = None
    run: int = 0
    history: History | None = None
    row: Row | None = None
    iteration: int = 0
    evaluations: int = 0
    gradient_norm: float | None = None
    outcome: str = ""
    is_running: bool = False
    task: str = ""


Display = Echo | Message | Cells | Definitions | Grid | HistoryTable | Plot | Search | Status | Picture | Redrawn
