"""Families of variables: as curves, or with two indices as a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.render import braille
from interopt.render.axes import Axis
from interopt.render.chart import Chart, wrapped_entries
from interopt.render.contour import BAND_COLOURS
from interopt.render.spans import FAINT, MUTED, Span, TextLine, colour_of_run
from interopt.session.pictures import FamilyCurve, FamilyMap, FamilyPlot
from interopt.store.text import number, printable

# The axes take in the start, and so stand still as the run goes, unless that widens them more than so many times.
_WIDEST_FOR_THE_START = 3.0
_BOUND_STYLE, _AT_BOUND_STYLE = "#af5f5f", "bold #ffffff"
# A curve's name stands at one of these shares of its length. The cursor begins midway.
_NAME_PLACES = np.array([0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9])
# From the lowest band to the highest.
_COLOURS = BAND_COLOURS[::-1]
_AT_BOUND, _AT_BOUND_PLAIN = "·", "*"


def title(shown: FamilyPlot | FamilyMap) -> str:
    if isinstance(shown, FamilyMap):
        across, up = shown.counters
        return printable(f"{shown.base}[{across}, {up}] over {across} (across) and {up} (up)")
    names = ", ".join(f"{curve.base}[{shown.counter}]" for curve in shown.curves)
    return printable(f"{names} against {shown.across_name}")


def starts_shown(shown: FamilyPlot) -> list[tuple[Vector, Vector]]:
    """That of a lone curve, if it is near. With several curves, their starts would be a thicket."""
    curve, *others = shown.curves
    if others or curve.start is None:
        return []
    for now, at_start in zip((curve.xs, curve.ys), curve.start, strict=True):
        if Axis.around(np.append(now, at_start)).half_span > _WIDEST_FOR_THE_START * Axis.around(now).half_span:
            return []
    return [curve.start]


def bounds_shown(shown: FamilyPlot) -> list[tuple[Vector, Vector]]:
    return [(curve.xs, bound) for curve in shown.curves for bound in curve.bounds if len(shown.curves) == 1]


def spans(shown: FamilyPlot) -> tuple[Vector, Vector]:
    """What the horizontal and the vertical axis must show."""
    xs, ys = zip(*starts_shown(shown), *((each.xs, each.ys) for each in shown.curves), strict=True)
    return np.concatenate(xs), np.concatenate(ys)


def _dashed(drawn: list[str]) -> list[str]:
    """In every other column, so that it reads as a lighter line without colour too."""
    return [braille.BLANK.join(line[::2]).ljust(len(line)) for line in drawn]


class CurvesPicture:
    """A `FamilyPlot` at a given size. Its key takes the last of the `height` lines."""

    def __init__(self, shown: FamilyPlot, width: int, height: int) -> None:
        xs, ys = spans(shown)
        self._x, self._y = Axis.around(xs, counts=not shown.against), Axis.around(ys)
        bounds = [each for each in bounds_shown(shown) if self._is_in_view(each[1]).any()]
        entries = [("──", colour_of_run(count), printable(each.base)) for count, each in enumerate(shown.curves, 1)]
        entries += [("──", _AT_BOUND_STYLE, "at a bound")] * any(each.at_bound.any() for each in shown.curves)
        entries += [("╌╌", _BOUND_STYLE, "bound")] * bool(bounds) + [("╌╌", FAINT, "start")] * bool(starts_shown(shown))
        self.key = wrapped_entries(entries, width)
        self.chart = Chart(self._x, self._y, width, height - len(self.key))
        for across, up in starts_shown(shown):
            self.chart.overlay(_dashed(self._drawn(across, up)), FAINT)
        for across, up in bounds:
            self.chart.overlay(_dashed(self._drawn(across, np.where(self._is_in_view(up), up, np.nan))), _BOUND_STYLE)
        for count, curve in enumerate(shown.curves, 1):
            self.chart.overlay(self._drawn(curve.xs, curve.ys), colour_of_run(count))
            self.chart.recolour(self._drawn(curve.xs, np.where(curve.at_bound, curve.ys, np.nan)), _AT_BOUND_STYLE)
        if len(shown.curves) > 1:
            self._name_curves(shown.curves)

    def _is_in_view(self, ys: Vector) -> Mask:
        return np.abs(self._y.share(ys) - 0.5) <= 0.5 + 1e-6

    def _drawn(self, xs: Vector, ys: Vector) -> list[str]:
        return braille.polyline(self._x.share(xs), self._y.share(ys), self.chart.columns, self.chart.rows)

    def _name_curves(self, curves: Sequence[FamilyCurve]) -> None:
        """For a screen without colour. Each name stands on its curve, where that is farthest from the others."""
        places = [(_NAME_PLACES * len(curve.xs)).astype(int) for curve in curves]
        heights = np.array([self._y.share(curve.ys[each]) for curve, each in zip(curves, places, strict=True)])
        for index, curve in enumerate(curves):
            gaps = np.abs(np.delete(heights, index, axis=0) - heights[index]).min(axis=0)
            place = places[index][np.nan_to_num(gaps).argmax()]
            if np.isfinite([curve.xs[place], curve.ys[place]]).all():
                cell = self.chart.row_of(curve.ys[place]), self.chart.column_of(curve.xs[place])
                self.chart.put(*cell, printable(curve.base)[:8], f"bold {colour_of_run(index + 1)}")


class _HalvedChart(Chart):
    """Each of its rows is two pixels, and a value's row is that of its pixel."""

    def row_of(self, value: float) -> int:
        return self.rows - 1 - self.y.cell(value, 2 * self.rows) // 2


class _Side(NamedTuple):
    """Along one side of a map, the subscripts that share a pixel are a group."""

    # The first subscript of each group, by its place; and the group that each pixel shows.
    firsts: Indices
    groups: Indices
    largest: int

    @classmethod
    def of(cls, subscripts: Indices, axis: Axis, pixels: int) -> "_Side":
        own = np.round(axis.share(subscripts.astype(float)) * (pixels - 1)).astype(int)
        taken, firsts, group_of, sizes = np.unique(own, return_index=True, return_inverse=True, return_counts=True)
        groups = group_of[nearest(subscripts, np.linspace(axis.low, axis.high, pixels))]
        groups[taken] = np.arange(len(taken))
        return cls(firsts, groups, int(sizes.max()))


class MapPicture:
    """A `FamilyMap` at a given size: in bands of colour, or without colour as the bands' digits.

    Of the elements that share a pixel, it shows the one farthest from the median, so that a rare value never vanishes.
    """

    def __init__(self, shown: FamilyMap, width: int, height: int, *, has_colour: bool) -> None:
        self._shown, self._has_colour, self._scale = shown, has_colour, Axis.around(shown.values)
        x, y = (Axis.around(each.astype(float), counts=True) for each in (shown.across, shown.up))
        self.chart = chart = _HalvedChart(x, y, width, height - 1)
        self._across, self._up = _Side.of(shown.across, x, chart.columns), _Side.of(shown.up, y, 2 * chart.rows)
        self.key = self._key(width)
        shares = np.where(np.isfinite(shown.values), self._scale.share(shown.values), np.nan)
        bands = np.minimum(np.floor(shares * len(_COLOURS)), len(_COLOURS) - 1)
        self._usual = float(np.nanmedian(bands)) if np.isfinite(bands).any() else 0.0
        low, high = self._pooled(np.fmin, bands), self._pooled(np.fmax, bands)
        pixels = np.nan_to_num(np.where(self._usual - low > high - self._usual, low, high), nan=-1).astype(int)
        # The mark must be true of all that lies under it, and must not stand for elements at different bounds.
        is_unmarked = (self._pooled(np.fmin, shown.at_bound.astype(float)) == 0) | (low < high)
        at_bound = ~(is_unmarked[::2] | is_unmarked[1::2])
        rows = zip(pixels[::2].tolist(), pixels[1::2].tolist(), at_bound.tolist(), strict=True)
        chart.fill([list(map(self._cell, *row)) for row in rows])

    def _pooled(self, choose: np.ufunc, values: Vector) -> Matrix:
        """For each pixel, from the top down, the choice among its elements' values; NaN if it has none."""
        cells = np.append(values, np.nan)[self._shown.elements]
        groups = choose.reduceat(choose.reduceat(cells, self._up.firsts, axis=0), self._across.firsts, axis=1)
        return np.asarray(groups[np.ix_(self._up.groups[::-1], self._across.groups)])

    def _cell(self, upper: int, lower: int, is_at_bound: bool) -> Span:
        bands = {upper, lower} - {-1}
        if not bands:
            return " ", ""
        band = max(bands, key=lambda each: (abs(each - self._usual), each))
        if not self._has_colour:
            return (_AT_BOUND_PLAIN, "bold") if is_at_bound and len(bands) == 1 else (str(band), MUTED)
        if len(bands) == 1:
            return _AT_BOUND if is_at_bound else " ", f"#ffffff on {_COLOURS[band]}"
        return "▀", f"{_COLOURS[upper]} on {_COLOURS[lower]}"

    def _key(self, width: int) -> list[TextLine]:
        digits = next((k for k in range(3, 17) if number(self._scale.low, k) != number(self._scale.high, k)), 17)
        low, high = (number(end, digits) for end in (self._scale.low, self._scale.high))
        bands = [("██", colour) if self._has_colour else (str(band), "bold") for band, colour in enumerate(_COLOURS)]
        line = [(f" {low} ", MUTED), *bands, (f" {high}", MUTED)]
        mark = _AT_BOUND * 2 if self._has_colour else _AT_BOUND_PLAIN
        line += [(f"   {mark}", "bold"), (" at a bound", MUTED)] * bool(self._shown.at_bound.any())
        crowd = self._across.largest * self._up.largest
        remark = f"   up to {crowd} share a place"
        return [line + [(remark, MUTED)] * (crowd > 1 and sum(len(text) for text, _ in line) + len(remark) <= width)]


def nearest(ordered: Indices, places: Vector) -> Indices:
    """For each place, the index of the nearest of the ordered numbers."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, places)
