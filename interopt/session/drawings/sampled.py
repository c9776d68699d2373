"""Maps and slices: where to look, and how finely the function's cost allows."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.sampling import Sample, sample
from interopt.engine.studies.surrogate import Surrogate
from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.problems.code import Measurement
from interopt.problems.problem import Problem
from interopt.session.drawings.overlays import overlays
from interopt.session.pictures import Map, Overlay, RunPath, Slice, Slices

Range = tuple[float, float]
_SECONDS = 0.5
_FINEST, _SIDE_OF_A_MODEL = 129, 65
# More borders than these would only be a thicket. The shading still shows where the others bind.
_MOST_BORDERS = 24
# Of more constraints than these, a map samples only some that depend on its variables: each takes a grid of its own.
_MOST_ROWS = 100


def path_of(run: Run, variables: list[int]) -> Matrix:
    return np.vstack([run.history.path(variables, run.state.iteration), run.state.point.x[variables]])


def _path_by_names(run: Run, names: Sequence[str]) -> Matrix:
    """Runs of different problems may have their variables in different places."""
    return path_of(run, [run.problem.names.index(name) for name in names])


def usual_range(run: Run, variable: int, others: Sequence[Run] = ()) -> Range:
    """A variable's default range: round the paths, and no further than just beyond the bounds."""
    visited = np.vstack([_path_by_names(each, [run.problem.names[variable]]) for each in (run, *others)])
    bounds = run.stated_problem.bounds
    low, high = max(float(visited.min()), -1e300), min(float(visited.max()), 1e300)
    size, span = max(abs(low), abs(high), abs(float(run.origin.x[variable]))) or 1.0, high - low
    margin = max(0.35 * span, 2 * size - 0.9 * span)
    lower, upper = float(bounds.lower[variable]), float(bounds.upper[variable])
    if 0 < upper - lower <= 10 * (span + 2 * margin):
        margin = math.inf
    first, last = min(max(low - margin, lower), low), max(min(high + margin, upper), high)
    rim = (last - first) / 16 or size / 2
    return first - rim * (first <= lower), last + rim * (last >= upper)


def costly_side(run: Run, dimensions: int) -> int | None:
    """How many points lie along a side of a costly function's picture; None for a cheap function."""
    if not run.evaluator.caller.is_costly:
        return None
    is_slow = isinstance(run.problem.code, Measurement) or run.evaluator.caller.seconds_per_call > 2
    return 5 if isinstance(run.problem.code, Measurement) and dimensions == 2 else 9 if is_slow else 17


class Drawing:
    """Fills in from coarse to fine, each stage halving the spacing. `picture` is the latest whole stage."""

    dimensions = 1

    def __init__(self, variables: list[int], ranges: list[Range]) -> None:
        self.variables, self.ranges = variables, ranges
        self.picture: Map | Slices | None = None
        self.failure = ""
        # What the samples are of.
        self._problem: Problem | None = None
        # If set, it stands in for f.
        self.surrogate: Surrogate | None = None
        self._modelled: object = None

    def evaluations(self, side: int) -> int:
        raise NotImplementedError

    def fill(self, run: Run, on_refinement: Callable[[Map | Slices], None]) -> Map | Slices:
        began, last = time.monotonic(), costly_side(run, self.dimensions)
        is_quick = run.problem.values_at is not None and run.problem.size <= 10
        is_quick = is_quick and len(run.evaluator.rows.equality) <= _MOST_ROWS
        self.picture, self._problem = None, run.stated_problem
        if self.surrogate:
            self.picture, self._modelled = self._refined(run, _SIDE_OF_A_MODEL), run.state.known
            return self.picture
        side = 33 if is_quick else 3
        while True:
            self.picture = self._refined(run, side)
            elapsed = time.monotonic() - began
            affordable = elapsed * 2**self.dimensions < (_SECONDS if side >= 17 else 8 * _SECONDS)
            if side >= (last or _FINEST) or not (last or affordable):
                return self.picture
            if last or elapsed > _SECONDS / 4:
                on_refinement(self.picture)
            side = _FINEST if is_quick and elapsed < _SECONDS / 20 else 2 * side - 1

    def followed(self, run: Run) -> Map | Slices:
        """The picture for a run that has moved. A costly function keeps its samples, and only the path is new.

        A model is fitted anew to the calls that there are then.
        """
        if self.surrogate and run.state.known is not self._modelled and (fresh := Surrogate.of(run, self.variables)):
            self.surrogate = fresh
            return self.fill(run, lambda picture: None)
        if (self.surrogate or run.evaluator.caller.is_costly) and self.picture is not None:
            return self._with_path(run)
        here = run.state.point.x[self.variables]
        is_inside = all(low <= value <= high for value, (low, high) in zip(here, self.ranges, strict=True))
        if (
            is_inside
            and isinstance(self.picture, Map)
            and run.problem.size == 2
            and run.stated_problem is self._problem
        ):
            return self._with_path(run)
        if not is_inside:
            self.ranges = self._ranges_round(run, here.tolist())
        return self.fill(run, lambda picture: None)

    def _ranges_round(self, run: Run, here: list[float]) -> list[Range]:
        """For a point that has left the picture. A close-up keeps its scale, as long as the point stays near."""
        usual, centred = [usual_range(run, each) for each in self.variables], []
        for value, (low, high), (first, last) in zip(here, self.ranges, usual, strict=True):
            side = high - low
            if side > (last - first) / 2 or not low - side <= value <= high + side:
                return usual
            centred.append((value - side / 2, value + side / 2))
        return centred

    def _sampled(self, run: Run, moves: dict[int, Vector], rows: Indices) -> Sample:
        if self.surrogate:
            modelled = self.surrogate.sample(moves, when_infeasible=self.dimensions == 1)
            return modelled._replace(rows=modelled.rows[rows])
        taken = sample(run, moves, rows, when_infeasible=self.dimensions == 1)
        self.failure = self.failure or taken.failure
        return taken

    def _refined(self, run: Run, side: int) -> Map | Slices:
        raise NotImplementedError

    def _with_path(self, run: Run) -> Map | Slices:
        raise NotImplementedError


def _spaced(extent: Range, count: int) -> Vector:
    shares = np.linspace(0, 1, count)
    return extent[0] * (1 - shares) + extent[1] * shares


def _rows_to_draw(rows: Matrix, equality: Mask) -> Indices:
    """Of the rows that vary over a coarse grid, those whose border is nearest to it."""
    low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    varying = np.flatnonzero(low < high)
    ranked = varying[np.argsort(np.maximum(low, -high)[varying] / (high - low)[varying], kind="stable")]
    return np.concatenate([ranked[equality[ranked]][:_MOST_BORDERS], ranked[~equality[ranked]][:_MOST_BORDERS]])


class MapDrawing(Drawing):
    """`runs`, by their numbers, are drawn in place of the run's own path, until it is drawn for a run beyond them."""

    dimensions = 2

    def __init__(
        self, variables: list[int], ranges: list[Range], runs: Mapping[int, Run] | None = None, runs_clause: str = ""
    ) -> None:
        super().__init__(variables, ranges)
        self._runs, self._runs_clause = runs or {}, runs_clause
        self._first_run: Run | None = None
        # The constraints' rows that are drawn: their indices, and their values on the picture's grid.
        self._kept: Indices = np.zeros(0, np.intp)
        self._rows = np.zeros((0, 0, 0))
        # A confidence region, with the test of whether it holds for a run. While it does, it is the only overlay.
        self.region: tuple[Overlay, Callable[[Run], bool]] | None = None

    def evaluations(self, side: int) -> int:
        return side * side

    def _refined(self, run: Run, side: int) -> Map:
        xs, ys = (_spaced(extent, side) for extent in self.ranges)
        values, infeasible, is_new = np.zeros((side, side)), np.zeros((side, side), bool), np.ones((side, side), bool)
        kept = np.arange(len(run.evaluator.rows.equality)) if self.picture is None else self._kept
        equality, rows = run.evaluator.rows.equality[kept], np.zeros((len(kept), side, side))
        if isinstance(coarse := self.picture, Map):
            old = slice(None, None, (side - 1) // (len(coarse.xs) - 1))
            values[old, old], infeasible[old, old], is_new[old, old] = coarse.values, coarse.infeasible, False
            rows[:, old, old] = self._rows
        down, across = np.nonzero(is_new)
        taken = self._sampled(run, {self.variables[0]: xs[across], self.variables[1]: ys[down]}, kept)
        values[is_new], infeasible[is_new], rows[:, is_new] = taken[:3]
        if len(kept) > _MOST_ROWS:
            chosen = _rows_to_draw(rows.reshape(len(kept), -1), equality)
            kept, equality, rows = kept[chosen], equality[chosen], rows[chosen]
        self._kept, self._rows, problem, (first, second) = kept, rows, run.problem, self.variables
        names, bounds = (problem.names[first], problem.names[second]), run.stated_problem.bounds
        slacks = [
            slack
            for variable, grid in zip(self.variables, np.meshgrid(xs, ys), strict=True)
            for slack in (grid - bounds.lower[variable], bounds.upper[variable] - grid)
        ]
        borders = [each for each in (*slacks, *rows[~equality]) if (each < 0).any() and (each > 0).any()]
        ground = names, xs, ys, values, infeasible, list(rows[equality]), np.zeros((0, 2)), math.nan
        return self._overlaid(Map(*ground, problem.maximize, problem.size > 2, borders[:_MOST_BORDERS]), run)

    def _with_path(self, run: Run) -> Map:
        assert isinstance(self.picture, Map)
        return self._overlaid(self.picture, run)

    def _overlaid(self, ground: Map, run: Run) -> Map:
        self._first_run = self._first_run or run
        picture = ground._replace(
            path=path_of(run, self.variables), value_here=run.row.f, is_model=bool(self.surrogate)
        )
        regions = [self.region[0]] if self.region and self.region[1](run) else []
        # A view of a run at another moment shares that run's history.
        if not self._runs or all(run.history is not each.history for each in (self._first_run, *self._runs.values())):
            drawn = regions or overlays(run, self.variables, self.ranges)
            return picture._replace(overlays=drawn, runs=(), runs_clause="")
        paths = [
            RunPath(
                number,
                each.settings.method_name,
                picture.path if each.history is run.history else _path_by_names(each, ground.names),
            )
            for number, each in self._runs.items()
        ]
        return picture._replace(overlays=regions, runs=paths, runs_clause=self._runs_clause)


class SliceDrawing(Drawing):
    def evaluations(self, side: int) -> int:
        return side * len(self.variables)

    def _refined(self, run: Run, side: int) -> Slices:
        slices, bounds = [], run.stated_problem.bounds
        for place, (variable, extent) in enumerate(zip(self.variables, self.ranges, strict=True)):
            xs, values, is_new = _spaced(extent, side), np.zeros(side), np.ones(side, bool)
            infeasible = np.zeros(side, bool)
            if isinstance(self.picture, Slices):
                known = self.picture.slices[place]
                old = slice(None, None, (side - 1) // (len(known.xs) - 1))
                values[old], infeasible[old], is_new[old] = known.values, known.infeasible, False
            values[is_new], infeasible[is_new] = self._sampled(run, {variable: xs[is_new]}, np.zeros(0, np.intp))[:2]
            limits = float(bounds.lower[variable]), float(bounds.upper[variable])
            name, here = run.problem.names[variable], self._here(run, variable)
            slices.append(Slice(name, xs, values, here, limits, run.problem.maximize, infeasible, bool(self.surrogate)))
        return Slices(slices)

    def _with_path(self, run: Run) -> Slices:
        assert isinstance(self.picture, Slices)
        pairs = zip(self.picture.slices, self.variables, strict=True)
        return Slices([each._replace(here=self._here(run, variable)) for each, variable in pairs])

    @staticmethod
    def _here(run: Run, variable: int) -> tuple[float, float]:
        return float(run.state.point.x[variable]), run.row.f
