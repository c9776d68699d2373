"""The map of f over two variables: bands of colour, or without colour, lines of digits."""

import numpy as np
from numpy.typing import NDArray

from interopt.numerics.arrays import EPSILON, Indices, Mask, Matrix, Vector
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.map_marks import INFEASIBLE, UNDEFINED, MapMarks, darkened, legend
from interopt.render.spans import MUTED, Span, TextLine
from interopt.session.pictures import Map
from interopt.store.text import number, printable

# From the best band to the worst. Each is dark enough for a white path to show on it.
BAND_COLOURS = (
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
_ROUNDING = 4 * EPSILON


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
        self._colours = [darkened(each, BAND_COLOURS[0]) for each in BAND_COLOURS] if contour_map.runs else BAND_COLOURS
        self._sign = -1 if contour_map.maximize else 1
        self.chart = chart = Chart(Axis.around(contour_map.xs), Axis.around(contour_map.ys), width, height)
        self._down, self._across = (
            _grid_positions(contour_map.ys, chart.rows, 0)[::-1],
            _grid_positions(contour_map.xs, chart.columns, 0),
        )
        self._heights = _interpolated(self._sign * contour_map.values, self._down, self._across)
        defined = np.sort(self._heights[np.isfinite(self._heights)])
        # By rank, and crowding towards the best, so that a narrow valley gets bands of its own.
        ranks = (np.arange(1, len(BAND_COLOURS)) / len(BAND_COLOURS)) ** 2.2 * len(defined)
        self._levels: Vector = np.unique(defined[ranks.astype(int)]) if len(defined) else defined
        # Where f is constant along one side, levels may differ by the rounding of the interpolation alone.
        self._levels = self._levels[np.diff(self._levels, prepend=-np.inf) > _ROUNDING * np.abs(self._levels)]
        chart.fill(self._coloured() if has_colour else self._numbered())
        self._shade()
        marks = MapMarks(chart, has_colour=has_colour)
        self._mark_borders(marks)
        marks.lines(contour_map)
        # A model's lowest point is mostly where it knows least.
        if not contour_map.is_model:
            self._mark_best(marks)
        marks.points(contour_map)

    @property
    def title(self) -> str:
        across, up = map(printable, self.contour_map.names)
        return (
            f"{self.contour_map.subject} over {across} (across) and {up} (up)"
            + ", others held" * self.contour_map.has_other_variables
        )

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

    def key(self, width: int) -> list[TextLine]:
        return legend(self.contour_map, width, has_colour=self._has_colour)

    def scale(self, width: int) -> TextLine:
        """The levels between the bands, as many as fit."""
        levels = (self._sign * self._levels).tolist()
        digits = next((k for k in range(2, 15) if len({number(each, k) for each in levels}) == len(levels)), 15)
        labels = [number(float(number(each, digits)), max(digits, 5)) for each in levels]
        for stride in range(1, len(BAND_COLOURS)):
            line: TextLine = [(" f ", MUTED), *[("██", self._colours[0])] * self._has_colour]
            for index, label in enumerate(labels):
                shown = label * (index % stride == 0)
                if self._has_colour:
                    line += [(f" {shown} " * bool(shown), MUTED), ("██", self._colours[index + 1])]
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
            for upper in self._colours
            for lower in self._colours
        ]
        return [[cells[code] for code in row] for row in (bands[::2] * len(BAND_COLOURS) + bands[1::2]).tolist()]

    def _numbered(self) -> list[list[Span]]:
        """The cells without colour: the edge of each band is drawn with its number."""
        bands = self._bands(self._heights)
        cells: list[Span] = [(" ", ""), ("·", MUTED), *((str(band), MUTED) for band in range(1, len(BAND_COLOURS)))]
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

    def _mark_borders(self, marks: MapMarks) -> None:
        contour_map, chart = self.contour_map, self.chart
        resolution = (4 * chart.rows, 2 * chart.columns) if self._has_colour else (chart.rows, chart.columns)
        for values in contour_map.borders:
            # On the infeasible side, where the marks hide nothing.
            marks.border(*self._zeros(-values, *resolution))
        for values in contour_map.equalities:
            marks.equality(*self._zeros(values, chart.rows, chart.columns))

    def _zeros(self, values: Matrix, rows: int, columns: int) -> tuple[Vector, Vector]:
        """Where a grid changes sign, as shares of the map's sides, to the given resolution."""
        down, across = _grid_positions(self.contour_map.ys, rows, 0), _grid_positions(self.contour_map.xs, columns, 0)
        signed = _interpolated(values, down, across)
        up, right = np.nonzero(_edges(signed > 0) & _edges(~(signed <= 0)))
        return right / (columns - 1), up / (rows - 1)

    def _mark_best(self, marks: MapMarks) -> None:
        """From the samples themselves, which are finer than the cells."""
        contour_map, heights = self.contour_map, self._sign * self.contour_map.values
        is_here_best = (
            marks.is_in_view(contour_map.path[-1]) and not (heights < self._sign * contour_map.value_here).any()
        )
        if len(self._levels) and np.nanmin(self._heights) < np.nanmax(self._heights) and not is_here_best:
            up, across = np.unravel_index(np.nanargmin(heights), heights.shape)
            marks.best(np.array([contour_map.xs[across], contour_map.ys[up]]))
