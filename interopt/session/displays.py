"""What the session shows, as data. Values of f carry the user's sign."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum, auto
from typing import TYPE_CHECKING, NamedTuple

from interopt.engine.history import History, Row
from interopt.numerics.arrays import Mask, Vector
from interopt.numerics.bounds import Bounds
from interopt.session.pictures import Picture, Redrawn, Search
from interopt.store.text import TableLayout

if TYPE_CHECKING:
    from interopt.problems.data.table import Table
    from interopt.problems.formula.families import VariableFamily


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
    run: int = 0
    history: History | None = None
    row: Row | None = None
    iteration: int = 0
    evaluations: int = 0
    outcome: str = ""
    is_running: bool = False
    task: str = ""
    is_fit: bool = False
    # As in `Inspection`.
    budget: str = ""


class Look(NamedTuple):
    """The point that a screen shows: by default the latest one of the current run."""

    # 0 for the current run.
    run: int = 0
    iteration: int | None = None
    # The nudged variables, each as its index and its value.
    moves: tuple[tuple[int, float], ...] = ()

    def moved(self, x: Vector) -> Vector:
        x = x.copy()
        for index, value in self.moves:
            x[index] = value
        return x


NOW = Look()


class Constraints(NamedTuple):
    """A slack is wanted at 0 or above, or for an equality at 0."""

    # Gives a row's name, so that thousands need not be written.
    label: Callable[[int], str]
    # The constraints that are summed up, each with its name and its rows.
    families: Sequence[tuple[str, range]]
    slacks: Vector
    equality: Mask
    active: Mask
    multipliers: Vector | None
    # Whether the multipliers are a least-squares estimate, rather than the verdict's or a penalty's.
    is_estimate: bool = False


class Inspection(NamedTuple):
    """What is known of the point that `look` asks for. `run` is 0 while the start is not yet evaluated."""

    look: Look
    names: Sequence[str] = ()
    # None where the history has dropped it.
    x: Vector | None = None
    bounds: Bounds | None = None
    held: Mapping[str, float] = {}
    gradient: Vector | None = None
    # The move that led here, by an iteration or by nudges.
    step: Vector | None = None
    is_fit: bool = False
    errors: Vector | None = None
    constraints: Constraints | None = None
    watches: Sequence[tuple[str, float]] = ()
    run: int = 0
    conditions: str = ""
    history: History | None = None
    row: Row | None = None
    last_iteration: int = 0
    can_undo: bool = False
    # Whether it is the best run of the latest experiment.
    is_best: bool = False
    is_running: bool = False
    outcome: str = ""
    # Whether a finished fit's residuals speak against it.
    is_doubted: bool = False
    # Under a budget, at the run's latest point: the calls spent and left, and the time to go.
    budget: str = ""
    # Whether the job has a sweep to plot.
    has_sweep: bool = False
    # Whether the open picture can be drawn for this run.
    has_open_picture: bool = False
    # The families that are summed up, and the line that draws the most telling plot of any.
    families: Sequence["VariableFamily"] = ()
    family_line: str = ""
    at_bound: Mask | None = None


class RunEntry(NamedTuple):
    method: str
    outcome: str
    row: Row
    is_current: bool


class RunList(NamedTuple):
    """The job's runs, for a screen to pick from."""

    runs: Sequence[RunEntry]


class DataPreview(NamedTuple):
    """The job's data, for a screen; None once they are gone."""

    table: "Table | None"
    opens: bool


ScreenOnly = Inspection | RunList | DataPreview | Redrawn
Display = ScreenOnly | Echo | Message | Cells | Definitions | Grid | HistoryTable | Plot | Search | Status | Picture
