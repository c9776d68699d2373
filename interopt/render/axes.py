"""Ranges and their tick labels, right for any finite numbers, however close or far apart."""

import math
from dataclasses import dataclass

import numpy as np

from interopt.numerics.arrays import Vector


@dataclass(frozen=True)
class Axis:
    """A range of values, and its ticks.

    On a logarithmic axis the ends, and the values given to `share`, are exponents of 10. One that `counts` has whole
    numbers as ticks.
    """

    low: float
    high: float
    is_logarithmic: bool = False
    counts: bool = False

    @classmethod
    def around(cls, values: Vector, *, is_logarithmic: bool = False, counts: bool = False) -> "Axis":
        """The axis that spans the finite values, widened if they are all equal."""
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        if high / 2 - low / 2 <= 1e-305:
            margin = 1.0 if counts or is_logarithmic or abs(low) < 1e-290 else abs(low) / 1000
            low, high = (low, low + margin) if counts else (max(low - margin, -1.79e308), min(high + margin, 1.79e308))
        return cls(low, high, is_logarithmic, counts)

    @property
    def half_span(self) -> float:
        """Half of high - low. The whole may overflow."""
        return self.high / 2 - self.low / 2

    def share(self, values: Vector | float) -> Vector:
        """Where the values lie: 0 at the low end, 1 at the high end."""
        with np.errstate(all="ignore"):
            return np.asarray((np.asarray(values) / 2 - self.low / 2) / self.half_span)

    def value(self, share: float) -> float:
        return self.low * (1 - share) + self.high * share

    def cell(self, value: float, cells: int) -> int:
        """The cell that holds a value: the first or the last if it lies outside."""
        return round(float(np.clip(self.share(value), 0, 1)) * (cells - 1))

    def rounded(self, value: float, cells: int) -> float:
        """The value rounded to about a tenth of a cell."""
        return float(round(value, 1 - math.floor(math.log10(self.half_span / cells))))

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """About `most` round values with their labels, or the two ends if fewer than two fit."""
        rough = self.half_span / max(most, 1) * 2
        decade = 10.0 ** math.floor(math.log10(min(rough, 1e308)))
        step = next((decade * factor for factor in (1, 2, 5) if decade * factor >= rough), decade * 10)
        if self.counts or (self.is_logarithmic and self.half_span >= 1):
            step = max(step, 1.0)
        values = [self.low, self.high]
        if math.isfinite(step) and max(abs(self.low), abs(self.high)) < 1e15 * step:
            nice = [k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
            values = nice if len(nice) > 1 else values
        return [(value, self._label(value, min(step, self.half_span))) for value in values]

    def _label(self, value: float, step: float) -> str:
        if self.counts:
            return f"{value:.0f}" if abs(value) < 1e9 else f"{value:.3g}"
        if self.is_logarithmic:
            if value == round(value):
                return f"{10.0**value:g}" if -2 <= value <= 3 else f"1e{value:.0f}"
            return f"{10.0 ** min(value, 308.25):.{min(max(2, 1 - math.floor(math.log10(step))), 17)}g}"
        digits = math.floor(math.log10(max(abs(value), step))) - math.floor(math.log10(step)) + 2
        return f"{value + 0.0:.{min(max(digits, 5 if 100 <= abs(value) < 1e5 else 2), 17)}g}"
