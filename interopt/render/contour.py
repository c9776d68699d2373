"""The map of f over two variables: bands of colour, or without colour, lines of digits."""

import numpy as np
from numpy.typing import NDArray

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.render import braille
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.spans import MUTED, RED, Span, TextLine
from interopt.session.pictures import Map
from interopt.store.text import number, printable

INFEASIBLE, UNDEFINED, EQUALITY, START, HERE, BEST = "░", "╳", "=", "S", "◆", "*"
# From the best band to the worst. Each is dark enough for a white path to show on it.
_COLOURS = (
    "#c9a227",
    "#9aa42a",
    "#659b45",
    "#3a8c5f",
    "#22796e",
    "#1f6473",
    "#264f70",
    "#2c3b63",
    "#2a294e",
    "#201b36",
)
_SHADED = "#6b7682 on #14181d"
_MOST_PATH_POINTS = 1500


def _grid_positions(grid: Vector, count: int, margin: float) -> Vector:
    """The fractional index into `grid` of each of `count` cells. The outer ones lie `margin` cells beyond its ends."""
    span = count - 1 - 2 * margin
    return np.asarray(np.clip((np.arange(count) - margin) / span, 0, 1) * (len(grid) - 1))


def _nearest(table: NDArray[np.generic], down: Vector, across: Vector) -> NDArray[np.generic]:
    return np.asarray(table[np.ix_(np.round(down).astype(int), np.round(across).astype(int))])


@np.errstate(all="ignore")
def _interpolated(table: Matrix, down: Vector, across: Vector) -> Matrix:
    """The table at fractional indices, bilinearly; next to an undefined entry, the nearest one."""
    rows, columns = (
        np.minimum(places.astype(int), size - 2) for places, size in zip((down, across), table.shape, strict=True)
    )
    up, right = (down - rows)[:, None], across - columns
    lines = table[rows] * (1 - up) + table[rows + 1] * up
    values = lines[:, columns] * (1 - right) + lines[:, columns + 1] * right
    return np.asarray(np.where(np.isfinite(values), values, _nearest(table, down, across)), dtype=float)


def _edges(table: Indices | Mask) -> Mask:
    """The cells that have a lower neighbour."""
    padded = np.pad(table, 1, mode="edge")
    return np.asarray(
        table > np.minimum.reduce([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]])
    )


class MapPicture:
    """A `Map` drawn at a given size, with its key and its scale."""

    def __init__(self, contour_map: Map, width: int, height: int, *, has_colour: bool) -> None:
        self.contour_map, self._has_colour = contour_map, has_colour
        self._sign = -1 if contour_map.maximize else 1
        self.chart = chart = Chart(Axis.around(contour_map.xs), Axis.around(contour_map.ys), width, height)
        self._down, self._across = (
            _grid_positions(contour_map.ys, chart.rows, 0)[::-1],
            _grid_positions(contour_map.xs, chart.columns, 0),
        )
        self._heights = _interpolated(self._sign * contour_map.values, self._down, self._across)
        defined = np.sort(self._heights[np.isfinite(self._heights)])
        # By rank, and crowding towards the best, so that a narrow valley gets bands of its own.
        ranks = (np.arange(1, len(_COLOURS)) / len(_COLOURS)) ** 2.2 * len(defined)
        self._levels: Vector = np.unique(defined[ranks.astype(int)]) if len(defined) else defined
        chart.fill(self._coloured() if has_colour else self._numbered())
        self._shade()
        self._mark_path()

    @property
    def title(self) -> str:
        across, up = map(printable, self.contour_map.names)
        return f"f over {across} (across) and {up} (up)" + ", others held" * self.contour_map.has_other_variables

    def reading(self, x: float, y: float) -> str:
        """The text that gives f at a cursor's position."""
        chart = self.chart
        if (x, y) == tuple(self.contour_map.path[-1]):
            return f"f = {number(self.contour_map.value_here, 6)}"
        across, down = (
            np.clip(axis.share(np.array([value])), 0, 1) * (len(self.contour_map.xs) - 1)
            for axis, value in ((chart.x, x), (chart.y, y))
        )
        value = float(_interpolated(self.contour_map.values, down, across)[0, 0])
        if np.isfinite(value):
            return f"f ≈ {number(value, 4)}"
        return "infeasible" if _nearest(self.contour_map.infeasible, down, across)[0, 0] else "f is undefined"

    def key(self) -> TextLine:
        contour_map = self.contour_map
        marks = [(START, "start"), (HERE, "now"), (BEST, "highest" if contour_map.maximize else "lowest")]
        marks += [(INFEASIBLE, "infeasible")] * bool(contour_map.infeasible.any())
        marks += [(UNDEFINED, "undefined")] * bool((np.isnan(contour_map.values) & ~contour_map.infeasible).any())
        marks += [(EQUALITY, "equality")] * bool(contour_map.equalities)
        return [span for mark, meaning in marks for span in ((f" {mark}", "bold"), (f" {meaning} ", MUTED))]

    def scale(self, width: int) -> TextLine:
        """The levels between the bands, as many as fit."""
        levels = (self._sign * self._levels).tolist()
        digits = next((k for k in range(2, 15) if len({number(each, k) for each in levels}) == len(levels)), 15)
        labels = [number(float(number(each, digits)), max(digits, 5)) for each in levels]
        for stride in range(1, len(_COLOURS)):
            line: TextLine = [(" f ", MUTED), *[("██", _COLOURS[0])] * self._has_colour]
            for index, label in enumerate(labels):
                shown = label * (index % stride == 0)
                if self._has_colour:
                    line += [(f" {shown} " * bool(shown), MUTED), ("██", _COLOURS[index + 1])]
                elif shown:
                    line += [(f" {index + 1}", "bold"), (f"={shown} ", MUTED)]
            if sum(len(text) for text, _ in line) <= width:
                break
        return line

    def _bands(self, heights: Matrix) -> Indices:
        return np.searchsorted(self._levels, heights)

    def _coloured(self) -> list[list[Span]]:
        """The cells as bands of colour. Each is two pixels, one above the other."""
        down = _grid_positions(self.contour_map.ys, 2 * self.chart.rows, 0.5)[::-1]
        heights = _interpolated(self._sign * self.contour_map.values, down, self._across)
        bands = self._bands(np.where(np.isnan(heights), np.repeat(self._heights, 2, axis=0), heights))
        cells = [
            ("▀", f"{upper} on {lower}") if upper != lower else (" ", f"on {lower}")
            for upper in _COLOURS
            for lower in _COLOURS
        ]
        return [[cells[code] for code in row] for row in (bands[::2] * len(_COLOURS) + bands[1::2]).tolist()]

    def _numbered(self) -> list[list[Span]]:
        """The cells without colour: the edge of each band is drawn with its number."""
        bands = self._bands(self._heights)
        cells: list[Span] = [(" ", ""), ("·", MUTED), *((str(band), MUTED) for band in range(1, len(_COLOURS)))]
        codes = np.where(bands == 0, 1, np.where(_edges(bands), bands + 1, 0))
        return [[cells[code] for code in row] for row in codes.tolist()]

    def _shade(self) -> None:
        infeasible = _nearest(self.contour_map.infeasible, self._down, self._across)
        for row, column in np.argwhere(np.isnan(self._heights)).tolist():
            self.chart.put(
                row,
                column,
                INFEASIBLE if infeasible[row, column] else UNDEFINED,
                _SHADED if self._has_colour else MUTED,
            )
        for values in self.contour_map.equalities:
            signed = _interpolated(values, self._down, self._across)
            for row, column in np.argwhere(_edges(signed > 0) & _edges(~(signed < 0))).tolist():
                self._mark(row, column, EQUALITY, f"bold {RED}")

    def _mark(self, row: int, column: int, text: str, style: str) -> None:
        _, is_tinted, tint = f" {self.chart.cell(row, column)[1]}".rpartition(" on ")
        self.chart.put(row, column, text, f"{style} on {tint}" if is_tinted else style)

    def _mark_path(self) -> None:
        chart, path = self.chart, self.contour_map.path
        if len(path) > _MOST_PATH_POINTS:
            # The early steps are the long ones.
            later = np.geomspace(_MOST_PATH_POINTS // 2, len(path) - 1, _MOST_PATH_POINTS // 2).round().astype(int)
            path = np.vstack([path[: _MOST_PATH_POINTS // 2], path[later]])
        shares = np.column_stack([chart.x.share(path[:, 0]), chart.y.share(path[:, 1])])
        across, up = _along_segments(shares, 2 * max(chart.columns, 2 * chart.rows))
        for row, line in enumerate(braille.dots(across, up, chart.columns, chart.rows)):
            for column, character in enumerate(line) if line.strip() else ():
                if character != braille.BLANK:
                    self._mark(row, column, character, "bold #ffffff" if self._has_colour else "bold")
        is_in_view = np.asarray(((shares >= 0) & (shares <= 1)).all(axis=1))
        has_better = (self._sign * self.contour_map.values < self._sign * self.contour_map.value_here).any()
        is_here_best = is_in_view[-1] and not has_better
        if len(self._levels) and np.nanmin(self._heights) < np.nanmax(self._heights) and not is_here_best:
            # From the samples themselves, which are finer than the cells.
            up_index, across_index = np.unravel_index(
                np.nanargmin(self._sign * self.contour_map.values), self.contour_map.values.shape
            )
            self._mark(
                chart.row_of(self.contour_map.ys[up_index]),
                chart.column_of(self.contour_map.xs[across_index]),
                BEST,
                "bold #ffffff" if self._has_colour else "bold",
            )
        for index, mark in ((0, START), (-1, HERE)):
            if is_in_view[index]:
                chart.put(chart.row_of(path[index, 1]), chart.column_of(path[index, 0]), mark, "bold reverse")


@np.errstate(all="ignore")
def _along_segments(corners: Matrix, density: int) -> tuple[Vector, Vector]:
    """Points along the parts of a broken line that lie in the unit square, `density` of them to a side's length."""
    firsts, moves = corners[:-1], np.diff(corners, axis=0)
    crossings = np.sort([-firsts / moves, (1 - firsts) / moves], axis=0)
    enters, leaves = np.fmax(np.fmax(*crossings[0].T), 0.0), np.fmin(np.fmin(*crossings[1].T), 1.0)
    lengths = np.nan_to_num((leaves - enters) * np.abs(moves).max(axis=1), posinf=0.0, neginf=0.0)
    counts = np.ceil(np.clip(lengths, 0, 1) * density).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]) / counts[owners]
    points = firsts[owners] + (enters[owners] + shares * (leaves - enters)[owners])[:, None] * moves[owners]
    return points[:, 0], points[:, 1]
