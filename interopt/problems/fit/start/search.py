"""The search for a start: many draws, a few of them refined, and then each term placed anew from the residuals."""

from collections.abc import Sequence

import numpy as np

from interopt.numerics.arrays import Indices, Matrix, Vector
from interopt.problems.fit.start import signals
from interopt.problems.fit.start.draws import Clues, draws
from interopt.problems.fit.start.sample import Sample, spread_over
from interopt.problems.fit.statement import LossKind

# Draws are compared on the first number of rows and the best are refined on the second, besides the rows round bumps.
_FEW_ROWS, _MANY_ROWS = 160, 1500
_ROWS_OF_A_BUMP = 16
# A model without a location or a tone has no narrow feature, so this many rows tell all.
_MOST_ROWS_IF_SMOOTH = 5000
# The draws for so many variables, or more.
_DRAWS = {0: 1, 1: 120, 2: 400, 3: 800, 4: 1200}
# The formula may leave a choice of which variable sets a scale, so draws are made in so many batches.
_BATCHES = 2
# About a second of arithmetic.
FULL_WORK = 5e8
# A new point must be better by this share, or it is the same minimum.
_GAIN = 1e-4
# What a frequency beyond the Nyquist limit adds to the loss, so that it loses to its alias below.
_ALIAS_PENALTY = 0.05
# Rounds in a row that may gain nothing, while the residuals still show a pattern.
_IDLE_ROUNDS = 3


class Search:
    """A search on the rows of `whole`. An `effort` below 1 makes it shorter."""

    def __init__(self, whole: Sample, x: Vector, random: np.random.Generator, effort: float = 1.0) -> None:
        structure, fit = whole.structure, whole.structure.fit
        self._x, self._random, self._effort = x, random, effort
        self._last_cell = whole.work.cells + effort * FULL_WORK
        self._variables = tuple(np.flatnonzero(whole.nonlinear).tolist())
        tones = [tone for tone in structure.tones if whole.free[list(tone.rates)].any()]
        self._has_features = bool(tones) or not structure.locations.isdisjoint(self._variables)
        if not self._has_features:
            whole = whole.on_rows(spread_over(whole.rows, _MOST_ROWS_IF_SMOOTH, random))
        self._whole, rows = whole, whole.rows
        across = [column[rows] for column in fit.inputs.values()]
        across = [values for values in across if values.min() < values.max()][:1] or [rows.astype(np.float64)]
        self._ranks = np.argsort(across[0], kind="stable")
        periodograms = {
            tone: signals.Periodogram(
                structure.change(tone.angle, next(each for each in tone.rates if whole.free[each]), rows)
            )
            for tone in tones
        }
        self._blank = Clues(rows, rows[self._ranks], [], periodograms, {})
        self._of_data = self._clues_in(fit.measured[rows])
        self._few_rows, self._many_rows = (
            spread_over(self._blank.order, count, random) for count in (_FEW_ROWS, _MANY_ROWS)
        )
        self._look_at(self._of_data)

    def _clues_in(self, series: Vector) -> Clues:
        if not np.isfinite(series).all() or np.ptp(series) == 0 or not self._variables:
            return self._blank
        peaks = {tone: periodogram.peaks(series) for tone, periodogram in self._blank.periodograms.items()}
        return self._blank._replace(bumps=signals.bumps(series[self._ranks]), peaks=peaks)

    def _look_at(self, clues: Clues) -> None:
        """Follow these clues besides those of the data, on samples that hold the rows round their bumps."""
        data, order = self._of_data, self._blank.order
        peaks = {tone: [*clues.peaks.get(tone, []), *data.peaks.get(tone, [])[:2]] for tone in clues.periodograms}
        self._clues = clues if clues is data else clues._replace(bumps=[*clues.bumps, *data.bumps[:5]], peaks=peaks)
        clear = [bump for bump in self._clues.bumps if signals.is_significant(bump.score + 1, len(order))]
        stretches = [order[max(centre - 2 * width - 2, 0) : centre + 2 * width + 3] for centre, width, _ in clear]
        self.few, self.many = (
            self._whole.on_rows(self._with(rows, stretches, _ROWS_OF_A_BUMP * factor))
            for rows, factor in ((self._few_rows, 1), (self._many_rows, 8))
        )

    def _with(self, rows: Indices, stretches: Sequence[Indices], count: int) -> Indices:
        """The rows, and up to `count` more from each stretch that has few of them."""
        total = len(self._blank.order)
        thin = [each for each in stretches if len(each) * len(rows) < count * total]
        return np.unique(np.concatenate([rows, *(spread_over(each, count, self._random) for each in thin)]))

    def _handicapped(self, xs: Matrix, losses: Vector) -> Vector:
        is_aliased = np.zeros(len(xs), bool)
        for tone, periodogram in self._blank.periodograms.items():
            if periodogram.has_aliases:
                angles = self._whole.structure.matrix(tone.angle, xs, self._blank.rows[periodogram.ends])
                is_aliased |= np.abs(angles[:, 1] - angles[:, 0]) > periodogram.limit
        return np.where(is_aliased, losses + _ALIAS_PENALTY * np.abs(losses) + 1e6 * self._whole.rounding, losses)

    def _best(self, count: int, xs: Matrix, losses: Vector) -> Matrix:
        """The best points, without those whose loss is that of a better one."""
        losses = self._handicapped(xs, losses)
        order = np.argsort(losses, kind="stable")
        is_new = np.diff(losses[order], prepend=-np.inf) > 1e-7 * np.abs(losses[order])
        is_new[0] = True
        return xs[order[is_new][:count]]

    def drawn(self, x: Vector, variables: Sequence[int], count: int) -> tuple[Matrix, Vector]:
        """Points with these variables drawn and the linear ones solved for, and their losses on a few rows."""
        size = -(-count // _BATCHES)
        batches = [draws(self.few, x, variables, size, self._clues, self._random) for _ in range(_BATCHES)]
        return self.few.solved(np.concatenate(batches))

    def _attempt(self, x: Vector, variables: Sequence[int], share: float = 1.0) -> tuple[Vector, float]:
        """The best point that is reached from x and from draws of these variables, and its loss on all the rows."""
        share *= min(1.0, 3 * self._effort)
        xs, losses = self.drawn(x, variables, int(share * _DRAWS[min(len(variables), max(_DRAWS))]) + 8)
        xs = self._best(int(share * min(6 * len(variables), 30)) + 2, xs, losses)
        xs = self._best(4, *self.few.refined(np.vstack([xs, x]) if x is self._x else xs, 8))
        if len(self.many.rows) > len(self.few.rows):
            xs = self._best(1, *self.many.refined(self._best(3, *self.few.refined(xs, 12)), 4))
        return self._judged(self._best(1, *self.many.refined(xs, 40))[0])

    def _judged(self, x: Vector) -> tuple[Vector, float]:
        self._last_residuals = self._whole.residuals(x[None])
        return x, float(self._handicapped(x[None], self._whole.losses(self._last_residuals))[0])

    def _shows_a_pattern(self, residuals: Matrix) -> bool:
        """Look at what the residuals show, and tell whether it is more than noise."""
        kind = self._whole.structure.fit.kind
        if kind is LossKind.LIKELIHOOD:
            return False
        clues = self._clues_in(
            (residuals * self._whole.weights(residuals) if kind is LossKind.ROBUST else residuals)[0]
        )
        self._look_at(clues)
        scores = [bump.score for bump in clues.bumps] + [peak.score for each in clues.peaks.values() for peak in each]
        return not scores or signals.is_significant(max(scores), residuals.size)

    def _terms(self) -> list[tuple[int, ...]]:
        """The sets of variables to draw anew: each term's, with and without those that it shares, and then all."""
        terms = [tuple(each for each in term if each in self._variables) for term in self._whole.structure.terms]
        terms = [term for term in dict.fromkeys(tuple(sorted(each)) for each in terms) if term]
        smallest = [term for term in terms if not any(set(other) < set(term) for other in terms)]
        own = [tuple(each for each in term if sum(each in other for other in smallest) == 1) for term in smallest]
        return [term for term in dict.fromkeys([*own, *terms, self._variables]) if term]

    def best(self) -> Vector:
        whole = self._whole
        if not self._variables:
            return np.asarray(self.many.solved(self._x[None])[0][0])
        x, loss = self._attempt(self._x, self._variables)
        residuals, terms, idle_rounds = self._last_residuals, self._terms(), 0
        # Residuals that look like noise may still hide a better fit of several terms, so those get one round.
        patience = int(len(self._variables) > 2 and self._effort == 1 and len(whole.rows) <= _MOST_ROWS_IF_SMOOTH)
        has_pattern = self._shows_a_pattern(residuals)
        most_idle = _IDLE_ROUNDS if len(self._variables) > 1 else 1
        while idle_rounds < (most_idle if has_pattern else patience) and loss != 0:
            idle_rounds += 1
            for term in terms:
                if whole.work.cells > self._last_cell or 0 <= loss <= whole.rounding:
                    return x
                other, other_loss = self._attempt(x, term, 1.0 if term == self._variables else 0.4)
                if whole.is_lower(other_loss, loss, _GAIN):
                    x, loss, idle_rounds = other, other_loss, 0
                    has_pattern = self._shows_a_pattern(self._last_residuals)
        return x
