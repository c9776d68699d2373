"""What the session shows, as data. Values of f carry the user's sign."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from interopt.engine.history import History, Row
from interopt.numerics.arrays import Mask, Matrix, Vector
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


class Search(NamedTuple):
    """The line-search display. `values` is NaN where f is undefined or the point infeasible."""

    number: int
    # Counts the drawings of this search, so that a changed interval is not taken for a new picture.
    drawing: int
    steps: Vector
    values: Vector
    low: float
    high: float
    maximize: bool
    # The steps that P has read, with their exact values.
    readings: Sequence[tuple[float, float]] = ()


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


class Map(NamedTuple):
    """f on a grid, with a row for each y. `values` is NaN where f is undefined or the point infeasible."""

    names: tuple[str, str]
    xs: Vector
    ys: Vector
    values: Matrix
    infeasible: Mask
    # A grid for each equality constraint, which holds where that changes sign.
    equalities: Sequence[Matrix]
    # A row for each iterate, the last being the current point.
    path: Matrix
    value_here: float
    maximize: bool
    has_other_variables: bool


class Slice(NamedTuple):
    name: str
    xs: Vector
    values: Vector
    here: tuple[float, float]
    bounds: tuple[float, float]
    maximize: bool


class Slices(NamedTuple):
    slices: Sequence[Slice]


class FitPlot(NamedTuple):
    """The model is a curve if it has one input, and otherwise a value for each row."""

    x_name: str
    y_name: str
    xs: Vector
    measured: Vector
    model: tuple[Vector, Vector]
    is_curve: bool
    residuals: Vector
    is_weighted: bool


Picture = Map | Slices | FitPlot


class Redrawn(NamedTuple):
    """The open picture once more, for a screen alone: finer, or following the run. None if it has lost its problem."""

    picture: Picture | None
    # Set for the first, coarse stage of a picture that is not open yet.
    opens: bool = False


Display = Echo | Message | Cells | Definitions | Grid | HistoryTable | Plot | Search | Status | Picture | Redrawn
