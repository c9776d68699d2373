"""The test at a kink: descents from points all round it must lead back to it, and find nothing lower.

That 0 is in the convex hull of nearby gradients would show less. It also holds at a saddle on a ridge, at a concave
kink, and all along a valley whose slope is lost beside that of its walls.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.engine.verdict.curvature import CurvatureAnalysis
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import (
    F_TOLERANCE,
    FAR,
    GENERIC_WEIGHTS,
    LOCAL,
    MARGIN,
    MODEL_ERROR,
    NEARBY,
    SHORT_STEP,
    SIGNIFICANT,
    TWO_DIGITS,
    X_TOLERANCE,
)
from interopt.methods.gradient.weak_wolfe import Iterate, NonsmoothDescent
from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite, axis, norm_inf
from interopt.numerics.bounds import Bounds

# A descent takes some dozens of gradients for each direction, and each gradient by differences as many calls.
_MOST_DIRECTIONS = 100
# The iterations of a descent, as a base and more for each direction: from close by, without a kink, and in full.
_FIRST_LOOK, _SHORT_DESCENT, _FULL_DESCENT = (5, 1), (30, 10), (200, 100)
# Descents start in pairs from opposite sides. Beside a concave kink only some sides lead down, so it takes more.
_PAIRS, _PAIRS_IF_CONCAVE = 1, 6
# So many descents may stall on the way, and are replaced.
_MOST_STALLS = 2
# f is concave between two iterates if it falls below a tangent by this share of what the slopes could change it.
_CONCAVE = 1e-2
# So many iterates, spread over the descents, are compared for that.
_MOST_COMPARED = 300
# The share of |f| that may be left even if the run has hardly decreased f.
_TINY_GAIN = 1e-9
# A minimum of 0 leaves f no digits to count. It shows in a decrease by at least this share of |f|.
_VANISHING = 0.4
# The noise is measured again at so many points, so many scales apart: some thousand units in the last place.
_FINE_POINTS, _FINE_SPACING = 9, 1e-12
# Shares by which a move is lengthened to find the last digit of f. The second changes any f with all its digits.
_DIGIT_SHARES = (0.0, 1e-9, *np.geomspace(1e-8, 1e-2, 13).tolist())
# f counts as 0 below these shares of its rise at a descent's start, and of the run's total decrease.
_ZERO_OF_RISE, _ZERO_OF_DECREASE = 1e-5, 1e-8
# A descent that ends this close has returned, whatever f is there: at a cusp, f closes in far more slowly than x.
_ALL_BUT_EXACT = 1e-9
# Over ten times the distance, a second difference grows tenfold at a kink, 100-fold if smooth, and not at all if noise.
_STRETCH, _LEAST_GROWTH, _MOST_GROWTH = 10, 4, 40
# Over the same stretch f itself grows by less than this at a cusp, as does x^0.8.
_MOST_ROOT_GROWTH = 6.5


def hides_kink(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """Whether a point that looks stationary does so only because a kink stops each probe.

    Rays along a basis can all rise there, while f falls along the kink.
    """
    # Differences along each bound's own axis need not add up, and a gradient gives the slope of one side only.
    active, is_formula = local.active, local.evaluator.problem.from_formula
    ways_off = active.leaving_directions()[:1] if local.exact else [active.interior_direction()]
    if any(_has_other_slope(local, direction) for direction in ways_off):
        return True
    slope = max((abs(each.slope) for each in analysis.degenerate), default=0.0)
    # A formula's slope is 0 by convention right on a kink, whichever way that is bent.
    is_level = slope <= max(F_TOLERANCE * abs(local.f), _TINY_GAIN * local.total_decrease)
    if not analysis.degenerate or (is_level and (slope or not is_formula)):
        return False
    vectors = np.column_stack([each.vector for each in analysis.degenerate])
    move = local.unit(vectors @ local.random.uniform(*GENERIC_WEIGHTS, vectors.shape[1]))
    for distance in (NEARBY, X_TOLERANCE, SHORT_STEP / _STRETCH):
        if (wide := local.rise(distance * move) + local.rise(-distance * move)) < math.inf:
            if wide <= TWO_DIGITS * local.threshold:
                return False
            narrow = local.rise(distance / _STRETCH * move) + local.rise(-distance / _STRETCH * move)
            return _LEAST_GROWTH * narrow < wide < _MOST_GROWTH * narrow
    return False


def _has_other_slope(local: Neighbourhood, direction: Vector) -> bool:
    """Whether f changes in proportion along a direction, but not by the slope that the gradient gives."""
    gradient = local.point.objective_gradient
    if gradient is None or not direction.any():
        return False
    move = SHORT_STEP * local.unit(direction)
    predicted, rise = float(gradient @ move), local.rise(move)
    error = abs(rise - predicted)
    if not MODEL_ERROR * abs(predicted) + TWO_DIGITS * local.threshold < error < math.inf:
        return False
    # Curvature, a root or noise makes an error too, but no proportional one.
    return abs(local.rise(_STRETCH * move) - _STRETCH * rise) <= _STRETCH * MODEL_ERROR * error


def kink_is_minimum(local: Neighbourhood, *, in_full: bool = True) -> bool:
    """Whether descents from opposite sides lead back to the point. A lower point is left in `local.lower`.

    Unless `in_full`, they are short: in a smooth but narrow valley they would only crawl.
    """
    if (~local.active.at_bound).sum() > _MOST_DIRECTIONS:
        return False
    test = _KinkTest(local)
    if not len(test.centre):
        return True
    test.descend(test.random_side(), SHORT_STEP, _FIRST_LOOK)
    returned: list[Iterate] = []
    pairs = stalls = 0
    # One pair can miss the concave side altogether, so a small formula, whose calls are cheap, gets them all.
    is_cheap = local.evaluator.problem.from_formula and len(test.centre) <= _PAIRS_IF_CONCAVE
    while pairs < (_PAIRS_IF_CONCAVE if is_cheap or test.is_concave(returned) else _PAIRS):
        side, has_stalled = test.random_side(), False
        for sign in (1, -1):
            path = test.descend(sign * side, NEARBY, _FULL_DESCENT if in_full else _SHORT_DESCENT)
            if test.has_found_lower(path):
                return False
            has_stalled |= not test.has_returned(path)
            returned += path
        pairs, stalls = pairs + (not has_stalled), stalls + has_stalled
        if stalls > in_full * _MOST_STALLS + pairs:
            return False
        if has_stalled:
            test.distrust_gradient()
    return True


class _KinkTest:
    """Descents in coordinates that follow the active constraints, or leave the inequalities among them.

    Multipliers mean nothing at a kink, so no inequality is taken to hold.
    """

    def __init__(self, local: Neighbourhood) -> None:
        self._local, bounds, active = local, local.evaluator.problem.bounds, local.active
        self._basis: Matrix | None = None
        # With very many variables, those at their bounds stay there unless f falls along their own axes.
        self._free = ~active.fixed if (~active.fixed).sum() <= _MOST_DIRECTIONS else ~active.at_bound
        if active.rows.any():
            along, off = active.null_space(), _leaving_directions(local)
            self._basis, is_exact = np.column_stack([along, *off]), False
            # The centre is at 1, which makes the rounding of the coordinates that of x.
            self.centre = scales = np.ones(self._basis.shape[1])
            lower = np.where(np.arange(len(scales)) < along.shape[1], -np.inf, 1.0)
            bounds = Bounds(lower, np.full(len(scales), np.inf))
        else:
            at_cusp = _at_cusps(local, self._free)
            # The gradient is infinite at a cusp.
            self._free, is_exact = self._free & ~at_cusp, local.candidate.exact and not at_cusp.any()
            self.centre, scales = local.x[self._free], local.scales[self._free]
            bounds = Bounds(bounds.lower[self._free], bounds.upper[self._free])
        self._descent = NonsmoothDescent(self._value, self._gradient if is_exact else None, bounds, scales, local.noise)
        if local.is_noisy and len(self.centre):
            local.noise = min(local.noise, self._fine_noise())
            self._descent = replace(self._descent, noise=local.noise)
        if len(self.centre) and not is_exact:
            self._descent = replace(self._descent, precision=self._precision())
        self._most_gain = max(F_TOLERANCE * local.total_decrease, _TINY_GAIN * abs(local.f), local.threshold)

    def distrust_gradient(self) -> None:
        """Take differences from now on, unless the gradient is a formula's."""
        if not self._local.evaluator.problem.from_formula:
            self._descent = replace(self._descent, gradient=None)

    def random_side(self) -> Vector:
        return self._descent.scales * self._local.random.uniform(-1, 1, len(self.centre))

    def descend(self, side: Vector, distance: float, budget: tuple[int, int]) -> list[Iterate]:
        """The iterates from a start at that distance, until they stall or the point is clearly no minimum."""
        path: list[Iterate] = []
        if self._is_refuted:
            return path
        descent, stalled_value = self._descent, math.inf
        iterate = descent.start(self.centre + distance * side, distance)
        while iterate and len(path) < budget[0] + budget[1] * len(side) and not self._is_refuted:
            # Only the latest factor is needed, and all of them could fill the memory.
            path.append(iterate._replace(factor=np.empty((0, 0))))
            onward = descent.step(iterate)
            if not (onward or self.has_returned(path)) and descent.is_worth_restarting(iterate, stalled_value):
                onward, stalled_value = descent.restart(iterate, self._local.random), iterate.f
            iterate = onward
        return path

    def has_found_lower(self, path: list[Iterate]) -> bool:
        local = self._local
        decrease, distance = local.best_descent
        if self._is_refuted or not path:
            return self._is_refuted
        if decrease <= TWO_DIGITS * self._noise_at(path[0]):
            return False
        if decrease <= F_TOLERANCE * abs(local.f):
            return distance > FAR and decrease > _TINY_GAIN * abs(local.f)
        is_vanishing = decrease >= _VANISHING * abs(local.f)
        return not (is_vanishing and distance <= X_TOLERANCE) and decrease > self._resolution(path)

    def has_returned(self, path: list[Iterate]) -> bool:
        """Whether a descent has ended as low as the point, or as good as at it."""
        if not path:
            return False
        end, local = path[-1], self._local
        if norm_inf((end.x - self.centre) / self._descent.scales) <= _ALL_BUT_EXACT:
            return True
        return end.f - local.f <= max(min(F_TOLERANCE * abs(local.f), self._most_gain), self._resolution(path))

    def is_concave(self, iterates: list[Iterate]) -> bool:
        """Whether f lies clearly below the tangent at one iterate, at another."""
        if not iterates:
            return False
        scales, iterates = self._descent.scales, iterates[:: 1 + len(iterates) // _MOST_COMPARED]
        places = np.array([(each.x - self.centre) / scales for each in iterates])
        slopes = np.array([each.gradient * scales for each in iterates])
        values = np.array([each.f for each in iterates])
        moves = places[None] - places[:, None]
        below = values[:, None] + np.einsum("ik,ijk->ij", slopes, moves) - values
        distances = np.linalg.norm(moves, axis=2)
        # Closer to the point, differences straddle its kinks; farther off, even a smooth f may bend.
        is_telling = (values - values.min() > TWO_DIGITS * self._resolution(iterates))[:, None] & (
            distances <= 10 * NEARBY
        )
        limit = _CONCAVE * np.linalg.norm(slopes, axis=1)[:, None] * distances + self._local.threshold
        return bool((is_telling & (below > limit)).any())

    @property
    def _is_refuted(self) -> bool:
        return self._local.best_descent.decrease > self._most_gain

    def _noise_at(self, start: Iterate) -> float:
        """The noise that a descent from this start meets at its end."""
        return self._descent.noise_at(start._replace(f=self._local.f))

    def _resolution(self, path: list[Iterate]) -> float:
        """How far above the minimum a descent may stall: by the noise, or where f is 0, by its rise at the start."""
        local, noise = self._local, self._noise_at(path[0]._replace(x=self._descent.scales))
        zero = min(_ZERO_OF_RISE * (path[0].f - local.f), _ZERO_OF_DECREASE * local.total_decrease)
        if abs(local.f) <= zero:
            return max(zero, SIGNIFICANT * noise)
        return max(min(TWO_DIGITS**2 * noise, self._most_gain), SIGNIFICANT * noise)

    def _fine_noise(self) -> float:
        """The noise over a stretch too short to hold many kinks, which pass for noise over a longer one."""
        bounds, side = self._descent.bounds, self.random_side()
        side = np.where(bounds.clip(self.centre + SHORT_STEP * side) == self.centre + SHORT_STEP * side, side, -side)
        places = (bounds.clip(self.centre + count * _FINE_SPACING * side) for count in range(_FINE_POINTS))
        values = np.array([self._value(place) for place in places])
        if len(set(values)) < _FINE_POINTS or not all_finite(values):
            return math.inf
        return max(MARGIN * float(np.median(np.abs(np.diff(values, 2)))), self._local.rounding)

    def _precision(self) -> float:
        """The last digit of f as a share of f, where the descents start; 0 unless f is far larger there, and rounded.

        Values with a fixed number of digits are exact near f = 0, so the noise at the point says nothing of theirs.
        """
        side, bounds = self._descent.scales, self._descent.bounds
        values = (self._value(bounds.clip(self.centre + NEARBY * (1 + share) * side)) for share in _DIGIT_SHARES)
        first = next(values)
        if not _STRETCH * abs(self._local.f) < abs(first) < math.inf or next(values) != first:
            return 0.0
        jump = next((abs(value - first) for value in values if value != first), 0.0)
        return jump / abs(first) if jump < LOCAL * abs(first) else 0.0

    def _move(self, place: Vector) -> Vector:
        if self._basis is not None:
            return self._basis @ (place - self.centre)
        move = np.zeros(len(self._free))
        move[self._free] = place - self.centre
        return move

    def _value(self, place: Vector) -> float:
        return self._local.f + self._local.rise(self._move(place))

    def _gradient(self, place: Vector) -> Vector | None:
        gradient = self._local.exact_gradient_at(self._move(place))
        return None if gradient is None else gradient[self._free]


def _at_cusps(local: Neighbourhood, free: Mask) -> Mask:
    """The variables along which f rises as a root does, wherever the others are. No finite slope can move them."""
    bounds, at_cusp = local.evaluator.problem.bounds, np.zeros(len(free), bool)
    aside = bounds.clip(local.x + NEARBY * free * local.scales * local.random.uniform(-1, 1, len(free))) - local.x

    def is_root(base: Vector, move: Vector) -> bool:
        level = local.rise(base)
        near, far = (local.rise(base + share * move) - level for share in (1, _STRETCH**2))
        if not TWO_DIGITS * local.threshold < near < far < _MOST_GROWTH * near:
            return False
        # A slope that only changes once would not be steeper still on the way in.
        return near < _MOST_ROOT_GROWTH * (local.rise(base + move / _STRETCH) - level)

    for index in np.flatnonzero(free).tolist():
        unit = axis(index, len(free))
        moves = [sign * SHORT_STEP * local.scales * unit for sign in (1, -1)]
        moves = [move for move in moves if bounds.contain(local.x + move)]
        at_cusp[index] = bool(moves) and all(
            is_root(base, move) for base in (0 * unit, aside * (1 - unit)) for move in moves
        )
    return at_cusp


def _leaving_directions(local: Neighbourhood) -> list[Vector]:
    """For each active inequality and bound, the unit move that leaves it and keeps the others."""
    active, bounds, size = local.active, local.evaluator.problem.bounds, len(local.x)
    rows = np.flatnonzero(active.rows & ~local.evaluator.rows.equality).tolist()
    moves = [active.correction(axis(row, len(active.rows))) for row in rows]
    for index in np.flatnonzero(active.at_bound & ~active.fixed).tolist():
        is_lower = local.x[index] - bounds.lower[index] <= bounds.upper[index] - local.x[index]
        inward = axis(index, size) * (1 if is_lower else -1)
        moves.append(inward - active.correction(active.jacobian @ inward))
    moves = [local.unit(move) for move in moves[:_MOST_DIRECTIONS] if move.any()]
    return [move for move in moves if local.rise(SHORT_STEP * move) < math.inf]
