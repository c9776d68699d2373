"""The penalties of Esterby 1970, chapter IV. They take no R: each tightens itself as the run goes on."""

import math

import numpy as np

from interopt.engine.penalties.base import PenalizedValue, Penalty, PenaltyState
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, norm


class BoundaryZone(Penalty):
    """Rosenbrock's boundary zone. f is left alone except in a narrow zone inside each inequality, where a cubic
    blends it into the last value from outside the zones. Equalities add Σ h², ever more heavily. The thesis needs a
    range for each constraint and keeps one width; ours starts at a hundredth of the slack at the start, and narrows
    tenfold whenever the method has ended.
    """

    name = "ZONE"
    _NARROWEST = 1e-10

    def _first_penalty_state(self, r: float, start: Point) -> PenaltyState:
        """The relative width, and the value to blend into."""
        return (1e-2, start.objective)

    def _depths(self, rows: Vector) -> tuple[Vector, Vector]:
        widths = self.penalty_state[0] * np.maximum(np.abs(self.at_start), 0.1)
        return np.where(self.equality, 0.0, np.maximum(1 - rows / widths, 0.0)), widths

    def penalized_value(self, objective: float, rows: Vector) -> PenalizedValue:
        (width, outside), (depths, widths) = self.penalty_state, self._depths(rows)
        misses = rows * self.equality
        value, by_rows = objective + float(misses @ misses) / width, 2 * misses / width
        if objective >= outside or not depths.any():
            return PenalizedValue(value, 1.0, by_rows)
        kept = 1 - depths * (3 - depths * (4 - 2 * depths))
        share, gain = float(kept.prod()), outside - objective
        steepness = (3 - depths * (8 - 6 * depths)) * (depths > 0) / widths
        return PenalizedValue(
            value + gain * (1 - share), share, by_rows - gain * share * steepness / np.maximum(kept, 1e-300)
        )

    def next_penalty_state(self, before: Point, point: Point, has_ended: bool) -> PenaltyState | None:
        width, outside = self.penalty_state
        # A search that is held at a zone's edge lands just inside as often as outside.
        is_outside = self._depths(self.rows(point.x, point.constraints))[0].max(initial=0.0) < 0.05
        if is_outside and abs(outside - point.objective) > 1e-3 * width * abs(point.objective):
            return (width, point.objective)
        is_slow = has_ended or before.f - point.f < 1e-7 * width * abs(point.f)
        return (width / 10, outside) if is_slow and width > self._NARROWEST else None

    def diagnostics(self) -> dict[str, float]:
        return {"ZONE WIDTH": self.penalty_state[0]}


class Heaviside(Penalty):
    """Minimizes max(0, f - t)² + Σ min(0, g)² + Σ h² for a target t. If that reaches 0, the minimum is at most t; if
    not, it is above t. The thesis left the choice of targets out. Ours fall ever faster until one is out of reach, and
    then close in on the minimum from both sides. It needs accurate minima, which the older methods give best. f is also
    evaluated beyond the bounds.
    """

    name = "HEAVISIDE"
    opens_bounds = True

    def _first_penalty_state(self, r: float, start: Point) -> PenaltyState:
        """The target, the bracket round the minimum, the next fall, and how many targets there have been."""
        fall = abs(start.objective) / 2 or 1.0
        return (start.objective - fall, -math.inf, math.inf, fall, 1)

    def penalized_value(self, objective: float, rows: Vector) -> PenalizedValue:
        excess, violations = max(objective - self.penalty_state[0], 0.0), self.violations(rows)
        return PenalizedValue(excess * excess + float(violations @ violations), 2 * excess, 2 * violations)

    def next_penalty_state(self, before: Point, point: Point, has_ended: bool) -> PenaltyState | None:
        target, low, high, fall, count = self.penalty_state
        accuracy = 1e-9 * max(abs(target), 1e-3 * fall)
        is_reached = math.sqrt(point.f) <= accuracy / 10
        if not (has_ended or is_reached or 0 <= before.f - point.f < 1e-8 * point.f) or count >= 100:
            return None
        excess, violation = point.objective - target, self.evaluator.violation(point)
        if is_reached:
            high = min(point.objective, target)
        else:
            low = target
        if violation <= 1e-9 and (point.objective - low <= accuracy or high - low <= accuracy):
            return None
        if low == -math.inf:
            return (high - 2 * fall, low, high, 2 * fall, count + 1)
        # Seen as a function of t, the root of the minimum falls to 0 at the solution; this is Newton's step there.
        guess = target + 0.99 * point.f / excess if excess > 0 and not is_reached else math.inf
        guess = guess if guess < high else (low + high) / 2 if high < math.inf else target + 2 * fall
        return (guess, low, high, fall, count + 1) if guess != target else None

    def diagnostics(self) -> dict[str, float]:
        sign, (target, low, high, *_) = self.evaluator.problem.sign, self.penalty_state
        bracket = {"TOO AMBITIOUS": low, "REACHED": high}
        return {"AIM": sign * target} | {name: sign * end for name, end in bracket.items() if math.isfinite(end)}


class Tolerance(Penalty):
    """Paviani and Himmelblau's flexible tolerance. f is left alone, but a point fails if the root of its squared
    violations exceeds a tolerance. The thesis halves that at every stage and soon strands the search outside it.
    Ours halves it when progress slows, and moves a stranded point back. f is also evaluated beyond the bounds.
    """

    name = "TOLERANCE"
    opens_bounds = True
    _LEAST = 1e-9

    def _first_penalty_state(self, r: float, start: Point) -> PenaltyState:
        return (max(2 * norm(self.violations(self.at_start)), 1.0),)

    def admits(self, x: Vector, constraints: Vector) -> bool:
        return norm(self.violations(self.rows(x, constraints))) <= self.penalty_state[0]

    def penalized_value(self, objective: float, rows: Vector) -> PenalizedValue:
        return PenalizedValue(objective, 1.0, np.zeros(len(rows)))

    def next_penalty_state(self, before: Point, point: Point, has_ended: bool) -> PenaltyState | None:
        [tolerance] = self.penalty_state
        is_slow = has_ended or before.f - point.f < 1e-4 * tolerance * abs(point.f)
        return (tolerance / 2,) if is_slow and tolerance > self._LEAST else None

    def diagnostics(self) -> dict[str, float]:
        return {"TOLERANCE": self.penalty_state[0]}
