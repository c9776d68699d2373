"""The least violation of the constraints: a feasible point, or evidence that there is none nearby. f is not called.

What is minimized is the sum of the squared violations, each in units of its row's scaled gradient. Steps are Levenberg
and Marquardt's, with the constraints' own curvature added once they slow down (Nocedal and Wright, §10.3).
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from interopt.engine.derivatives.differences import Derivatives
from interopt.methods.point import violations
from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite, norm
from interopt.numerics.least_squares import nearest_in_hull
from interopt.numerics.scales import variable_scales

# The violation that is allowed, both in a constraint's own units and as a scaled distance in x.
FEASIBILITY_TOLERANCE = 1e-6
# The rounding in a constraint's value, as a share of its scaled gradient: no x can do better.
_CONSTRAINT_ROUNDING = 1e-13
# A descent aims at this share of the allowed violation, so that a method can go on from its end.
_AIM = 1e-3
# Steps for one descent: some, and more for each variable, since a change may have to pass from each to the next.
_STEPS, _STEPS_PER_VARIABLE = 200, 5
# Descents from further starts get so many steps at first, and so many of the unfinished ones get the full number.
_SHORT_TURN, _LONG_TURNS = 40, 2
# The scaled distances of further starts.
_SPREADS = (0.1, 1.0, 0.01, 0.3, 1.0, 3.0, 3.0, 1.0, 10.0, 30.0)
# Shares of the sum: a step that gains less than the first is slow, and one that gains less than the second is none.
_SLOW, _NO_GAIN = 1e-3, 1e-6
# The damping starts at the first number. Below the second it is lost in rounding; at the third no step is left.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-15, 1e12
# Scaled distances: for differences of the Jacobian, and for the size of a row whose gradient may vanish at the start.
_CURVATURE_STEP, _SIZE_STEP = 1e-4, 0.1
# The curvature costs a Jacobian for each variable, so it is reused until that comes to so many for each step.
_REUSE = 4
# The sum is stationary if its quadratic model shows no gain within this scaled distance.
_NEARBY = 1e-4
# A slow step whose damping is so many times the rows' squares, though the curvature is known, has met a kink.
_KINK_DAMPING = 100
# Gradient sampling: its scaled radii, and the most rounds and variables that it is worth.
_SAMPLING_RADII, _MOST_SAMPLINGS, _MOST_FOR_SAMPLING = (1e-2, 1e-3, 1e-4), 40, 30
# Probes go to these scaled distances, along so many of the least curved directions, and as many mixtures of them.
_RADII, _PROBED = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 1.0, 10.0, 1e3), 6


class Finding(Enum):
    FEASIBLE = auto()
    # The violation is locally least, and more than is allowed.
    LEAST = auto()
    # The search ran out of steps, or came to rest on a plateau, a kink or an edge.
    UNDECIDED = auto()


class End(NamedTuple):
    """Where a search ended, and the constraints' values there."""

    finding: Finding
    x: Vector
    values: Vector


def tolerances(scaled_jacobian: Matrix) -> Vector:
    """The violation allowed in each constraint row."""
    row_norms = np.abs(scaled_jacobian).max(axis=1, initial=0.0)
    units = np.minimum(1.0, np.where(row_norms > 0, row_norms, FEASIBILITY_TOLERANCE))
    return np.asarray(np.maximum(FEASIBILITY_TOLERANCE * units, _CONSTRAINT_ROUNDING * row_norms))


def least_violation(derivatives: Derivatives, x: Vector, origin: Vector) -> End:
    """The best end of descents from x, from the run's start, and from seeded points ever further from both.

    A local minimum counts only if no descent ended clearly lower, for that one might have gone on to 0.
    """
    random, bounds = np.random.default_rng(1968), derivatives.evaluator.problem.bounds
    starts = [x] if np.array_equal(x, origin) else [x, origin]
    for number, spread in enumerate(_SPREADS):
        centre = (x, origin)[number % 2]
        starts.append(centre + spread * variable_scales(centre, origin) * random.standard_normal(len(x)))
    descents: list[_Descent] = []
    evidence = None

    def turns() -> Iterator[tuple[_Descent, int]]:
        """The descent from x in full; a short turn for each other, in case it is lucky; then a few more in full."""
        full = _STEPS + _STEPS_PER_VARIABLE * len(x)
        for start in starts:
            descents.append(_Descent(derivatives, bounds.clip(start), origin, random))
            yield descents[-1], full if start is x else _SHORT_TURN
        for each in [each for each in descents[1:] if each.finding is None][:_LONG_TURNS]:
            yield each, full

    for descent, most_steps in turns():
        descent.run(most_steps, evidence)
        if descent.finding is Finding.FEASIBLE:
            return descent.end()
        evidence = descent if descent.finding is Finding.LEAST else evidence
    unsettled = (each.end() for each in descents if each.finding is not Finding.LEAST)
    if evidence and not any(evidence.is_beaten_by(end.values) for end in unsettled):
        return evidence.end()
    return descents[0].end()._replace(finding=Finding.UNDECIDED)


def _damped_solution(matrix: Matrix, wanted: Vector, curvature: Matrix | None, damping: float) -> Vector:
    """The stationary u of |matrix·u - wanted|² + u·curvature·u + damping·|u|², by the smaller set of equations."""
    count, size = matrix.shape
    if curvature is None and count < size:
        return np.asarray(np.linalg.solve(matrix @ matrix.T + damping * np.eye(count), wanted) @ matrix)
    hessian = matrix.T @ matrix + damping * np.eye(size) + (0.0 if curvature is None else curvature)
    return np.asarray(np.linalg.solve(hessian, wanted @ matrix))


class _Descent:
    """One descent on the sum of squared violations. Moves and derivatives are in the variables' scales."""

    def __init__(self, derivatives: Derivatives, x: Vector, origin: Vector, random: "np.random.Generator") -> None:
        self._derivatives, self._evaluator, self._random = derivatives, derivatives.evaluator, random
        self._bounds, self._origin = self._evaluator.problem.bounds, origin
        self._x, self._values = x, self._evaluator.constraints(x)
        self._equality = self._evaluator.rows.equality
        self._scales, self._units = variable_scales(x, origin), np.ones(len(self._values))
        self._jacobian: Matrix = np.zeros((len(self._values), len(x)))
        self._damping, self.steps = _FIRST_DAMPING, 0
        self.finding: Finding | None = None if all_finite(self._values) else Finding.UNDECIDED
        if self.finding is None:
            self._linearize()
            self._units = self._row_sizes()

    @property
    def sum(self) -> float:
        return self.total(self._values)

    def total(self, values: Vector) -> float:
        """The sum for these values of the rows; infinity if one is undefined."""
        length = norm(self._residuals(values)) if all_finite(values) else math.inf
        return length * length / 2

    def is_beaten_by(self, values: Vector) -> bool:
        return self.total(values) < self.sum / 2

    def end(self) -> End:
        return End(self.finding or Finding.UNDECIDED, self._x, self._values)

    def run(self, most_steps: int, rival: "_Descent | None") -> None:
        """Descends until there is a finding, or so many steps in all. It gives up at a minimum like that of `rival`."""
        curvature: Matrix | None = None
        gain, measured_at = 1.0, 0
        while self.finding is None and self.steps < most_steps and not self._is_met(_AIM):
            self.steps += 1
            is_stale = curvature is None or gain < _NO_GAIN or self.steps - measured_at > len(self._x) / _REUSE
            if is_fresh := gain < _SLOW and is_stale:
                if self._is_met():
                    break
                curvature, measured_at = self._curvature(), self.steps
                self._damping = min(self._damping, _FIRST_DAMPING)
            elif gain > math.sqrt(_SLOW):
                curvature = None
            before = self.sum
            self._step(curvature)
            gain = 1 - self.sum / before if 0 < before < math.inf else 0.0
            is_on_kink = gain < _SLOW and self._damping > _KINK_DAMPING * np.square(self._rows()).sum()
            if curvature is not None and is_fresh and (gain < _NO_GAIN or is_on_kink):
                is_outdone = rival is not None and not rival.is_beaten_by(self._values)
                self.finding = Finding.UNDECIDED if is_outdone else self._examine(curvature)
                curvature, gain, self._damping = None, 1.0, _FIRST_DAMPING
        if self._is_met():
            self.finding = Finding.FEASIBLE

    def _residuals(self, values: Vector) -> Vector:
        return np.where(self._equality, values, np.minimum(values, 0.0)) / self._units

    def _is_met(self, share: float = 1.0) -> bool:
        allowed = tolerances(self._jacobian * variable_scales(self._x, self._origin))
        return bool((violations(self._values, self._equality) <= share * allowed).all())

    def _linearize(self) -> None:
        self._jacobian = self._derivatives.jacobian(self._x, self._values)

    def _rows(self) -> Matrix:
        return np.asarray(self._jacobian * self._scales / self._units[:, None])

    def _row_sizes(self) -> Vector:
        """How much each row changes over a unit move, by its gradient or else by secants."""
        nearby = [self._tried(move)[1] for move in self._random.uniform(-1, 1, (_PROBED, len(self._x))) * _SIZE_STEP]
        secants = np.nan_to_num(np.abs(np.array(nearby) - self._values) / _SIZE_STEP, posinf=0.0).max(axis=0)
        sizes = np.maximum(np.linalg.norm(self._jacobian * self._scales, axis=1), secants)
        # A row on a plateau must not drown out the others.
        sizes = np.maximum(sizes, _SLOW * violations(self._values, self._equality))
        return np.where(sizes > 0, sizes, 1.0)

    def _tried(self, move: Vector) -> tuple[Vector, Vector]:
        x = self._bounds.clip(self._x + self._scales * move)
        return x, self._evaluator.constraints(x)

    def _move_to(self, x: Vector, values: Vector) -> None:
        self._x, self._values = x, values
        self._linearize()

    def _is_blocked(self, move: Vector) -> Mask:
        bounds = self._bounds
        return np.asarray(((self._x <= bounds.lower) & (move <= 0)) | ((self._x >= bounds.upper) & (move >= 0)))

    def _step(self, curvature: Matrix | None) -> None:
        """Moves to a lower sum, if any damping gives one."""
        rows, before = self._rows(), self.sum
        while self._damping < _MOST_DAMPING:
            x, values = self._tried(move := self._damped_move(rows, self._values, curvature))
            linear = self._jacobian @ (x - self._x)
            promised = before - self.total(self._values + linear)
            promised -= 0.0 if curvature is None else float(move @ curvature @ move) / 2
            if before - self.total(values) < promised / 2 and all_finite(values):
                # A second-order correction, without which steps along curved constraints stay short.
                corrected = self._tried(self._damped_move(rows, values - linear, curvature))
                x, values = min((x, values), corrected, key=lambda each: self.total(each[1]))
            gain = before - self.total(values)
            if gain > 0:
                self._damping = max(self._damping * (0.2 if gain > promised / 2 else 2.0), _LEAST_DAMPING)
                self._move_to(x, values)
                return
            self._damping *= 8

    def _damped_move(self, rows: Matrix, values: Vector, curvature: Matrix | None) -> Vector:
        """The move to the minimum of the damped model, redone with any rows and bounds that it would cross."""
        counted = self._equality | (values < 0)
        held = self._is_blocked(-self._residuals(values) @ rows)
        move, scaled = np.zeros(len(held)), values / self._units
        low, high = ((end - self._x) / self._scales for end in (self._bounds.lower, self._bounds.upper))
        for _ in range(_PROBED):
            matrix, wanted = rows[counted][:, ~held], -(scaled + rows @ (move * held))[counted]
            try:
                move[~held] = _damped_solution(
                    matrix, wanted, None if curvature is None else curvature[np.ix_(~held, ~held)], self._damping
                )
            except np.linalg.LinAlgError:
                break
            outside, crossed = (move < low) | (move > high), ~counted & (scaled + rows @ move < 0)
            move = np.clip(move, low, high)
            if not (outside.any() or crossed.any()):
                break
            held, counted = held | outside, counted | crossed
        return move

    def _curvature(self) -> Matrix:
        """The part of the sum's Hessian that comes from the rows' own curvature."""
        weights, x, scales = self._residuals(self._values) / self._units, self._x, self._scales
        if self._derivatives.exact and all_finite(given := self._evaluator.constraint_hessian(x, weights)):
            return np.asarray(given * scales * scales[:, None])
        columns = np.zeros((len(x), len(x)))
        above, below = self._bounds.upper - x, x - self._bounds.lower
        steps = np.minimum(_CURVATURE_STEP * scales, np.maximum(above, below)) * np.where(above >= below, 1, -1)
        for index in np.flatnonzero(steps):
            there = self._bounds.clip(x + steps * (np.arange(len(x)) == index))
            change = weights @ (self._derivatives.jacobian(there, None) - self._jacobian)
            columns[index] = change * scales * scales[index] / steps[index]
        return np.asarray(np.nan_to_num(columns + columns.T, posinf=0.0, neginf=0.0) / 2)

    def _examine(self, curvature: Matrix) -> Finding | None:
        """What a point is from which steps gain nothing; None if a probe led on to a lower one."""
        rows, residuals, here = self._rows(), self._residuals(self._values), self.sum
        counted, slope = self._equality | (residuals < 0), residuals @ rows
        free = ~(self._is_blocked(-slope) & (slope != 0)) & (self._bounds.lower < self._bounds.upper)
        hessian = (rows[counted].T @ rows[counted] + curvature)[np.ix_(free, free)]
        if not all_finite(hessian):
            return Finding.UNDECIDED
        curvatures, vectors = np.linalg.eigh(hessian)
        directions = np.zeros((len(curvatures), len(free)))
        directions[:, free] = vectors.T
        slopes = np.abs(directions @ slope)
        lengths = np.minimum(_NEARBY, slopes / np.maximum(curvatures, 1e-300))
        is_stationary = float(lengths @ (slopes - curvatures * lengths / 2)) <= _NO_GAIN * here
        if not (is_stationary or self._follow_kink()):
            return None if self.sum < (1 - _SLOW) * here else Finding.UNDECIDED
        is_violated = violations(self._values, self._equality) > tolerances(self._jacobian * self._scales)
        answers = not free.any()
        for move in self._probes(directions):
            x, values = self._tried(move)
            if self.total(values) < (1 - (_NO_GAIN if is_stationary else _SLOW)) * self.sum:
                self._move_to(x, values)
                return None
            # Unless a violated row answers to some move, this is a plateau, which says nothing of what lies beyond.
            answers |= bool((np.abs(values - self._values) > _SLOW * np.abs(self._values))[is_violated].any())
        return Finding.LEAST if answers else Finding.UNDECIDED

    def _follow_kink(self) -> bool:
        """Descends by gradient sampling (Burke, Lewis and Overton 2005), and says whether it ended with no slope."""
        radii = list(_SAMPLING_RADII)
        for _ in range(_MOST_SAMPLINGS if len(self._x) <= _MOST_FOR_SAMPLING else 0):
            self.steps += 1
            moves = radii[0] * self._random.uniform(-1, 1, (len(self._x) + 2, len(self._x)))
            samples = [each for each in map(self._tried, [*moves, *-moves]) if all_finite(each[1])]
            slopes = [self._residuals(self._values) @ self._rows()] + [
                (self._residuals(values) / self._units) @ self._derivatives.jacobian(x, values) * self._scales
                for x, values in samples
            ]
            slope = nearest_in_hull(np.array([each * ~self._is_blocked(-each) for each in slopes]).T)
            is_level = _NEARBY * norm(slope) <= _NO_GAIN * self.sum
            lengths = [] if is_level else [radii[0] * 4.0**power for power in range(4, -2, -1)]
            trials = (self._tried(-length * slope / norm(slope)) for length in lengths)
            if lower := next((each for each in trials if self.total(each[1]) < (1 - _NO_GAIN) * self.sum), None):
                self._move_to(*lower)
            elif len(radii) > 1:
                del radii[0]
            elif is_level:
                return True
        return False

    def _probes(self, directions: Matrix) -> Iterator[Vector]:
        """Moves along the least curved directions, along mixtures of them, and at random; short ones first."""
        flattest = directions[:_PROBED]
        mixtures = self._random.standard_normal((len(flattest), len(flattest))) @ flattest
        chosen = np.vstack([flattest, mixtures, self._random.standard_normal((2, len(self._x)))])
        chosen /= np.abs(chosen).max(axis=1, keepdims=True)
        scales = variable_scales(self._x, self._origin) / self._scales
        growth = max(1.0, float(scales.max()))
        return (sign * radius * growth * each for radius in _RADII for each in chosen for sign in (1, -1))
