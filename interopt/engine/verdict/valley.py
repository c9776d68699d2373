"""The floor of a valley: f along the soft directions, with all other directions minimized out.

A ray can rise where a curve falls, as in Peano's (y - x²)(y - 2x²), and every axis can rise where a diagonal falls.
So a probe steps out along a heading, and then minimizes f over the plane across it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from interopt.engine.verdict.curvature import CurvatureAnalysis, Direction
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.probes import Behaviour
from interopt.engine.verdict.thresholds import (
    F_RESOLUTION,
    FAR,
    FARTHEST,
    GENERIC_WEIGHTS,
    LOCAL,
    LOST_CURVATURE,
    MARGIN,
    MODEL_ERROR,
    NEARBY,
    OVERSHOOT,
    RUN_OFF,
    SHORT_STEP,
    SIGNIFICANT,
    THREE_DIGITS,
    TWO_DIGITS,
    X_TOLERANCE,
)
from interopt.numerics.arrays import EPSILON, Mask, Matrix, Vector, all_finite

# Limits on work: steps along one heading, and iterations and trial steps of one minimization.
_MOST_STEPS, _MOST_ITERATIONS, _MOST_TRIALS = 40, 30, 6
# The least budget: in calls with a gradient, and in gradients by differences. And its factors.
_BY_GRADIENTS, _BY_VALUES, _FAR_OUT, _THOROUGH = 12, 30, 4, 100
# Steps grow by decades. One that ends higher is retraced in halves, down to this share, for it may have cut a bend.
_GROWTH, _RETRACED = 10, 1 / 8


class Probe(NamedTuple):
    move: Vector
    rise: float


class Trail(NamedTuple):
    """How the floor first changes along a heading, where, and how far it stayed level before that."""

    behaviour: Behaviour
    move: Vector
    # The rise at the end, or the most that would have passed for level.
    ceiling: float
    level_for: float
    # The direction of the level ground near the point, if there is any.
    tangent: Vector
    # Whether the budget ran out at a rise, before it was known to be a wall.
    is_cut_short: bool


class Valley:
    """`soft` are the directions without a reliable curvature, and `edges` those that leave weakly active constraints.

    Once a variable has run off, those that follow it move by factors. That straightens the usual valleys to infinity,
    such as a·b = 1.
    """

    def __init__(self, local: Neighbourhood, analysis: CurvatureAnalysis, edges: list[Direction]) -> None:
        self._local, self._gain, scales = local, analysis.newton_gain, local.scales[:, None]
        firm = _columns(analysis.firm, len(local.x))
        self.soft = scales * np.linalg.qr(_columns(analysis.soft, len(local.x)) / scales)[0]
        self._firm = firm - self.soft @ ((self.soft / scales).T @ (firm / scales))
        self.edges, self._edge_curvatures = _columns(edges, len(local.x)), np.abs([each.curvature for each in edges])
        self._edge_shares = np.linalg.pinv(self.edges / scales) / local.scales
        # The roots of the Hessian's diagonal, which tell how large the terms of f are.
        self._stiffness = np.linalg.norm(np.linalg.pinv(self._firm / scales), axis=0) / local.scales
        exponents = np.linalg.norm(self.soft, axis=1) / np.where(local.x != 0, np.abs(local.x), np.nan)
        takes_part = (exponents > FAR) & (exponents < FARTHEST)
        self._by_factors = takes_part & ((local.growth[takes_part] > RUN_OFF).any() and not local.active.rows.any())
        self._pull = float(np.abs(local.active.multipliers) @ np.abs(local.active.jacobian) @ local.scales)
        # Far out, the worst case for rounding would hide all that the run has gained.
        self._most_rounding = F_RESOLUTION * local.variation if (local.growth > RUN_OFF).any() else math.inf
        self._calls_before, self._budget = _calls(local), _budget(local, self.is_far_out)
        # Whether the step in hand may be given up: once level ground is shown, a floor not found is no wall.
        self._is_optional = False
        self._latest_gradient: tuple[Vector, Vector | None] | None = None
        self.shortest = float(np.clip(OVERSHOOT * local.scaled_norm(analysis.newton_step), SHORT_STEP, LOCAL))
        if self._by_factors.any() and self.soft.shape[1] > 1:
            move = FAR * local.unit(self.soft @ local.random.uniform(*GENERIC_WEIGHTS, self.soft.shape[1]))
            # Factors would bend a valley that is straight, and turn the way back into another.
            self._by_factors &= local.rise(move) >= self.at(move).rise / TWO_DIGITS

    @property
    def has_slope(self) -> bool:
        """Whether the model expects a gain that f can show."""
        return self._gain > self._local.threshold

    @property
    def is_far_out(self) -> bool:
        """Whether some variables move by factors."""
        return bool(self._by_factors.any())

    @property
    def spent(self) -> float:
        """The share of its budget that the search has used."""
        return (_calls(self._local) - self._calls_before) / self._budget

    def exceeds_newton_gain(self, decrease: float) -> bool:
        """Whether a decrease is more than the firm directions explain."""
        return decrease > MARGIN * self._gain

    def soft_part(self, move: Vector) -> Vector:
        return np.asarray(self.soft @ self._shares(move, self.soft))

    def _shares(self, move: Vector, basis: Matrix) -> Vector:
        # The square of a tiny scale would vanish.
        scales = self._local.scales
        return np.asarray((move / scales) @ (basis / scales[:, None]))

    def beside(self, heading: Vector, basis: Matrix) -> Matrix:
        """The part of an orthonormal basis that is at right angles to a heading."""
        return np.asarray(basis @ np.linalg.svd(self._shares(heading, basis)[None, :])[2][1:].T)

    def first_step(self, heading: Vector) -> float:
        """The shortest step that is well past the predicted minimum, and that changes f."""
        step, unit = self.shortest, self._local.unit(heading)
        while step < LOCAL and abs(self.at(step * unit).rise) <= self.least_rise(step * unit):
            step *= _GROWTH
        return step

    def follow(self, heading: Vector, others: Matrix, step: float, reach: float, pivot: int | None = None) -> Trail:
        """Step out until the floor rises or falls. It is minimized over `others`, and over the edges but `pivot`."""
        local, firm, may_open = self._local, self._firm, np.arange(self.edges.shape[1]) != pivot
        heading = tangent = local.unit(heading)
        here, behaviour, travelled, obstacle, shortest = 0 * heading, Behaviour.FLAT, 0.0, math.inf, 0.0
        for _ in range(_MOST_STEPS):
            self._is_optional = travelled >= LOCAL
            probe = self._floor(self.at(here + step * heading), firm, others, step, may_open)
            if self.falls(probe):
                behaviour = Behaviour.FALLS
                break
            # A bare rise may be the error of a search that is short of calls. A real one is clear at the next step.
            margin = SIGNIFICANT if travelled < LOCAL and self.spent > 1 / MARGIN else 1
            if probe.rise > margin * self.least_rise(probe.move):
                if self.spent > 1 and travelled >= LOCAL:
                    break
                shortest = _RETRACED * min(step, FAR) if obstacle == math.inf else shortest
                if travelled < LOCAL or step <= shortest or pivot is not None:
                    behaviour = Behaviour.RISES if probe.rise < math.inf else Behaviour.BLOCKED
                    break
                obstacle, step = travelled + step, step / 2
                continue
            heading, here, travelled = local.unit(probe.move - here), probe.move, travelled + step
            firm, others = self._across(firm, heading), self._across(others, heading)
            tangent = heading if travelled < FAR else tangent
            # A valley that has turned through a right angle is not heading for infinity.
            if (
                travelled >= (reach if self.spent < 1 else LOCAL)
                or not (heading / local.scales) @ (tangent / local.scales) > 0
            ):
                break
            if travelled < obstacle < math.inf:
                step = obstacle - travelled
            else:
                step, obstacle = step * (2 if shortest else _GROWTH), math.inf
        ceiling = self.least_rise(here) if behaviour is Behaviour.FLAT else probe.rise
        is_cut_short = behaviour is Behaviour.FLAT and probe.rise > ceiling
        return Trail(behaviour, self._straight(probe.move), ceiling, travelled, tangent, is_cut_short)

    def floor_over(self, probe: Probe, moves: Matrix) -> Probe:
        """The lowest point found over the firm directions and these moves, each of which about doubles the rise."""
        self._is_optional, step = False, self._local.scaled_norm(probe.move)
        return self._floor(probe, self._firm, moves / step, step, np.zeros(self.edges.shape[1], bool))

    def _width(self, probe: Probe, move: Vector, at: Callable[[Vector], Probe]) -> Vector:
        """The move, shortened until it raises the probe no more than a hundredfold."""
        for _ in range(_MOST_TRIALS):
            ratio = at(probe.move + move).rise / probe.rise
            if ratio <= TWO_DIGITS:
                break
            move = move * max(ratio ** (-1 / 3), NEARBY)
        return move

    def falls(self, probe: Probe) -> bool:
        """Whether f is lower by more than the Newton step explains, and by enough to matter."""
        is_real = self.exceeds_newton_gain(-probe.rise - self.rounding(probe.move))
        return is_real and matters(self._local, -probe.rise, self._local.scaled_norm(probe.move))

    def rounding(self, move: Vector) -> float:
        """The change of f that noise explains, with the rounding of x, of the constraints and of the terms of f."""
        local, sizes, distance = self._local, np.abs(move), self._local.scaled_norm(move)
        terms, last_place = self._stiffness @ sizes, EPSILON * self._stiffness @ (sizes + np.abs(local.x))
        # The last term is the rounding of the residuals, if f is a sum of squares.
        worst = float(EPSILON * terms**2 + last_place**2 + last_place * math.sqrt(2 * abs(local.f)))
        of_f = min(worst, self._most_rounding) + LOST_CURVATURE * local.variation
        of_constraints = self._pull * (EPSILON + F_RESOLUTION * distance**2)
        return local.threshold_at(distance) + SIGNIFICANT * (of_f + of_constraints)

    def least_rise(self, move: Vector) -> float:
        """A doubtful rise only sends the probe further, so this also allows for terms of f that cancel at x."""
        terms = float(self._stiffness @ np.abs(self._local.x))
        hidden = min(SIGNIFICANT * EPSILON * terms**2, self._local.resolution)
        return self.rounding(move) + hidden + self._local.distant_rounding(self._local.scaled_norm(move))

    def _straight(self, move: Vector) -> Vector:
        """The move in x."""
        x, chosen, straight = self._local.x, self._by_factors, move.copy()
        straight[chosen] = x[chosen] * np.expm1(move[chosen] / x[chosen])
        return straight

    def at(self, move: Vector) -> Probe:
        move = move - self.edges @ np.minimum(self._edge_shares @ move, 0.0)
        return Probe(move, self._local.rise(self._straight(move)))

    def _across(self, columns: Matrix, heading: Vector) -> Matrix:
        """The columns, turned to be at right angles to the heading."""
        scales = self._local.scales
        unit, scaled = heading / scales / np.linalg.norm(heading / scales), columns / scales[:, None]
        turned = scaled - np.outer(unit, unit @ scaled)
        lengths = np.maximum(np.linalg.norm(turned, axis=0), EPSILON * np.linalg.norm(scaled, axis=0))
        return np.asarray(scales[:, None] * turned * (np.linalg.norm(scaled, axis=0) / lengths))

    def _floor(self, probe: Probe, firm: Matrix, others: Matrix, step: float, may_open: Mask) -> Probe:
        """The lowest point found on the plane through the probe. The search ends once f is no higher than at x."""

        def settled(start: Probe) -> Probe:
            for _ in range(_MOST_TRIALS):
                before = start
                if self._is_high(start):
                    columns = np.hstack([firm, self._open_edges(start, step, may_open)])
                    start = self._descend(start, columns, self.at, 1 / THREE_DIGITS)
                if not may_open.any() or start.rise >= before.rise / 2:
                    break
            return start

        straight, probe = probe, settled(probe)
        step = max(step, self._local.scaled_norm(probe.move - straight.move))
        # In a curved valley each soft move needs its own correction. In a straight one, all can be found at once.
        is_curved = probe.rise < straight.rise / MARGIN
        for _ in range(_MOST_TRIALS if others.size else 0):
            if not self._is_high(probe):
                break
            at = (lambda move: settled(self.at(move))) if is_curved else self.at
            before, columns = probe, np.column_stack([self._doubling(probe, step * each, at) for each in others.T])
            if is_curved:
                probe = self._descend(probe, columns, at, MODEL_ERROR)
            else:
                probe = self._descend(probe, np.hstack([firm, columns]), self.at, MODEL_ERROR)
                probe = settled(probe) if may_open.any() else probe
            if probe.rise > before.rise / SIGNIFICANT:
                break
        return probe

    def _doubling(self, probe: Probe, move: Vector, at: Callable[[Vector], Probe]) -> Vector:
        """The move as a column of curvature about 1, from a guess that it doubles the rise.

        Gradients soon correct the guess. Differences need it to be nearly right, so for them it is tried.
        """
        return (move if self._has_gradient(at) else self._width(probe, move, at)) / math.sqrt(2 * probe.rise)

    def _has_gradient(self, at: Callable[[Vector], Probe]) -> bool:
        """Whether slopes come from the gradient. With a correction in `at` they are less exact than differences."""
        return self._local.exact and (at == self.at or not self._local.evaluator.problem.from_formula)

    def _is_high(self, probe: Probe) -> bool:
        """Whether to search on for a lower floor."""
        return self.rounding(probe.move) < probe.rise < math.inf and not (self._is_optional and self.spent > 1)

    def _open_edges(self, probe: Probe, step: float, may_open: Mask) -> Matrix:
        """The edges that the probe may move along, with a curvature of about 1."""
        columns = self.edges / np.sqrt(self._edge_curvatures + 2 * probe.rise / step**2)
        is_open = may_open.copy()
        is_on_constraint = is_open & (self._edge_shares @ probe.move <= EPSILON * step)
        if is_on_constraint.any():
            is_open[is_on_constraint] = self._slopes(probe, columns[:, is_on_constraint], self.at) < 0
        return np.asarray(columns[:, is_open])

    def _descend(self, probe: Probe, factor: Matrix, at: Callable[[Vector], Probe], share: float) -> Probe:
        """BFGS over columns whose curvature is about 1, until it expects to gain only this share of the rise."""
        last: tuple[Vector, Vector] | None = None
        for _ in range(_MOST_ITERATIONS if factor.size else 0):
            slopes = self._slopes(probe, factor, at)
            if last and (curvature := float(last[0] @ (slopes - last[1]))) > 0:
                step, change = last[0], slopes - last[1]
                update = step / math.sqrt(curvature) / np.linalg.norm(step) - change / curvature
                factor, slopes = factor + np.outer(factor @ step, update), slopes + update * (step @ slopes)
            rate = float(slopes @ slopes)
            if not 2 * share * probe.rise < rate < math.inf:
                break
            length, lower = _line_search(probe, -factor @ slopes, rate, at)
            # To stop a descent that is closing in fast would show a wall where there is none.
            is_slow = lower.rise > probe.rise / SIGNIFICANT
            probe, last = lower, (-length * slopes, slopes)
            if not length or not self._is_high(probe) or (is_slow and self.spent > 2):
                break
        return probe

    def _slopes(self, probe: Probe, columns: Matrix, at: Callable[[Vector], Probe]) -> Vector:
        local = self._local
        if self._has_gradient(at):
            if self._latest_gradient is None or self._latest_gradient[0] is not probe.move:
                self._latest_gradient = probe.move, local.gradient_of_rise(self._straight(probe.move))
            if (gradient := self._latest_gradient[1]) is not None:
                factors = np.exp(np.where(self._by_factors, probe.move / local.x, 0.0))
                return np.asarray((gradient * factors) @ columns)
        step = math.sqrt(probe.rise / THREE_DIGITS + self.rounding(probe.move))
        rises = np.array([at(probe.move + step * column).rise for column in columns.T])
        slopes = (rises - probe.rise) / step - step / 2
        return np.asarray(slopes if all_finite(slopes) else np.where(np.isfinite(slopes), slopes, 0.0))


def _calls(local: Neighbourhood) -> int:
    return local.evaluator.charged.values + local.evaluator.charged.gradients


def _budget(local: Neighbourhood, has_run_off: bool) -> float:
    """The calls that the search may take: a fifth of the run's, and some gradients' worth at least.

    That least is more where x has run off; and far more where calls are cheap, or the run has hardly moved.
    """
    least = _BY_GRADIENTS if local.exact else _BY_VALUES * (len(local.x) + 1)
    if local.evaluator.problem.from_formula or local.has_hardly_moved:
        least *= _THOROUGH
    elif has_run_off:
        least *= _FAR_OUT
    return max(_calls(local) / 5, least)


def matters(local: Neighbourhood, decrease: float, distance: float) -> bool:
    """Whether a decrease in a valley counts. There x is ill defined, so a tiny one may lie further off than usual."""
    return not local.is_negligible(decrease, distance if distance > FAR else min(distance, X_TOLERANCE))


def _line_search(start: Probe, direction: Vector, rate: float, at: Callable[[Vector], Probe]) -> tuple[float, Probe]:
    """A step to a lower probe, given the rate at which f falls at first; 0 if none is found."""
    length = min(1.0, SIGNIFICANT * start.rise / rate)
    for _ in range(_MOST_TRIALS):
        trial = at(start.move + length * direction)
        # The least of the parabola through both ends, as a multiple of this step.
        excess = trial.rise - start.rise + length * rate
        best = length * rate / excess / 2 if excess > 0 else math.inf
        if trial.rise < start.rise:
            if best > 2 and trial.rise > 0:
                longer = length * min(best, _GROWTH)
                if (further := at(start.move + longer * direction)).rise < trial.rise:
                    return longer, further
            return length, trial
        length *= max(best, LOCAL) if trial.rise < math.inf else FAR
    return 0.0, start


def _columns(directions: list[Direction], size: int) -> Matrix:
    return np.array([each.vector for each in directions]).reshape(len(directions), size).T
