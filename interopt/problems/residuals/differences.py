"""A Jacobian by differences: forward ones on the way, and central ones with fitted steps where digits matter."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from interopt.numerics.arrays import Mask, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.residuals.patterns import Batch, Pattern

# A change of the residuals should exceed their rounding by this factor. It does not, where x is tiny by accident.
_ABOVE_ROUNDING = 1e6
# A step that falls short of that by less than this factor is not worth another call.
_NEAR_ENOUGH = 30
# A central difference is taken if the second difference, which holds noise and curvature, is below this share of it.
_GOOD_SHARE = 1e-3
_FACTOR, _MOST_TRIES = 10.0, 8
# No step is longer than this share of its variable, or of 1, for the derivative would not be a local one.
_LONGEST = 0.1
# A complex step has no cancellation, so it may be as short as the range of numbers allows.
_COMPLEX_STEP = 1e-20


class Scheme(StrEnum):
    FORWARD = "2-point"
    CENTRAL = "3-point"
    COMPLEX = "cs"


@dataclass(frozen=True, eq=False)
class _Place:
    """A point, its residuals, and what gives those of other points."""

    x: Vector
    residuals: Vector
    batch: Batch


class JacobianDifferences:
    """`precision` is that of the residuals. `given_steps` are shares of the variables, and are kept to."""

    def __init__(
        self, pattern: Pattern, bounds: Bounds, scheme: Scheme, precision: float, given_steps: Vector | None
    ) -> None:
        self._pattern, self._bounds, self._scheme = pattern, bounds, scheme
        self._precision, self._given_steps = precision, given_steps
        self._all = np.ones(len(bounds.lower), bool)
        # What noise or curvature have made of the usual central steps. Forward ones would then be worthless.
        self._factors = np.ones(len(bounds.lower))

    @np.errstate(all="ignore")
    def at(self, batch: Batch, x: Vector, residuals: Vector, *, accurately: bool) -> tuple[Any, bool]:
        """The Jacobian, and whether it is as accurate as it can be had."""
        place, sizes, pattern = _Place(x, residuals, batch), np.where(x == 0, 1.0, np.abs(x)), self._pattern
        if self._scheme is Scheme.COMPLEX:
            steps = sizes * (_COMPLEX_STEP if self._given_steps is None else self._given_steps)
            cells = pattern.measured(lambda xs: (each.imag for each in batch(xs)), x, x + 1j * steps, self._all)
            return pattern.matrix(cells / pattern.spread(steps)), True
        is_central = self._scheme is Scheme.CENTRAL
        if self._given_steps is not None:
            steps = np.maximum(sizes * self._given_steps, np.spacing(sizes))
            cells = self._parabolas(place, steps, self._all)[0] if is_central else self._slopes(place, steps, self._all)
            return pattern.matrix(cells), True
        if not (accurately or is_central or (self._factors != 1).any()):
            cells, is_usable = self._forward(place, sizes)
            if is_usable:
                return pattern.matrix(cells), False
        return pattern.matrix(self._central(place, sizes)), True

    def _least_steps(self, place: _Place, cells: Any) -> Vector:
        """The steps whose effect stands well clear of rounding; infinity for a variable that has shown none."""
        rounding = self._precision * self._pattern.term_sizes(cells, place.x, place.residuals)
        lengths = self._pattern.lengths(cells)
        return np.where(lengths > 0, min(_ABOVE_ROUNDING, self._precision**-0.5 / 10) * rounding / lengths, np.inf)

    def _forward(self, place: _Place, sizes: Vector) -> tuple[Any, bool]:
        share = self._precision**0.5
        steps = share * sizes
        cells = self._slopes(place, steps, self._all)
        least = self._least_steps(place, cells)
        if (is_lost := (least > _NEAR_ENOUGH * steps) & (sizes < 1)).any():
            steps = np.where(is_lost, np.minimum(least, share), steps)
            cells = np.where(self._pattern.spread(is_lost), self._slopes(place, steps, is_lost), cells)
            least = self._least_steps(place, cells)
        return cells, bool((least <= _NEAR_ENOUGH**2 * steps).all())

    def _central(self, place: _Place, sizes: Vector) -> Any:
        """A longer step has less noise in it and more curvature, so each step moves the way that their sum falls."""
        spread, share = self._pattern.spread, self._precision ** (1 / 3)
        steps = share * sizes * self._factors
        cells, doubts = self._parabolas(place, steps, self._all)
        least = self._least_steps(place, cells)
        if (is_lost := (least > steps) & (steps < share)).any():
            steps = np.where(is_lost, np.minimum(_NEAR_ENOUGH * least, share), steps)
            other, other_doubts = self._parabolas(place, steps, is_lost)
            cells, doubts = np.where(spread(is_lost), other, cells), np.where(is_lost, other_doubts, doubts)
        best, longest = steps, _LONGEST * np.maximum(sizes, 1.0)
        for factor in (_FACTOR, 1 / _FACTOR):
            trial, waiting = steps, (doubts > _GOOD_SHARE) & ((factor > 1) | np.isfinite(doubts))
            for _ in range(_MOST_TRIES):
                trial = factor * trial
                if not (waiting := waiting & (trial <= longest) & (trial > np.spacing(sizes))).any():
                    break
                other, other_doubts = self._parabolas(place, trial, waiting)
                is_better = waiting & (other_doubts < np.minimum(doubts, 1.0))
                cells, best = np.where(spread(is_better), other, cells), np.where(is_better, trial, best)
                doubts = np.where(is_better, other_doubts, doubts)
                waiting &= (doubts > _GOOD_SHARE) & (is_better | (doubts >= 1))
        self._factors *= best / steps
        return cells

    def _changes(self, place: _Place, steps: Vector, chosen: Mask) -> tuple[Any, Vector]:
        """The changes of the residuals after a step in each chosen variable, and the steps as rounding left them."""
        targets = self._bounds.clip(place.x + steps)
        changes = self._pattern.measured(
            lambda xs: (each - place.residuals for each in place.batch(xs)), place.x, targets, chosen
        )
        return changes, targets - place.x

    def _away(self, x: Vector, steps: Vector) -> Vector:
        """The steps, away from 0 unless a bound is in the way, and shortened where both are."""
        steps = np.where(x < 0, -steps, steps)
        if not self._bounds.exist:
            return steps
        above, below = self._bounds.upper - x, self._bounds.lower - x
        other_way = np.clip(np.where(above > -below, 1, -1) * np.abs(steps), below, above)
        return np.where((below <= steps) & (steps <= above), steps, other_way)

    def _slopes(self, place: _Place, steps: Vector, chosen: Mask) -> Any:
        """One-sided differences. Where the residuals are undefined on one side, the other is taken, or else 0."""
        spread, steps = self._pattern.spread, self._away(place.x, steps)
        changes, taken = self._changes(place, steps, chosen)
        cells = changes / spread(taken)
        if not (is_finite := np.isfinite(self._pattern.lengths(cells))).all():
            changes, taken = self._changes(place, -steps, chosen & ~is_finite)
            cells = np.where(spread(is_finite), cells, np.nan_to_num(changes / spread(taken), posinf=0.0, neginf=0.0))
        return cells

    def _parabolas(self, place: _Place, steps: Vector, chosen: Mask) -> tuple[Any, Vector]:
        """Second-order differences, and for each the share of it that is in doubt; infinity if nothing changed."""
        x, pattern, bounds = place.x, self._pattern, self._bounds
        # Many a model is undefined once a parameter changes its sign.
        is_two_sided = (bounds.lower <= x - steps) & (x + steps <= bounds.upper) & ((steps < np.abs(x)) | (x == 0))
        first = np.where(is_two_sided, steps, self._away(x, 2 * steps) / 2)
        one, first = self._changes(place, first, chosen)
        other, second = self._changes(place, np.where(is_two_sided, -first, 2 * first), chosen)
        one, other = one / pattern.spread(first), other / pattern.spread(second)
        cells = one + (one - other) * pattern.spread(first / (second - first))
        lengths = pattern.lengths(cells)
        if not (is_finite := np.isfinite(lengths)).all():
            cells = np.where(pattern.spread(is_finite), cells, self._slopes(place, steps, chosen & ~is_finite))
        bending = pattern.lengths(one - other)
        rounding = self._precision * pattern.term_sizes(cells, x, place.residuals) / np.abs(first)
        doubts = np.where(is_finite, np.minimum((bending + rounding) / lengths, 1.0), 1.0)
        return cells, np.where(is_finite & (lengths + bending == 0), np.inf, doubts)
