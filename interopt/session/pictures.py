"""The displays that picture the function: a line search, a map, slices, a fit and others. f has the user's sign."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector

if TYPE_CHECKING:
    from interopt.problems.fit.columns import Groups
    from interopt.problems.fit.statement import FitStatement


def _subject(is_model: bool) -> str:
    """What a picture shows, for its title."""
    return "MODEL of f" if is_model else "f"


class Forecast(NamedTuple):
    """What the method's own line search would do. Where that would cost calls, only its first step is known."""

    search_name: str
    # Steps with their values, in order.
    trials: Sequence[tuple[float, float]]
    stop: float | None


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
    forecast: Forecast | None = None
    # For each of `steps`, whether it meets Wolfe's conditions; None if the search is not WOLFE.
    acceptable: Mask | None = None


class OverlayKind(Enum):
    # Closed lines.
    OUTLINE = auto()
    ELLIPSE = auto()
    # The border of a confidence region, which may have gaps.
    REGION = auto()
    # Straight lines, each from its first point to its second.
    AXES = auto()
    ARROW = auto()
    SEARCH = auto()
    # Separate points.
    POINTS = auto()
    TRIALS = auto()
    FAILURES = auto()


class Overlay(NamedTuple):
    """Something that the method believes or did, projected on a map. Each part has a row (x, y) for each point."""

    kind: OverlayKind
    label: str
    parts: Sequence[Matrix]
    # Those of a simplex or a complex, some of which may lie inside its outline.
    vertices: Matrix | None = None


class RunPath(NamedTuple):
    number: int
    label: str
    path: Matrix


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
    # As `equalities`, for each inequality or bound whose border crosses the map. It holds where that is not negative.
    borders: Sequence[Matrix] = ()
    overlays: Sequence[Overlay] = ()
    # If there are any, they are drawn in place of `path`.
    runs: Sequence[RunPath] = ()
    # What chose them, as in "RUNS 1, 3", for a command that pans or zooms to repeat.
    runs_clause: str = ""
    # Whether the values are those of a model of the run's calls, and not of f itself.
    is_model: bool = False

    @property
    def subject(self) -> str:
        return _subject(self.is_model)


class Slice(NamedTuple):
    """`values` is NaN where f is undefined or beyond the bounds. Other infeasible ground has its values."""

    name: str
    xs: Vector
    values: Vector
    here: tuple[float, float]
    bounds: tuple[float, float]
    maximize: bool
    infeasible: Mask
    is_model: bool = False

    @property
    def subject(self) -> str:
        return _subject(self.is_model)


class Slices(NamedTuple):
    slices: Sequence[Slice]

    @property
    def subject(self) -> str:
        return _subject(any(each.is_model for each in self.slices))


# The confidence of the band round a model's curve.
BAND_LEVEL = 0.95


class FitRows(NamedTuple):
    """Rows of data, numbered as ROW counts them."""

    numbers: Indices
    xs: Vector
    ys: Vector


class ModelCurve(NamedTuple):
    """A group's model. Its confidence band reaches `band` to either side."""

    group: int
    xs: Vector
    ys: Vector
    band: Vector | None = None


class ImplicitCurve(NamedTuple):
    """A group's implicit model, which holds where `values`, with a row for each y, change sign."""

    group: int
    xs: Vector
    ys: Vector
    values: Matrix


class FitPlot(NamedTuple):
    """A fit. Without curves, the model is shown by its `fitted` values, which an implicit model lacks."""

    x_name: str
    y_name: str
    rows: FitRows
    fitted: Vector | None
    # Data less model.
    residuals: Vector
    curves: Sequence[ModelCurve] = ()
    implicit_curves: Sequence[ImplicitCurve] = ()
    # Half the length of each row's error bar.
    sigma: Vector | None = None
    # "sigma" or "deviance", unless the residuals are plain differences.
    residual_kind: str = ""
    groups: "Groups | None" = None
    # Places in `rows`.
    outliers: Indices = np.zeros(0, np.intp)
    left_out: FitRows | None = None
    # The two columns as the file heads them, with their units.
    headings: tuple[str, str] = ("", "")
    x_is_date: bool = False
    statement: "FitStatement | None" = None
    is_finished: bool = False
    # What speaks most against the fit.
    warning: str = ""

    @property
    def has_only_residuals(self) -> bool:
        return self.fitted is None and not self.implicit_curves

    def members(self, most: int) -> list[Indices | slice]:
        """The rows of each of `most` looks, which the groups take in turn."""
        if self.groups is None:
            return [slice(None)]
        looks = self.groups.codes % most
        return [np.flatnonzero(looks == look) for look in range(min(len(self.groups.labels), most))]


class ProfileCurve(NamedTuple):
    """The rise of f along a variable's profile, in squared standard errors, and the rise that its error predicts."""

    name: str
    xs: Vector
    rises: Vector
    parabola: Vector
    best: float
    # The interval, with NaN for an open end, and its ends in words.
    ends: tuple[float, float]
    end_texts: tuple[str, str]


class Profiles(NamedTuple):
    """An interval at this `level`, such as 95%, ends where a profile reaches `threshold`."""

    curves: Sequence[ProfileCurve]
    level: str
    threshold: float
    rise_name: str
    # Whether the run has moved since.
    is_stale: bool = False


class SweepCurve(NamedTuple):
    """f, a variable, a watch or an output, at each value of a sweep. It is NaN where there is no answer."""

    name: str
    values: Vector


class SweepMark(NamedTuple):
    """A change of the active constraints, between the values at two places of a sweep."""

    letter: str
    before: int
    after: int
    text: str


class SweepPlot(NamedTuple):
    """The answers for the `values` of a name, each with its run's number and outcome. The first curve is f."""

    name: str
    values: Vector
    runs: Sequence[int]
    outcomes: Sequence[str]
    curves: Sequence[SweepCurve]
    marks: Sequence[SweepMark]
    # The constraint whose limit the name is, if there is one.
    limit_of: str = ""
    # The place of the run in view.
    here: int | None = None

    def place_of(self, mark: SweepMark) -> float:
        return float(self.values[mark.before] / 2 + self.values[mark.after] / 2)


NO_SWEEP = SweepPlot("", np.zeros(0), (), (), [SweepCurve("f", np.zeros(0))], ())


class FamilyCurve(NamedTuple):
    """The elements of a family with one index. `xs` are their subscripts, or the elements of another family."""

    base: str
    subscripts: Indices
    xs: Vector
    ys: Vector
    at_bound: Mask
    # The lower and the upper ones. They are not finite where there are none.
    bounds: Sequence[Vector]
    # `xs` and `ys` at the run's start, once it has left that.
    start: tuple[Vector, Vector] | None


class FamilyPlot(NamedTuple):
    """Families against their index, which is named `counter`, or else against the family `against`."""

    counter: str
    against: str
    curves: Sequence[FamilyCurve]
    # The lines that draw the previous and the next plot of the problem's families, if there are others.
    neighbours: Sequence[str] = ()

    @property
    def across_name(self) -> str:
        return f"{self.against}[{self.counter}]" if self.against else self.counter


class FamilyMap(NamedTuple):
    """A family with two indices, on a grid whose columns and rows have the subscripts `across` and `up`."""

    base: str
    counters: Sequence[str]
    across: Indices
    up: Indices
    # For each cell, the place of its element in the next three; -1 if it has none.
    elements: Indices
    subscripts: Indices
    values: Vector
    at_bound: Mask
    # As in `FamilyPlot`.
    neighbours: Sequence[str] = ()


Picture = Map | Slices | FitPlot | Profiles | SweepPlot | FamilyPlot | FamilyMap


class Redrawn(NamedTuple):
    """The open picture once more, for a screen alone: finer, or following the run. None if it has lost its problem."""

    picture: Picture | None
    # Set for the first, coarse stage of a picture that is not open yet.
    opens: bool = False
