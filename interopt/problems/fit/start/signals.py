"""What stands out in a series of residuals: bumps of any width, and periods."""

import math
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Vector

# Longer series are averaged down to so many points before bumps are sought.
_MOST_POINTS = 65_536
_MOST_BUMPS, _MOST_PEAKS = 10, 6
# The largest of n normal values is about sqrt(2 log n). What exceeds that by this much is not noise.
_MARGIN = 1.0
# Rows lie on a lattice if all gaps are whole multiples of the least, to within this share of it.
_OFF_LATTICE = 0.02
# Uneven rows have no aliases, so frequencies are sought up to this many times the Nyquist limit of their median gap.
_BEYOND_NYQUIST = 3
_MOST_CELLS = 2**19


class Bump(NamedTuple):
    """A stretch of a series that lies above or below its flanks. `score` is in standard deviations of the noise."""

    centre: int
    width: int
    score: float


def is_significant(score: float, count: int) -> bool:
    return score > math.sqrt(2 * math.log(2 * count)) + _MARGIN


def bumps(series: Vector) -> list[Bump]:
    """The clearest bumps and dips, at every width that is a power of 2, the clearest first."""
    if len(series) < 4:
        return []
    size, found = math.ceil(len(series) / _MOST_POINTS), []
    if size > 1:
        tallest = int(np.abs(series - series.mean()).argmax())
        found.append(Bump(tallest, 2, float(abs(series[tallest] - series.mean()) / _noise(series[:_MOST_POINTS]))))
        series = series[: len(series) // size * size].reshape(-1, size).mean(axis=1)
    count, noise = len(series), _noise(series)
    sums = np.concatenate([[0.0], np.cumsum(np.pad(_detrended(series, np.arange(count) / count), count, "symmetric"))])
    for width in (2**level for level in range(int(math.log2(count)))):
        firsts = np.arange(count - width // 2, 2 * count - width // 2, max(width // 4, 1))
        # Three times the middle less the whole is twice the middle less its flanks, in which a slope cancels.
        scores = np.abs(3 * (sums[firsts + width] - sums[firsts]) - (sums[firsts + 2 * width] - sums[firsts - width]))
        for best in _highest_maxima(scores, _MOST_BUMPS):
            centre = (int(firsts[best]) - count + width // 2) * size + size // 2
            found.append(Bump(centre, width * size, float(scores[best] / math.sqrt(6 * width) / noise)))
    kept: list[Bump] = []
    for bump in sorted(found, key=lambda each: -each.score):
        if not any(_is_part_of(bump, other) for other in kept):
            kept.append(bump)
        if len(kept) == _MOST_BUMPS:
            break
    return kept


def _is_part_of(bump: Bump, other: Bump) -> bool:
    """Whether it is the other at a like width, or its flank, or the other diluted in a wider stretch."""
    distance = abs(bump.centre - other.centre)
    if bump.width > 2 * other.width:
        return distance <= 1.5 * bump.width and bump.score < 2 * other.score * math.sqrt(other.width / bump.width)
    return 2 * bump.width >= other.width and distance <= 0.75 * max(bump.width, other.width)


def _detrended(series: Vector, times: Vector) -> Vector:
    centred = times - times.mean()
    return np.asarray(series - series.mean() - centred * (centred @ series) / (centred @ centred or 1.0))


def _noise(series: Vector) -> float:
    """The standard deviation of the noise, from differences of neighbours."""
    gaps = np.abs(np.diff(series))
    return max(float(np.median(gaps)) / 0.954, 0.5 * float(gaps.mean()), 1e-300)


def _highest_maxima(values: Vector, count: int) -> Indices:
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    places = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    if len(places) > count:
        places = places[np.argpartition(-values[places], count)[:count]]
    return places[np.argsort(-values[places], kind="stable")]


class Peak(NamedTuple):
    """A peak of a periodogram: the angle by which the tone advances over all the rows, and its score as a `Bump`'s."""

    advance: float
    score: float


class Periodogram:
    """Finds tones in series that are sampled at `times`, in any order and evenly or not."""

    def __init__(self, times: Vector) -> None:
        self.ends = np.array([times.argmin(), times.argmax()])
        self._shares = (times - times.min()) / (np.ptp(times) or 1.0)
        gaps = np.diff(np.sort(self._shares))
        gaps = gaps[gaps > 1e-12] if (gaps > 1e-12).any() else np.ones(1)
        multiples = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
        steps = float(multiples.sum())
        self.has_aliases = steps <= 8 * _MOST_CELLS and np.abs(gaps * steps - multiples).max() < _OFF_LATTICE
        # The advance at the Nyquist limit, or else at the highest frequency that is sought.
        self.limit = math.pi * (steps if self.has_aliases else _BEYOND_NYQUIST / float(np.median(gaps)))
        # Uneven rows go to the nearest point of a grid that is fine enough to keep their phases.
        self._cells = int(steps if self.has_aliases else min(4 * self.limit / math.pi, _MOST_CELLS))
        self._places = np.round(self._shares * self._cells).astype(np.intp)

    def peaks(self, series: Vector) -> list[Peak]:
        """The highest peaks, the highest first. A straight line is taken out before."""
        series = _detrended(series, self._shares)
        length = 2 ** math.ceil(math.log2(self._cells + 1) + (2 if self._cells < _MOST_CELLS // 4 else 0.5))
        unit = 2 * math.pi * self._cells / length
        sizes = np.abs(np.fft.rfft(np.bincount(self._places, series), length))[: int(self.limit / unit) + 1]
        noise, peaks = max(float(np.median(sizes)) / math.sqrt(math.log(4)), 1e-300), []
        for best in _highest_maxima(sizes, _MOST_PEAKS):
            left, middle, right = sizes[np.clip([best - 1, best, best + 1], 0, len(sizes) - 1)]
            shift = (left - right) / (2 * (left - 2 * middle + right) or 1.0)
            peaks.append(Peak(float(max(best + shift, 0.5) * unit), float(middle / noise)))
        return peaks
