"""The displays that picture the function: a line search, a map, slices and a fit. Values carry the user's sign."""

from collections.abc import Sequence
from typing import NamedTuple

from interopt.numerics.arrays import Mask, Matrix, Vector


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
