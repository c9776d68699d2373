"""Profiles: the least f for each value of one variable, followed outward until it has risen by a given amount.

This is MINUIT's MINOS (James and Roos 1975). The square root of the rise is nearly proportional to the distance from
the minimum, so the search for an end is a secant method on the logarithms of the two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.continuation import predicted_starts
from interopt.engine.studies.uncertainty.held import HeldSolver, QuadraticModel
from interopt.engine.uncertainty.covariance import Uncertainty
from interopt.engine.uncertainty.estimates import End, HeldMinimum, Side
from interopt.numerics.arrays import Matrix, Vector, norm
from interopt.problems.problem import Problem

# An end is found once the secant moves it by less than this share of its distance, which leaves a tenth of that.
_CLOSE = 3e-3
# A bracket round a jump of f, or round the edge of its domain, is narrowed to this share of its distance.
_NARROW = 1e-4
# A step outward multiplies the distance by at most so much: near the minimum, and beyond `_FAR` expected distances.
_GROWTH, _FAR_GROWTH, _FAR = 2.5, 10.0, 10.0
# A profile that has levelled off is open beyond so many times the variable's size, and any profile beyond the second.
_OPEN_IF_LEVEL, _OPEN = 1e2, 1e12
_MOST_POINTS = 70
# A point is lower than the minimum if it is so by this share of ERRORDEF, as in MINUIT, and by more than the noise.
_LOWER, _NOISE_MARGIN = 0.01, 10
# The curvature at the minimum serves where the profile has risen by its parabola's amount, within this factor.
_NEARLY_QUADRATIC = 1.6
# One point settles an end if its height is within this share of the parabola's. What is left is of the second order.
_PARABOLIC = 5e-3
# The plot of any other profile needs points near these multiples of the end's distance.
_DRAWN, _DRAWN_GAP = (0.35, 0.7, 1.35), 0.15
# Distances below this share of the variable are lost in its rounding.
_RESOLUTION = 1e-13


@dataclass(frozen=True, eq=False)
class Centre:
    """A minimum from which profiles set out. At x + root·w, f is expected to be higher by errordef·|w|²."""

    problem: Problem
    x: Vector
    f: float
    root: Matrix
    errordef: float
    noise: float
    # Whether that holds all round: no bound or constraint is in play, and f is level in no direction.
    is_regular: bool

    @classmethod
    def of(cls, run: Run, uncertainty: Uncertainty) -> "Centre":
        problem, point = run.problem, run.state.point
        is_free = (problem.bounds.lower == problem.bounds.upper) | np.isfinite(uncertainty.errors)
        root = np.where(uncertainty.undetermined[:, None], 0.0, uncertainty.root)
        figures = uncertainty.errordef, run.termination.verdict.noise
        return cls(problem, point.x, point.objective, root, *figures, bool(is_free.all()) and not problem.constraints)


class _Reached(NamedTuple):
    """A point of a profile, with the square root of its rise in units of the rise that is sought."""

    distance: float
    height: float
    value: float


class Profile:
    """The profile of one variable."""

    def __init__(self, centre: Centre, index: int) -> None:
        self.centre, self.index = centre, index
        self.error = norm(centre.root[index])
        self.best = HeldMinimum(float(centre.x[index]), centre.f, centre.x)

    @cached_property
    def _tangent(self) -> Vector | None:
        """How the others follow the variable."""
        root = self.centre.root
        return root @ (root[self.index] / self.error) / self.error if self.error else None

    @cached_property
    def _held_root(self) -> Matrix:
        """The root of the others' covariance while the variable is held."""
        root = self.centre.root
        if self.error:
            root = root @ np.linalg.svd(root[[self.index]])[2][1:].T
            root[self.index] = 0.0
        return root

    def _held_at(self, value: float) -> Problem:
        return self.centre.problem.with_fixed({self.centre.problem.names[self.index]: value})

    def at(self, solver: HeldSolver, value: float, known: tuple[HeldMinimum, ...]) -> HeldMinimum:
        """The profile at a value, from the points that are known."""
        centre, model = self.centre, None
        latest = {each.value: each for each in (self.best, *known) if each.value != value and each.f < math.inf}
        # A point farther out may lie in another valley.
        inner = [each for each in latest.values() if abs(each.value - self.best.value) < abs(value - self.best.value)]
        if centre.is_regular and self.error:
            rise = centre.errordef * ((value - self.best.value) / self.error) ** 2
            expected = centre.f + rise / _NEARLY_QUADRATIC, centre.f + rise * _NEARLY_QUADRATIC
            model = QuadraticModel(self._held_root, centre.errordef, expected)
        starts = predicted_starts(inner or [self.best], value, self._tangent)
        return solver.solve(self._held_at(value), value, starts, model)

    def centre_at(self, point: HeldMinimum) -> Centre:
        """A point of the profile, as the minimum of the other variables."""
        return replace(self.centre, problem=self._held_at(point.value), x=point.x, f=point.f, root=self._held_root)

    def follow(
        self, solver: HeldSolver, sign: int, rise: float, side: Side | None = None, *, is_drawn: bool = False
    ) -> Iterator[Side]:
        """The lower (-1) or the upper (1) side after each new point, and at last with its end.

        The next point depends on those before it alone, so an unfinished `side` goes on as if it had never stopped.
        """
        search, side = _Search(self, sign, rise, is_drawn), side or Side()
        while side.end is None:
            end, value = search.next(side.points)
            if end is None:
                side = Side((*side.points, self.at(solver, value, side.points)))
            else:
                side = Side(side.points, end, value)
            yield side

    def side(self, solver: HeldSolver, sign: int, rise: float) -> Side:
        return list(self.follow(solver, sign, rise))[-1]


class _Search:
    """Chooses the points on one side of a profile."""

    def __init__(self, profile: Profile, sign: int, rise: float, is_drawn: bool) -> None:
        centre, index = profile.centre, profile.index
        self._centre, self._origin, self._sign, self._rise = centre, profile.best.value, sign, rise
        self._is_drawn, self._is_regular = is_drawn, centre.is_regular and profile.error > 0
        self._bound = float((centre.problem.bounds.upper if sign > 0 else centre.problem.bounds.lower)[index])
        self._expected = profile.error * math.sqrt(rise / centre.errordef) or 0.1 * (abs(self._origin) or 1.0)

    def next(self, points: tuple[HeldMinimum, ...]) -> tuple[End | None, float]:
        """The side's end and its value, or else None and the value to try next."""
        centre = self._centre
        if points and points[-1].f < centre.f - max(_LOWER * centre.errordef, _NOISE_MARGIN * centre.noise):
            return End.LOWER, math.nan
        if self._expected < _RESOLUTION * abs(self._origin):
            return End.CROSSING, self._value(self._expected)
        latest = {each.value: each.f for each in points}
        reached = sorted(
            _Reached(abs(value - self._origin), math.sqrt(max(f - centre.f, 0.0) / self._rise), value)
            for value, f in latest.items()
        )
        below = next((count for count, each in enumerate(reached) if each.height > 1), len(reached))
        inside = [_Reached(0.0, 0.0, self._origin), *reached[:below]]
        low, high = inside[-1], reached[below] if below < len(reached) else None
        estimate, nearest = _secant([*inside[-2:], *reached[below : below + 2]])
        if len(reached) == 1 and (direct := self._by_parabola(reached[0])):
            return End.CROSSING, self._value(direct)
        is_bracketed = low.distance <= estimate <= (high.distance if high else abs(self._bound - self._origin))
        if is_bracketed and nearest and abs(estimate - nearest.distance) <= _CLOSE * estimate:
            for share in _DRAWN if self._is_drawn else ():
                is_shown = any(abs(each.distance / estimate - share) < _DRAWN_GAP for each in reached)
                if not is_shown and self._value(share * estimate) not in latest:
                    return None, self._value(share * estimate)
            return End.CROSSING, self._value(estimate)
        if len(points) >= _MOST_POINTS:
            return End.NOT_FOUND, math.nan
        if high is None:
            return self._outward(inside, estimate)
        if high.distance - low.distance > max(_NARROW * high.distance, _NARROW**2 * self._expected):
            # Every other step of a long search halves the bracket, so that it ends whatever f is like.
            is_trusted = low.distance < estimate < high.distance and (len(points) < 6 or len(points) % 2)
            return None, self._value(estimate if is_trusted else _middle(low.distance, high.distance))
        if sum(each.value == high.value for each in points) == 1:
            # That point may have been reached from too far away.
            return None, high.value
        return (End.EDGE if high.height == math.inf else End.CROSSING), low.value

    def _by_parabola(self, point: _Reached) -> float:
        """The end's distance, if one point shows the profile to be all but the expected parabola; otherwise 0."""
        excess = point.height - 1
        if not (self._is_regular and abs(excess) < _PARABOLIC and math.isclose(point.distance, self._expected)):
            return 0.0
        # The height is taken as u + excess·u², where u is the distance over the expected one.
        distance = self._expected * 2 / (1 + math.sqrt(1 + 4 * excess))
        return distance if distance < abs(self._bound - self._origin) else 0.0

    def _outward(self, inside: list[_Reached], estimate: float) -> tuple[End | None, float]:
        low, size = inside[-1], max(abs(self._origin), self._expected)
        if low.value == self._bound:
            return End.BOUND, self._bound
        if low.distance > _OPEN_IF_LEVEL * size:
            is_level = low.height - inside[-2].height < (1 - low.height) / 100
            if is_level or low.distance > _OPEN * size:
                return End.OPEN, math.nan
        if low.distance:
            growth = _FAR_GROWTH if low.distance > _FAR * self._expected else _GROWTH
            distance = min(
                estimate if estimate > low.distance else math.inf, max(growth * low.distance, self._expected)
            )
        else:
            distance = self._expected
        value = self._value(distance)
        # A width or a time constant has a pole at 0, and beyond it another valley, which a long step would fall into.
        is_parabolic = low.distance and math.isclose(low.height, low.distance / self._expected, rel_tol=0.02)
        if value * low.value <= 0 and not is_parabolic and abs(low.value) > 0.02 * size:
            value = low.value / 10
        return None, value

    def _value(self, distance: float) -> float:
        value = self._origin + self._sign * distance
        return min(value, self._bound) if self._sign > 0 else max(value, self._bound)


def _secant(points: list[_Reached]) -> tuple[float, _Reached | None]:
    """The distance at which the height is 1, by a power law through the two points nearest to that; and the nearest."""
    usable = sorted((each for each in points if 0 < each.height < math.inf), key=lambda p: abs(math.log(p.height)))
    if not usable:
        return math.nan, None
    nearest, power = usable[0], 1.0
    if len(usable) > 1 and (run := math.log(usable[1].distance / nearest.distance)):
        power = math.log(usable[1].height / nearest.height) / run
    if not power > 0:
        return math.nan, None
    return nearest.distance * math.exp(min(-math.log(nearest.height) / power, 100.0)), nearest


def _middle(low: float, high: float) -> float:
    return high / 10 if not low else math.sqrt(low * high) if high > 4 * low else (low + high) / 2
