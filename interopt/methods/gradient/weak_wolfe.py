"""BFGS with a weak Wolfe search, for a function with kinks (Lewis and Overton, 2013).

Each step is made to cross a kink, so the estimate of the inverse Hessian shrinks across the kinks and stays long along
them. AUTO descends by it, and the verdict tests a kink by it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interopt.methods.gradient import metric
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, norm, norm_inf
from interopt.numerics.bounds import Bounds

# Lewis and Overton's constants. The slope at a kink never gets small, so the strong condition cannot be met.
_C1, _C2 = 1e-4, 0.5
# Each trial halves or doubles the step, so these span twelve decades.
_MOST_TRIALS = 40
# The rounding of f, as a share of the size of its terms.
_ROUNDING = 4 * EPSILON
# A variable counts as at least this share of its scale in that size, or a descent to x = 0 would never end.
_LEAST_SIZE = 1e-6
# The first differences are this share of the first step, so that few of them straddle a kink.
_FIRST_DIFFERENCE = 1e-3
# The penalty beyond a bound must be steeper than f, or it makes a concave kink. It is so many times the first slope.
_STEEPER = 10
# In multiples of the noise: how much higher a stalled descent starts again, and the gain that is worth one more.
_RESTART_RISE, _CLEAR_GAIN = 1e7, 1e4
# f is nearly linear along the way there, so a few secant steps find the place.
_MOST_SECANTS = 4
# It is no more than so many scales away, even where f is level.
_FARTHEST_RESTART = 1e-3


class Iterate(NamedTuple):
    """x may lie beyond the bounds, and `f` then includes the penalty, whose slope for each variable is `weights`."""

    x: Vector
    f: float
    gradient: Vector
    factor: Matrix
    weights: Vector


@dataclass(frozen=True)
class NonsmoothDescent:
    """The iteration on f, which is only ever called within the bounds. Without `gradient` it takes differences.

    Beyond a bound f is continued by an exact penalty, so a bound is one more kink and needs no active set.
    """

    f: Callable[[Vector], float]
    gradient: Callable[[Vector], Vector | None] | None
    bounds: Bounds
    scales: Vector
    noise: float = 0.0
    # The last digit of f as a share of f, if its values are rounded.
    precision: float = 0.0

    def start(self, x: Vector, reach: float) -> Iterate | None:
        """The iterate whose first step is `reach` scales long; None if f or its slope is undefined.

        x should be a random point, which is on no kink.
        """
        size, inside = len(x), _reflected(x, self.bounds)
        here = Iterate(inside, self.f(inside), np.zeros(size), np.diag(self.scales), np.zeros(size))
        share = max(_FIRST_DIFFERENCE, math.sqrt(self.precision))
        gradient = self._gradient(here, share * reach) if here.f < math.inf else None
        if gradient is None:
            return None
        slope = norm(gradient * self.scales) or 1.0
        factor = here.factor * math.sqrt(reach / slope)
        return Iterate(inside, here.f, gradient, factor, _STEEPER * slope / self.scales)

    def is_worth_restarting(self, stalled: Iterate, earlier: float) -> bool:
        """Whether the descent has clearly gained since it stalled at the `earlier` value."""
        return earlier - stalled.f > _CLEAR_GAIN * self.noise_at(stalled)

    def restart(self, stalled: Iterate, random: "np.random.Generator") -> Iterate | None:
        """An iterate a little way off, whose factor has the same shape but is longer.

        In a shallow valley the iterates close in on the kinks until rounding hides them, before the factor has grown
        along the valley. Each restart lets it grow further.
        """
        wanted, move = _RESTART_RISE * self.noise_at(stalled), stalled.factor @ random.uniform(-1, 1, len(stalled.x))
        length, longest = math.sqrt(wanted), _FARTHEST_RESTART / (norm_inf(move / self.scales) or 1.0)
        for _ in range(_MOST_SECANTS):
            rise = abs(self._penalized(stalled.x + min(length, longest) * move, stalled.weights) - stalled.f)
            if not 0 < rise < math.inf:
                return None
            length = min(min(length, longest) * wanted / rise, longest)
        x = stalled.x + length * move
        here = stalled._replace(x=x, f=self._penalized(x, stalled.weights))
        gradient = self._gradient(here, _FIRST_DIFFERENCE * length) if here.f < math.inf else None
        if gradient is None or not (slope := norm(gradient @ here.factor)):
            return None
        return here._replace(gradient=gradient, factor=here.factor * math.sqrt(length / slope))

    def step(self, old: Iterate) -> Iterate | None:
        """The next iterate; None if no step lowers f by more than its rounding."""
        z, noise = -(old.gradient @ old.factor), self.noise_at(old)
        if not noise < float(z @ z) < math.inf:
            return None
        step, new = self._search(old, z, noise)
        if new is None:
            return None
        change = new.gradient - old.gradient
        return new._replace(factor=metric.updated(old.factor, step * z, change, is_first=False))

    def noise_at(self, here: Iterate) -> float:
        """The noise in f. At a kink f is a small difference of terms, whose size the gradient shows."""
        sizes = np.maximum(np.abs(here.x), _LEAST_SIZE * self.scales)
        # Differences that straddle a kink can give any slope, and the weights limit that.
        slopes = np.minimum(np.abs(here.gradient), here.weights)
        return max(self.noise, self.precision * abs(here.f), _ROUNDING * (abs(here.f) + float(slopes @ sizes)))

    def _search(self, old: Iterate, z: Vector, noise: float) -> tuple[float, Iterate | None]:
        """A step along factor·z that meets the weak Wolfe conditions, by doubling and bisection; or else the lowest."""
        direction, slope, difference = old.factor @ z, -float(z @ z), math.sqrt(noise)
        step, low, high, lowest = 1.0, 0.0, math.inf, None
        for _ in range(_MOST_TRIALS):
            x = old.x + step * direction
            trial = old._replace(x=x, f=self._penalized(x, old.weights))
            if trial.f < old.f + _C1 * step * slope:
                low, lowest = step, trial
                if self.gradient is None:
                    # One difference decides, and the other n are spent only on the step that is kept.
                    short = difference / norm(z)
                    here = (self._penalized(x + short * direction, old.weights) - trial.f) / short
                elif (gradient := self._gradient(trial, difference)) is not None:
                    here, lowest = float(gradient @ direction), trial._replace(gradient=gradient)
                else:
                    return 0.0, None
                if here >= _C2 * slope:
                    break
            else:
                high = step
            if -slope * (high - low) < noise:
                break
            step = (low + high) / 2 if high < math.inf else 2 * step
        if lowest is None or self.gradient is not None:
            return low, lowest
        gradient = self._gradient(lowest, difference)
        return low, None if gradient is None else lowest._replace(gradient=gradient)

    def _penalized(self, x: Vector, weights: Vector) -> float:
        inside = self.bounds.clip(x)
        return self.f(x) if inside is x else self.f(inside) + float(weights @ np.abs(x - inside))

    def _gradient(self, here: Iterate, difference: float) -> Vector | None:
        """Of f with the penalty; None if it is undefined.

        Differences go along the factor's columns, so they shrink across the kinks as the iterates close in on them.
        """
        if self.gradient is not None:
            inside = self.bounds.clip(here.x)
            gradient = self.gradient(inside)
            if gradient is None or not all_finite(gradient):
                return None
            return np.where(here.x == inside, gradient, here.weights * np.sign(here.x - inside))
        slopes = np.array([self._slope(here, difference * column) for column in here.factor.T]) / difference
        if not all_finite(slopes):
            return None
        try:
            return np.asarray(np.linalg.solve((here.factor / self.scales[:, None]).T, slopes) / self.scales)
        except np.linalg.LinAlgError:
            return None

    def _slope(self, here: Iterate, move: Vector) -> float:
        ahead = self._penalized(here.x + move, here.weights) - here.f
        return ahead if ahead < math.inf else here.f - self._penalized(here.x - move, here.weights)


def _reflected(x: Vector, bounds: Bounds) -> Vector:
    """x, mirrored in any bound that it has crossed."""
    return bounds.clip(2 * bounds.clip(x) - x)
