"""Tests for a pattern in residuals along a column. Each gives the chance of so clear a one in mere noise.

There are three, since none sees all: a smooth bend, neighbours that agree, and an oscillation. All of them allow for
a scatter that changes along the column.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Vector

# A bend is sought in the means of so many stretches at most, as polynomials of these degrees.
_STRETCHES = 128
_DEGREES = (1, 2, 3, 5, 8, 12)
# Fewer values than these show neither a correlation nor a period.
_SHORTEST = 12
# A bend with a smaller F is never significant, which spares most good fits the import of SciPy.
_LEAST_F = 2.5


class Series(NamedTuple):
    """Residuals by rising position. Rows that share a position are merged, so that their order plays no part."""

    positions: Vector
    counts: Vector
    sums: Vector
    squares: Vector

    @classmethod
    def of(cls, positions: Vector, residuals: Vector) -> "Series":
        """`positions` must be sorted."""
        whole = cls(positions, np.ones(len(positions)), residuals, residuals**2)
        is_first = np.append(True, positions[1:] != positions[:-1])
        return whole if is_first.all() else whole.merged(np.flatnonzero(is_first))

    def merged(self, firsts: Indices) -> "Series":
        counts, sums, squares = (np.add.reduceat(each, firsts) for each in self[1:])
        return Series(np.add.reduceat(self.positions * self.counts, firsts) / counts, counts, sums, squares)


class _Bend(NamedTuple):
    """What a polynomial explains of the residuals, and what it leaves."""

    explained: float
    terms: int
    left: float
    rows: float
    # The variance of what is left, where the polynomial is large.
    local_variance: float


def pattern_chances(groups: list[Series], parameters: int) -> tuple[float, list[float]]:
    """For all groups together, and for each. The number of tests is allowed for within a group, but not across them."""
    bends = [dict(_bends(each)) for each in groups]
    agreements = [dict(_agreements(each)) for each in groups]
    own_parameters = math.ceil(parameters / len(groups))
    each = [
        _least(
            [_bend_chance([bend], own_parameters) for bend in bent.values()],
            [_agreement_chance(*sums) for sums in agreeing.values()],
            [_period_chance(series, own_parameters)],
        )
        for series, bent, agreeing in zip(groups, bends, agreements, strict=True)
    ]
    if len(groups) == 1:
        return each[0], each
    kinds, widths = {key for bent in bends for key in bent}, {key for agreeing in agreements for key in agreeing}
    together = _least(
        [_bend_chance([bent[key] for bent in bends if key in bent], parameters) for key in kinds],
        [_agreement_chance(*np.sum([own[key] for own in agreements if key in own], axis=0)) for key in widths],
    )
    return together, each


def _least(*families: list[float]) -> float:
    """Bonferroni's bound, with an equal share for each family of tests."""
    return min(1.0, len(families) * min(min(family, default=1.0) * max(len(family), 1) for family in families))


def _bends(series: Series) -> Iterator[tuple[tuple[bool, int], _Bend]]:
    """Polynomials in the position, and in its rank, which suits doses and other uneven steps."""
    if len(series.counts) > _STRETCHES:
        series = series.merged(np.linspace(0, len(series.counts), _STRETCHES, endpoint=False).astype(np.intp))
    positions, counts, sums, squares = series
    size, roots, rows = len(counts), np.sqrt(counts), float(counts.sum())
    if size < 2:
        return
    ranks, places = np.linspace(-1, 1, size), 2 * (positions - positions[0]) / (positions[-1] - positions[0]) - 1
    is_uneven = bool(np.isfinite(places).all() and np.abs(places - ranks).max() > 0.02)
    for is_ranked in (True, False)[: 1 + is_uneven]:
        powers = np.polynomial.legendre.legvander(ranks if is_ranked else places, min(_DEGREES[-1], size - 1))
        basis = np.linalg.qr(roots[:, None] * powers)[0]
        weights = (sums / roots) @ basis
        for degree in (each for each in _DEGREES if each < size and 2 * each < rows):
            part = basis[:, : degree + 1]
            means = part @ weights[: degree + 1] / roots
            left = np.maximum(squares - 2 * means * sums + counts * means**2, 0.0)
            explained, freedom = float(counts @ means**2), counts - (part**2).sum(axis=1)
            local = float(means**2 @ left / (means**2 @ freedom)) if explained else 0.0
            yield (is_ranked, degree), _Bend(explained, degree + 1, float(left.sum()), rows, local)


def _bend_chance(bends: list[_Bend], parameters: int) -> float:
    """The F test, against the larger of the pooled variance and the variance where the bends are."""
    explained, terms, left, rows, _ = np.sum(bends, axis=0)
    freedom = rows - terms - parameters
    if freedom < 1 or not explained > 0:
        return 1.0
    local = sum(each.explained * each.local_variance for each in bends) / explained
    ratio = explained / terms / max(left / freedom, local)
    if not ratio > (_LEAST_F if terms < 20 else 1.0):
        return 1.0
    from scipy.special import fdtrc

    return float(fdtrc(terms, freedom, ratio))


def _agreements(series: Series) -> Iterator[tuple[int, tuple[float, float]]]:
    """For ever wider blocks: the sum of the products of neighbours, and that of the products' squares."""
    blocks, width = series.sums, 1
    while len(blocks) >= (_SHORTEST if width > 1 else 2):
        products = blocks[1:] * blocks[:-1]
        yield width, (float(products.sum()), float(products @ products))
        blocks, width = np.add.reduceat(blocks, np.arange(0, len(blocks), 3)), 3 * width


def _agreement_chance(total: float, squares: float) -> float:
    return math.erfc(total / math.sqrt(2 * squares)) / 2 if squares > 0 else 1.0


def _period_chance(series: Series, parameters: int) -> float:
    """Fisher's test of the highest peak in the periodogram, with the positions taken as evenly spaced."""
    values = series.sums / np.sqrt(series.counts)
    count, total = len(values), float(values @ values)
    if count - parameters < _SHORTEST or not total > 0:
        return 1.0
    # Padding finds a peak between two frequencies of a short series, and keeps the transform of a long one quick.
    length = 1 << ((2 * count if count < 10_000 else count) - 1).bit_length()
    powers = np.abs(np.fft.rfft(values, length)) ** 2
    # Near the ends of the spectrum a sine and a cosine are not independent.
    rim = math.ceil(length / count)
    share = min(2 * float(powers[rim:-rim].max()) / (count * total), 1.0)
    return float(length / 2 * (1 - share) ** ((count - parameters) / 2 - 1))
