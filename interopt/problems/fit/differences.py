"""The Jacobian of a model that is computed by the user's code, whose values may be noisy, as an ODE solver's are."""

from collections.abc import Callable, Iterator

import numpy as np

from interopt.numerics.arrays import EPSILON, Vector, all_finite, norm
from interopt.numerics.bounds import Bounds

# The first step, as a share of the parameter. It is wide for central differences, which then err by about 1e-9 if
# the model is smooth, because a step too narrow for the noise does far more harm than one too wide.
_FIRST_STEP = 1e-4
# A difference is taken if the second difference, which holds both noise and curvature, is below this share of it.
_GOOD_SHARE = 1e-3
_FACTOR, _MOST_TRIES = 10.0, 8


class DifferencedJacobian:
    """Second-order differences at x, within the bounds, each with a step that balances noise against curvature."""

    def __init__(self, function: Callable[[Vector], Vector], x: Vector, values: Vector, bounds: Bounds) -> None:
        self._function, self._x, self._values, self._bounds = function, x, values, bounds

    def columns(self) -> Iterator[Vector]:
        return map(self._column, range(len(self._x)))

    def _column(self, index: int) -> Vector:
        """A longer step has less noise in it and more curvature, so the step moves the way that their sum falls."""
        if self._bounds.lower[index] == self._bounds.upper[index] or not all_finite(self._values):
            return np.zeros(len(self._values))
        first = _FIRST_STEP * (abs(self._x[index]) or 1.0)
        column, share = self._difference(index, first)
        for factor in (_FACTOR, 1 / _FACTOR):
            step, has_gained = first, False
            for _ in range(_MOST_TRIES):
                if share <= _GOOD_SHARE:
                    return column
                step *= factor
                other, other_share = self._difference(index, step)
                if other_share < share:
                    column, share, has_gained = other, other_share, True
                elif share < 1:
                    break
            if has_gained:
                break
        return column

    @np.errstate(all="ignore")
    def _difference(self, index: int, step: float) -> tuple[Vector, float]:
        """The derivative, and the second difference as a share of the first; 1 if they tell nothing."""
        centre, low, high = self._x[index], self._bounds.lower[index], self._bounds.upper[index]
        step = min(step, (high - low) / 4)
        known = {0: self._values}

        def at(multiple: int) -> Vector:
            if multiple not in known:
                moved = self._x.copy()
                moved[index] += multiple * step
                known[multiple] = self._function(moved)
            return known[multiple]

        for middle in (0, 1, -1):
            if low <= centre + (middle - 1) * step and centre + (middle + 1) * step <= high:
                first = (at(middle + 1) - at(middle - 1)) / 2
                second = at(middle + 1) - 2 * at(middle) + at(middle - 1)
                if all_finite(second):
                    doubt = norm(second) + EPSILON * norm(self._values)
                    return (first - middle * second) / step, min(doubt / norm(first), 1.0) if first.any() else 1.0
        return np.zeros(len(self._values)), 1.0
