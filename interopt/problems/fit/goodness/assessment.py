"""A fit's figures of merit, and the doubts that its residuals raise."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interopt.errors import listing, shorten
from interopt.numerics.arrays import EPSILON, Indices, Mask, Matrix, Vector, all_finite, norm
from interopt.problems.fit.goodness import criteria
from interopt.problems.fit.goodness.outliers import (
    are_unlikely_counts,
    stand_out_from_growing_noise,
    stand_out_locally,
    studentized_outliers,
)
from interopt.problems.fit.goodness.patterns import Series, pattern_chances
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import LossKind

# Each of the three doubts is raised for about this share of right models.
FALSE_ALARMS = 0.002
# Residuals below this share of the data's spread are what the stopping rule left of an exact fit.
_EXACT = 1e-6
# Leverages are computed for a Jacobian of so many cells at most. In a larger one they hardly matter.
_MOST_CELLS = 200_000
# A pattern is sought along so many columns at most, and along the others only in so many rows.
_MOST_COLUMNS, _MOST_ROWS_SORTED = 4, 100_000
# Amid a pattern, an outlier is so many times as large as the residuals beside it.
_SPIKE = 4.0
_ROWS = "the rows"


@dataclass(frozen=True)
class Goodness:
    aic: float
    bic: float
    # Those that are not fixed, less the equality constraints.
    parameters: int
    rows: int
    # Of an f as large as this; NaN unless the rows' scatter is known.
    probability: float
    # Equal for fits of the same rows; and for those that also weigh them alike, so that their criteria compare.
    data_key: int
    loss_key: int
    # Whether f has one minimum only.
    is_linear: bool
    # The doubts, each a sentence or empty.
    pattern: str = ""
    scatter: str = ""
    outliers: str = ""
    # Counted from 1, as ROW is, the worst first.
    outlying_rows: tuple[int, ...] = ()

    @property
    def is_doubted(self) -> bool:
        return bool(self.pattern or self.scatter or self.outliers)


@np.errstate(all="ignore")
def goodness_of(fit: Fit, x: Vector, f: float, is_free: Mask, equalities: int, *, is_final: bool) -> Goodness:
    """The residuals are examined only if the point `is_final`: on the way, they are bound to show a pattern."""
    count, parameters = len(fit.rows), max(int(is_free.sum()) - equalities, 0)
    chance, is_linear = criteria.probability(fit, x, f, count - parameters), bool(fit.linear[is_free].all())
    merits = criteria.information_criteria(fit, x, f, parameters)
    found = Goodness(*merits, parameters, count, chance, *_keys(fit), is_linear and fit.has_residuals)
    if not (is_final and fit.has_residuals and count > parameters and math.isfinite(f)):
        return found
    if chance < FALSE_ALARMS:
        found = replace(found, scatter=_scatter(fit, f / (count - parameters), chance))
    residuals = _Residuals(fit, x, is_free, parameters)
    if residuals.are_rounding(residuals.values):
        return found
    outlying, others = residuals.outliers()
    pattern = "" if residuals.are_rounding(others) else residuals.pattern(others)
    if len(outlying) and (pattern := pattern or residuals.missed_feature(outlying)):
        # Where the model is wrong, its worst rows are not to blame.
        outlying = outlying[residuals.are_spikes(outlying)]
    rows = tuple((fit.rows[outlying] + 1).tolist())
    if not (pattern or rows or is_linear) and residuals.explain_nothing():
        pattern = "The model fits hardly better than a constant."
    return replace(found, pattern=pattern, outliers=_outliers(rows), outlying_rows=rows)


def _keys(fit: Fit) -> tuple[int, int]:
    def checksum(text: str, *arrays: Vector | Indices | None) -> int:
        value = zlib.crc32(text.encode(errors="replace"))
        for array in (each for each in arrays if each is not None):
            value = zlib.crc32(np.ascontiguousarray(array).data, value)
        return value

    if fit.has_residuals and not fit.is_implicit:
        return checksum("", fit.rows, fit.measured), checksum(fit.kind.value, fit.sigma)
    # The residuals of an implicit model have whatever scale its formula gives them.
    loss = fit.kind.value + fit.statement.model.text * fit.is_implicit
    return checksum("", fit.rows, *(each.values for each in fit.table.columns)), checksum(loss, fit.sigma)


def _scatter(fit: Fit, ratio: float, chance: float) -> str:
    stated = "counts do" if fit.kind is LossKind.POISSON else "SIGMA says"
    odds = f"probability {chance:.2g}" if chance > 1e-99 else "probability below 1e-99"
    return f"The rows scatter {math.sqrt(ratio):.3g} times as much as {stated} ({odds})."


def _outliers(rows: tuple[int, ...]) -> str:
    if len(rows) < 2:
        return f"Row {rows[0]} lies far from the model." if rows else ""
    return f"Rows {listing(map(str, rows), 6)} lie far from the model."


class _Residuals:
    """A fit's residuals, data less model, scaled to a largest size of 1 so that their powers cannot overflow."""

    def __init__(self, fit: Fit, x: Vector, is_free: Mask, parameters: int) -> None:
        self._fit, self._x, self._is_free, self._parameters = fit, x, is_free, parameters
        values = -fit.residuals(x)
        if fit.kind is LossKind.ROBUST:
            values = values / np.hypot(1.0, values / fit.scale)
        self._unit = float(np.abs(values).max()) or 1.0
        self.values: Vector = values / self._unit

    @cached_property
    def _fitted(self) -> Vector:
        return np.broadcast_to(self._fit.model(self._x), len(self.values))

    @cached_property
    def _sigma(self) -> Vector:
        if self._fit.kind is LossKind.POISSON:
            return np.sqrt(np.maximum(self._fitted, EPSILON))
        return np.broadcast_to(1.0 if self._fit.sigma is None else self._fit.sigma, len(self.values))

    @cached_property
    def _spread(self) -> float:
        """The norm of the residuals that the best constant leaves; if the left side is one, a like measure."""
        fit, weights = self._fit, (self._sigma.min() / self._sigma) ** 2
        if not np.ptp(fit.measured):
            return 100 * norm(fit.residuals(1.01 * self._x) / self._unit)
        return norm((fit.measured - np.average(fit.measured, weights=weights)) / self._sigma / self._unit)

    def are_rounding(self, values: Vector) -> bool:
        """Whether they come only from the arithmetic, or from the digits to which the data were written."""
        measured, errors = self._fit.measured, np.abs(np.nan_to_num(values))
        if not norm(errors) > _EXACT * self._spread + 100 * EPSILON * norm(measured / self._sigma / self._unit):
            return True
        # The finest decimal place that would account for them, given that the fit itself is a little off.
        largest = float((errors * self._sigma).max()) * self._unit
        step = 10.0 ** np.ceil(np.log10(largest / 0.7))
        steps = measured / step
        return bool(step <= 1 and np.ptp(steps) >= 10 and np.abs(steps - np.round(steps)).max() < 1e-4)

    @cached_property
    def _columns(self) -> list[tuple[str, Vector, Indices]]:
        """What a pattern may lie along: the name, the values, and the order by group and value."""
        fit = self._fit
        columns = dict([fit.against])
        if not np.ptp(fit.measured) and not fit.statement.against:
            # In an implicit model the columns hold the noise, so that to sort by one would make a pattern.
            columns = {_ROWS: fit.rows.astype(float)}
        elif len(fit.rows) <= _MOST_ROWS_SORTED and np.ptp(fit.measured):
            columns |= fit.inputs
        found = []
        for name, values in list(columns.items())[:_MOST_COLUMNS]:
            order = np.argsort(values)
            order = order[np.argsort(fit.groups.codes[order], kind="stable")] if fit.groups else order
            found.append((name, values, order))
        return found

    def _basis(self) -> Matrix:
        count = len(self.values)
        if 0 < count * self._is_free.sum() <= _MOST_CELLS:
            jacobian = self._fit.model_jacobian(self._x)[:, self._is_free] / self._sigma[:, None]
            if all_finite(jacobian):
                sizes = np.abs(jacobian).max(axis=0)
                basis, values, _ = np.linalg.svd(jacobian / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
                # A bound or a constraint may keep the fit from using a direction, which then must not be counted on.
                basis = basis[:, values > 1e-10 * values[0]]
                if norm(self.values @ basis) < 0.5 * norm(self.values):
                    return np.asarray(basis)
        return np.zeros((count, 0))

    def outliers(self) -> tuple[Indices, Vector]:
        """Their places, and the residuals of a fit without them, with NaN at those places."""
        fit, count = self._fit, len(self.values)
        if fit.kind is LossKind.ROBUST:
            return np.zeros(0, np.intp), self.values
        basis, freedom = self._basis(), count - self._parameters
        rows, others = studentized_outliers(self.values, basis, freedom, FALSE_ALARMS)
        if len(rows) and fit.kind is LossKind.POISSON:
            rows = rows[are_unlikely_counts(fit.measured[rows], self._fitted[rows], FALSE_ALARMS / count)]
        elif len(rows) and fit.sigma is None:
            # Noise often grows with the signal, so the rows with a like value of the model are neighbours too.
            orders = [self._columns[0][2], *[np.argsort(self._fitted)] * bool(np.ptp(fit.measured))]
            stands_out = stand_out_from_growing_noise(rows, self.values, basis, self._fitted, freedom, FALSE_ALARMS)
            rows = rows[stands_out & stand_out_locally(rows, others, orders)]
        if not len(rows):
            return rows, self.values
        others[rows] = np.nan
        return rows, others

    def _beside(self, rows: Indices) -> tuple[Indices, Indices]:
        """The rows before and after each. At an end, its one neighbour is both."""
        order = self._columns[0][2]
        places, padded = np.argsort(order)[rows], np.pad(order, 1, "reflect")
        return padded[places], padded[places + 2]

    def are_spikes(self, rows: Indices) -> Mask:
        before, after = self._beside(rows)
        return np.asarray(np.abs(self.values[rows]) > _SPIKE * np.abs(self.values[[before, after]]).max(axis=0))

    def missed_feature(self, rows: Indices) -> str:
        """Three outliers side by side that err alike are no accident."""
        (name, positions, _), (before, after), signs = self._columns[0], self._beside(rows), np.sign(self.values)
        is_amid = np.isin(before, rows) & np.isin(after, rows) & (positions[before] < positions[after])
        for row in rows[is_amid & (signs[before] == signs[rows]) & (signs[after] == signs[rows])][:1]:
            place = f"{name} = {positions[row]:.6g}" if name != _ROWS else f"row {self._fit.rows[row] + 1}"
            return f"The model misses a feature near {place}."
        return ""

    def pattern(self, values: Vector) -> str:
        groups = self._fit.groups
        for name, positions, whole_order in self._columns:
            order = whole_order[np.isfinite(values + positions)[whole_order]]
            if not len(order):
                continue
            parts = np.split(order, np.flatnonzero(np.diff(groups.codes[order])) + 1) if groups else [order]
            together, each = pattern_chances([self._series(positions, values, p) for p in parts], self._parameters)
            level = FALSE_ALARMS / len(self._columns) / (2 if len(parts) > 1 else 1)
            marked = [part[0] for part, chance in zip(parts, each, strict=True) if chance < level / len(parts)]
            if marked or together < level:
                place = ""
                if groups and 0 < len(marked) < len(parts):
                    labels = (shorten(groups.labels[code], 30) for code in groups.codes[marked])
                    place = f", where {groups.name} is {listing(labels, 4)}"
                return f"The residuals show a pattern along {name}{place}."
        return ""

    def _series(self, positions: Vector, values: Vector, rows: Indices) -> Series:
        if self._fit.kind is not LossKind.POISSON:
            return Series.of(positions[rows], values[rows])
        # Small counts are skewed, so neighbours are pooled until they are not.
        places, expected = positions[rows], self._fitted[rows]
        firsts = np.flatnonzero(np.append(True, places[1:] != places[:-1]))
        pools = ((np.cumsum(expected) - expected / 2)[firsts] // criteria.ENOUGH_COUNTS).astype(float)
        firsts = firsts[np.append(True, pools[1:] != pools[:-1])]
        counted, expected = np.add.reduceat(self._fit.measured[rows], firsts), np.add.reduceat(expected, firsts)
        return Series.of(places[firsts], (counted - expected) / np.sqrt(np.maximum(expected, 1.0)))

    def explain_nothing(self) -> bool:
        """Whether the model fails the F test against a constant, as one does that has missed a peak or a period."""
        fit, freedom = self._fit, len(self.values) - self._parameters
        if fit.kind is not LossKind.SQUARES or fit.groups or not np.ptp(fit.measured) or self._parameters < 2:
            return False
        gain = (self._spread / norm(self.values)) ** 2 - 1
        if gain > 1 or freedom < 10:
            return False
        from scipy.special import fdtrc

        # A search over a period or a position tries about as many models as there are rows.
        chance = fdtrc(self._parameters - 1, freedom, max(gain, 0.0) * freedom / (self._parameters - 1))
        return bool(chance * len(self.values) > 0.01)
