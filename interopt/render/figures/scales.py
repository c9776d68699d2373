"""Axes that are right for any numbers. matplotlib's own overflow on huge ranges, and collapse on narrow ones."""

import math
from collections.abc import Iterable
from datetime import UTC
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.render.figures.style import label

Side = Literal["x", "y"]
MARGIN = 0.04
# Ticks of more digits than these are hard to read, so the label takes an offset or a power of ten instead.
_MOST_DIGITS = 5
# In spans of the axis. A point further out is drawn there, since the rasterizer's coordinates are limited.
_FARTHEST = 1e4
# The days since 1970-01-01 that matplotlib can name, with room for margins: about the years 1000 to 9000.
_NAMED_DAYS = (-354_000, 2_567_000)
# More characters than these in a tick need the room of further ticks.
_SHORT_TICK = 4
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_EXPONENTS = (-323.3, 308.25)


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def with_minus(text: str) -> str:
    return text.replace("-", "−")


def less(name: str, offset: float, digits: int | None = None) -> str:
    """As in `x − 3`. Without `digits`, the offset is exact."""
    size = repr(abs(offset)).removesuffix(".0") if digits is None else f"{abs(offset):.{digits}g}"
    return f"{name} {'+' if offset < 0 else '−'} {with_minus(size)}"


def _name_axis(axes: Axes, side: Side, text: str) -> None:
    if side == "y" and len(text) <= 2:
        # A letter or two on their side look like a stray mark.
        axes.set_ylabel(text, rotation=0, ha="right", va="center")
    else:
        axes.set(**{f"{side}label": text})


class LinearScale:
    """Spans the finite values. Calling it gives the coordinates of values: themselves, unless they are extreme."""

    def __init__(self, values: ArrayLike, margin: float = MARGIN, *, counts: bool = False) -> None:
        axis = _axis_around(np.asarray(values, float).ravel(), counts)
        self._offset, self._counts = 0.0, counts
        size, decade = max(abs(axis.low), abs(axis.high)), math.floor(math.log10(axis.half_span))
        if not counts and axis.half_span < size * 10.0 ** (1 - _MOST_DIGITS):
            # The shortest number that is near.
            nearby = (float(f"{axis.value(0.5):.{digits}e}") for digits in range(17))
            self._offset = next(each for each in nearby if abs(each - axis.value(0.5)) <= 4 * axis.half_span)
            size = 10.0**decade
        exponent = math.floor(math.log10(size))
        self._exponent = 0 if -_MOST_DIGITS + 1 < exponent < _MOST_DIGITS + 2 * counts else exponent
        low, high = self._moved(np.array([axis.low, axis.high])).tolist()
        self.limits = low - margin * (high - low), high + margin * (high - low)

    def __call__(self, values: ArrayLike) -> Vector:
        given, (low, high) = np.asarray(values, float), self.limits
        reach = _FARTHEST * (high - low)
        return np.where(np.isfinite(given), np.clip(self._moved(given), low - reach, high + reach), np.nan)

    def _moved(self, values: Vector) -> Vector:
        # In two steps, since the power itself may be beyond the range of floats.
        half = self._exponent // 2
        return (values - self._offset) / 10.0**half / 10.0 ** (self._exponent - half)

    def put_on(self, axes: Axes, side: Side, name: str, ticks: int = 7) -> None:
        text = label(name, 7 * ticks)
        text = less(text, self._offset) if self._offset else text
        if self._exponent:
            text = f"{f'({text})' if self._offset else text} / {power_of_ten(self._exponent)}"
        axes.set(**{f"{side}lim": self.limits})
        _name_axis(axes, side, text)
        axis = axes.xaxis if side == "x" else axes.yaxis
        length = max(len(each) for _, each in Axis(*self.limits).ticks(ticks))
        if side == "x" and length > _SHORT_TICK:
            ticks = max(ticks * (_SHORT_TICK + 1) // (length + 1), 2)
        # Of the roundest steps, one may give a single tick and the next too many.
        steps = [1, 2, 5, 10] if ticks > 3 else [1, 2, 3, 4, 5, 10]
        axis.set_major_locator(MaxNLocator(ticks, steps=steps, integer=self._counts and not self._exponent))
        axes.ticklabel_format(axis=side, style="plain", useOffset=False)


class _DateScale(LinearScale):
    """Days since 1970-01-01, which is how matplotlib counts too."""

    def _moved(self, values: Vector) -> Vector:
        return values

    def put_on(self, axes: Axes, side: Side, name: str, ticks: int = 7) -> None:
        axes.set(**{f"{side}lim": self.limits})
        _name_axis(axes, side, label(name))
        axis = axes.xaxis if side == "x" else axes.yaxis
        locator = AutoDateLocator(UTC, 3, ticks + 2)  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator, UTC))  # type: ignore[no-untyped-call]


def scale_of_column(values: Vector, *, is_date: bool) -> LinearScale:
    has_names = is_date and len(values) > 0 and _NAMED_DAYS[0] < values.min() < values.max() < _NAMED_DAYS[1]
    return (_DateScale if has_names else LinearScale)(values)


def _axis_around(values: Vector, counts: bool) -> Axis:
    """Unlike the screen's, it also resolves ranges at the very bottom of the floats."""
    finite = values[np.isfinite(values)]
    if len(finite) and finite.max() / 2 - finite.min() / 2 > 0:
        return Axis(float(finite.min()), float(finite.max()))
    return Axis.around(finite, counts=counts)


class LogScale:
    """Spans the positive values. Zero has no logarithm, so it gets a tick of its own below all others."""

    def __init__(self, values: ArrayLike, margin: float = MARGIN) -> None:
        given = np.asarray(values, float)
        positive = given[(given > 0) & np.isfinite(given)]
        low, high = np.log10([positive.min(), positive.max()]).tolist() if len(positive) else (0.0, 0.0)
        low, high = (low - 0.5, high + 0.5) if high - low < 1e-9 else (low, high)
        self._least_tick, self._zero = -math.inf, math.nan
        if (given == 0).any():
            gap = max((high - low) / 10, 0.3)
            self._least_tick, low = low - gap / 3, max(low - gap, _EXPONENTS[0])
            self._zero = 10.0**low
        rim = margin * (high - low)
        self._ends = max(low - rim, _EXPONENTS[0]), min(high + rim, _EXPONENTS[1])

    def __call__(self, values: ArrayLike) -> Vector:
        given = np.asarray(values, float)
        return np.where(given == 0, self._zero, np.where(np.isfinite(given), given, np.nan))

    def put_on(self, axes: Axes, side: Side, name: str) -> None:
        axis = axes.xaxis if side == "x" else axes.yaxis
        axes.set(**{f"{side}scale": "log"})
        low, high = max(self._ends[0], self._least_tick), self._ends[1]
        ticks = self._ticks(low, high) | ({} if math.isnan(self._zero) else {self._zero: "0"})
        minor = self._multiples(low, high, range(2, 10)) if high - low < 8 else []
        axis.set_major_locator(FixedLocator(list(ticks)))
        axis.set_major_formatter(FixedFormatter(list(ticks.values())))
        axis.set_minor_locator(FixedLocator(minor))
        axis.set_minor_formatter(NullFormatter())
        axes.set(**{f"{side}lim": [10.0**end for end in self._ends]})
        _name_axis(axes, side, label(name))

    def _ticks(self, low: float, high: float) -> dict[float, str]:
        if high - low < 1:
            return {value: with_minus(text) for value, text in Axis(10.0**low, 10.0**high).ticks(6)}
        if high - low < 2.5:
            return {value: with_minus(f"{value:g}") for value in self._multiples(low, high, (1, 2, 5))}
        stride = next(each for each in (1, 2, 5, 10, 20, 50, 100) if high - low <= 9 * each)
        decades = range(math.ceil(low / stride) * stride, math.floor(high) + 1, stride)
        return {10.0**decade: power_of_ten(decade) for decade in decades}

    @staticmethod
    def _multiples(low: float, high: float, factors: Iterable[int]) -> list[float]:
        decades = range(math.floor(low), math.floor(high) + 1)
        return sorted(k * 10.0**decade for k in factors for decade in decades if low <= decade + math.log10(k) <= high)
