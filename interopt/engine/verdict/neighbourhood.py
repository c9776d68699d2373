"""The neighbourhood of the point under judgement, as the probes see it.

Distances are scaled: a move of norm 1 changes some variable by its own scale. On a constrained problem, probes follow
the active constraints and measure the Lagrangian.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.verdict.active_set import ActiveSet
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.thresholds import (
    DECREASE_RESOLUTION,
    F_RESOLUTION,
    F_TOLERANCE,
    FAR,
    FARTHEST,
    LARGEST_SCALE,
    LOCAL,
    MARGIN,
    NEARBY,
    RUN_OFF,
    SIGNIFICANT,
    X_ROUNDING,
    X_TOLERANCE,
)
from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, Mask, Matrix, Vector, all_finite, norm_inf
from interopt.numerics.scales import principal_axes, variable_scales

# Keeps the noise above 0 where f is 0, for it is divided by.
_LEAST_NOISE = 1e-300
# At distance 1, rounding may be that of a sum of a thousand terms like f.
_ROUNDING_GROWTH = 1e3
# After a move as long as x itself, a rise below this share of |f| may be cancellation.
_DISTANT_ROUNDING = 1e-8
# An extrapolation multiplies its step by the first number, up to a distance of at least the second.
_EXPANSION, _MOST_EXPANDED = 4, 100
# Distances at which x is exact: to rounding, and to more digits than any method is asked for.
_AT_ROUNDING, _ALL_BUT_EXACT = 1e-13, 1e-9
# A gain of this share of |f| is negligible even if the run has hardly decreased f.
_TINY_GAIN = 1e-10
# A predicted gain in this range of shares of |f| means that the minimum is 0. For x^p it is p / (2p - 2).
_LEAST_SHARE, _MOST_SHARE = 0.4, 1.2
# Shares of the total decrease at which f counts as 0: with other evidence for that, and without.
_NEARLY_ZERO, _ZERO = 1e-12, 1e-15
# Newton corrections back onto the constraints: how many, and the share of the move at which they have converged.
_MOST_CORRECTIONS, _CORRECTED = 12, 1e-9
# The violation that a probe may add, as a share of its move, and the least that rounding requires.
_ALLOWED_DRIFT, _LEAST_DRIFT = 1e-7, 1e-14
# A variable that has grown by this factor may have cancelled most digits of f, as a does in a·(1 - exp(-b)).
_MOST_DIGITS_LOST = 1e10


class Descent(NamedTuple):
    """A decrease of f, and the scaled distance at which it was found."""

    decrease: float
    distance: float


class Neighbourhood:
    """Evaluates f and its gradient around a candidate, and remembers the lowest point that it meets."""

    def __init__(self, candidate: Candidate, exact: bool) -> None:
        self.candidate, self.evaluator, self.exact = candidate, candidate.evaluator, exact
        self.x, self.f = candidate.point.x, candidate.point.objective
        self.start = candidate.origin.x if candidate.start is None else candidate.start
        self.scales = variable_scales(self.x, self.start)
        self.total_decrease = abs(candidate.origin.objective - self.f)
        self.rounding = self.noise = max(EPSILON * abs(self.f), _LEAST_NOISE)
        self.lower: Point | None = None
        self.best_descent = Descent(0.0, 0.0)
        self.met_undefined = False
        # The size of the changes of f, from the run or else from a probe.
        self.variation = min(self.total_decrease, self._size_of_fit())
        self.uses_method_directions = candidate.inverse_hessian_factor is not None
        self._rises: dict[int, float] = {}
        self._derivatives = Derivatives(self.evaluator, candidate.origin.x, Differencing(central=True), exact)
        problem, point = self.evaluator.problem, candidate.point
        if exact != candidate.exact or (exact and point.objective_gradient is None):
            point = point.without_derivatives()
        if (exact or problem.is_constrained) and point.objective_gradient is None:
            point = self._derivatives.add_to(point)
        self.point = point
        # A run that began here at f = 0 has shown nothing by which to call a multiplier large.
        slope_unit = min(self.total_decrease, abs(self.f)) or self.total_decrease or abs(self.f) or math.inf
        equality = self.evaluator.rows.equality
        self.active = ActiveSet(point, problem.bounds, equality, self.scales, slope_unit, self.is_negligible)

    def _size_of_fit(self) -> float:
        """How much a fit's f changes over the parameters' scales. From a wild start, the run's decrease dwarfs that."""
        fit = self.evaluator.problem.fit
        if not (fit and fit.is_exact and fit.has_residuals):
            return math.inf
        size = abs(self.f) + float(np.sum((fit.linearized(self.x)[0] * self.scales) ** 2))
        return size if size > 0 else math.inf

    @cached_property
    def random(self) -> "np.random.Generator":
        return np.random.default_rng(1976)

    @property
    def threshold(self) -> float:
        """The least change of f that is not noise."""
        return SIGNIFICANT * self.noise

    @property
    def resolution(self) -> float:
        """The largest change of f that may be mere rounding, in f or in its terms."""
        return max(F_RESOLUTION * abs(self.f), DECREASE_RESOLUTION * self.variation, self.rounding)

    @property
    def is_noisy(self) -> bool:
        """Whether `noise`, once it has been measured, is more than rounding explains."""
        return self.noise > self.resolution

    def threshold_at(self, distance: float) -> float:
        """The threshold at a distance. Far off, the terms of f are larger than here, and so is their rounding."""
        return self.threshold + SIGNIFICANT * _ROUNDING_GROWTH * self.rounding * min(distance, FARTHEST)

    def distant_rounding(self, distance: float) -> float:
        """What a rise must exceed besides the threshold."""
        return (distance >= 1) * _DISTANT_ROUNDING * abs(self.f)

    @property
    def growth(self) -> Vector:
        """Each variable's size, as a multiple of its scale at the start; 1 if a bound has stopped it."""
        start = self.candidate.origin.x
        return np.where(self.active.at_bound, 1.0, np.abs(self.x) / variable_scales(start, start))

    @property
    def has_hardly_moved(self) -> bool:
        """Whether the run began about here, or about as low, so that no descent speaks for the point."""
        distance = self.scaled_norm(self.x - self.candidate.origin.x)
        return distance <= LOCAL or (distance <= FAR and self.total_decrease <= F_TOLERANCE * abs(self.f))

    @property
    def has_lost_digits(self) -> bool:
        """Whether one variable has shrunk to make up for another's growth, so far that rounding passes for walls."""
        growth = self.growth
        is_making_up = (self.start == self.x) & (growth > 0) & (growth < NEARBY)
        return bool(growth.max() > _MOST_DIGITS_LOST and is_making_up.any())

    def running_off(self, move: Vector) -> Mask:
        """The variables that have grown far beyond their start, and that take a fair share in a move further out."""
        return (self.growth > RUN_OFF) & (self.unit(move) * np.sign(self.x) > FAR * self.scales)

    def crept_out(self, most: float, least: float = -math.inf) -> Vector | None:
        """A long move at the end of the run that led well beyond the start, and yet has a gain in this range.

        Once no more than `least` is left to gain, the run may drift anywhere, so the move ends where that began.
        """
        has_grown, end = self.growth > MARGIN, self.x
        if len(self.point.constraints) or not has_grown.any():
            return None
        for x, f in self.candidate.iterates_backward():
            if f - self.f >= most:
                break
            if f - self.f <= least:
                end = x
                continue
            move = (end - x) / variable_scales(end, self.start)
            if norm_inf(move) > FAR and (has_grown & (move * np.sign(self.x) > FAR / 2)).any():
                return self.x - x
        return None

    def scaled_norm(self, move: Vector) -> float:
        return norm_inf(move / self.scales)

    def unit(self, move: Vector) -> Vector:
        return move / self.scaled_norm(move)

    def is_negligible(self, gain: float, distance: float) -> bool:
        """Whether a point that f can fall `gain` from, over `distance`, still counts as the minimum.

        Only ratios appear, so no scaling of f or of x changes the answer.
        """
        level, total_decrease = abs(self.f), self.total_decrease
        if gain <= self.threshold:
            return True
        if distance <= _AT_ROUNDING and self.scaled_norm(self.x - self.candidate.origin.x) <= NEARBY:
            # The run began at the minimum, so its total decrease gives no scale.
            return True
        if gain <= _TINY_GAIN * level:
            return distance <= NEARBY
        if gain > F_TOLERANCE * total_decrease:
            return False
        if gain <= F_TOLERANCE * level:
            return distance <= NEARBY
        # What is left has a minimum near f = 0, where f has no digits to count.
        # Either the model says that the rest of f will go, or f has as good as gone already.
        is_vanishing = _LEAST_SHARE * level <= gain <= _MOST_SHARE * level
        if distance <= X_TOLERANCE:
            return (
                is_vanishing
                or max(gain, level) <= _NEARLY_ZERO * total_decrease
                or (distance <= _ALL_BUT_EXACT and gain <= DECREASE_RESOLUTION * total_decrease)
            )
        # At a singular minimum x closes in slowly, long after f has.
        return distance <= LOCAL and max(gain, level) <= (_NEARLY_ZERO if is_vanishing else _ZERO) * total_decrease

    def rise(self, move: Vector) -> float:
        """f(x + move) - f(x), along the active constraints; infinity if that is infeasible or undefined."""
        # Several tests share probes, and each is paid for once.
        key = hash(move.tobytes())
        if key not in self._rises:
            self._rises[key] = self._probed_rise(move)
        return self._rises[key]

    def _probed_rise(self, move: Vector) -> float:
        x, active = self._inside_bounds(self.x + move), self.active
        if x is None:
            return math.inf
        values = self.evaluator.constraints(x)
        drift = 0.0
        if len(values):
            wanted = self.point.constraints + active.jacobian @ move
            x, values = self._back_onto_constraints(x, values, wanted)
            if x is None:
                return math.inf
            drift = float(active.multipliers @ (values - wanted))
        probe = self.evaluator.complete(x, values)
        self.met_undefined |= probe.f == math.inf
        rise = probe.f - self.f - drift
        if -rise > self.best_descent.decrease and -rise > self.threshold_at(self.scaled_norm(move)) - self.threshold:
            self.lower, self.best_descent = probe, Descent(-rise, self.scaled_norm(move))
        return rise

    def rises(self, moves: list[Vector]) -> Iterator[float]:
        """`rise` of each move, evaluated only when it is asked for."""
        return map(self.rise, moves)

    def gradient_at(self, move: Vector | None = None) -> Vector | None:
        """The gradient of the Lagrangian; None if the move leaves the bounds or the domain of f."""
        point = self.point
        if move is not None:
            x = self._inside_bounds(self.x + move)
            if x is None:
                return None
            point = self._derivatives.only_at(x)
        elif point.objective_gradient is None:
            point = self.point = self._derivatives.add_to(point)
        return self.lagrangian_gradient(point)

    def gradient_of_rise(self, move: Vector) -> Vector | None:
        """The gradient of `rise`, which allows for the corrections back onto the active constraints."""
        active, x = self.active, self._inside_bounds(self.x + move)
        if x is None or not active.has_rows:
            return self.gradient_at(move)
        wanted = self.point.constraints + active.jacobian @ move
        x, _ = self._back_onto_constraints(x, self.evaluator.constraints(x), wanted)
        point = self._derivatives.only_at(self.x if x is None else x)
        gradient, jacobian = point.objective_gradient, point.jacobian
        if x is None or gradient is None or jacobian is None or not all_finite(np.vstack([gradient, jacobian])):
            return None
        normals = np.array([active.correction(row) for row in np.eye(len(wanted))[active.rows]])
        multipliers = np.linalg.lstsq(normals @ jacobian[active.rows].T, normals @ gradient, rcond=None)[0]
        return np.asarray(gradient - multipliers @ (jacobian - active.jacobian)[active.rows])

    def exact_gradient_at(self, move: Vector) -> Vector | None:
        """As `gradient_at`, from the problem's own derivatives even if the probes otherwise do without them."""
        x = self._inside_bounds(self.x + move)
        exact = Derivatives(self.evaluator, self.candidate.origin.x, Differencing(), exact=True)
        return None if x is None else self.lagrangian_gradient(exact.only_at(x))

    def lagrangian_gradient(self, point: Point) -> Vector | None:
        slope = point.objective_gradient
        if slope is not None and point.jacobian is not None:
            slope = slope - point.jacobian.T @ self.active.multipliers
        return slope if slope is not None and all_finite(slope) else None

    def directions(self) -> Matrix:
        """Columns that span the free directions: the method's conjugate ones where they can be used."""
        inverse_hessian_factor = self.candidate.inverse_hessian_factor if self.uses_method_directions else None
        if inverse_hessian_factor is None or self.active.count or not all_finite(inverse_hessian_factor):
            return self.active.null_space()
        return principal_axes(inverse_hessian_factor, self.scales)

    def extrapolate(self, direction: Vector, step: float) -> Descent:
        """The best descent found by expanding the step along a direction for as long as f decreases."""
        decrease = -self.rise(step * direction)
        length = self.scaled_norm(direction)
        # A first step beyond the usual probes has found a variable's true scale, which may be much larger still.
        limit = math.inf if step * length > _MOST_EXPANDED else max(_MOST_EXPANDED, 1 / norm_inf(self.unit(direction)))
        while decrease > 0 and step * length < min(limit, LARGEST_SCALE):
            further = -self.rise(_EXPANSION * step * direction)
            if further <= decrease:
                break
            step, decrease = _EXPANSION * step, further
        return Descent(decrease, step * length)

    def _inside_bounds(self, x: Vector) -> Vector | None:
        clipped = self.evaluator.problem.bounds.clip(x)
        return clipped if clipped is x or self.scaled_norm(clipped - x) <= X_ROUNDING else None

    def _back_onto_constraints(self, x: Vector, values: Vector, wanted: Vector) -> tuple[Vector | None, Vector]:
        active, distance = self.active, self.scaled_norm(x - self.x)
        for _ in range(_MOST_CORRECTIONS):
            if not all_finite(values):
                return None, values
            correction = active.correction(wanted - values)
            if self.scaled_norm(correction) <= max(_CORRECTED * distance, X_ROUNDING):
                break
            corrected = self._inside_bounds(x + correction)
            # Corrections that diverge would put the probe far from its move, where the multipliers say nothing.
            if corrected is None or self.scaled_norm(corrected - self.x) > MARGIN * distance + LOCAL:
                return None, values
            x, values = corrected, self.evaluator.constraints(corrected)
        # Rows that depend on others are not corrected, so each row is checked against its own allowance.
        allowance = np.abs(active.jacobian * self.scales).max(axis=1) * max(_ALLOWED_DRIFT * distance, _LEAST_DRIFT)
        here = self.point.constraints
        too_low = values < np.minimum(here, 0.0) - allowance
        too_high = self.evaluator.rows.equality & (values > np.maximum(here, 0.0) + allowance)
        return (x if all_finite(values) and not (too_low | too_high).any() else None), values
