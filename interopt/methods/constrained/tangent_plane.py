"""The exploratory move in the plane that is tangent to a constraint (Hilleary 1966, charts 7 to 10)."""

import numpy as np

from interopt.methods.constrained.feasible_start import is_feasible
from interopt.methods.point import Point
from interopt.methods.tools import Constraints, Tools
from interopt.numerics.arrays import Matrix, Vector

_MOST_CORRECTIONS = 3


def secants(base: Point, steps: Vector, tools: Tools) -> Matrix:
    """The slopes of the constraints over one step in each variable: a row for each constraint."""
    slopes = np.zeros((len(base.constraints), len(steps)))
    for index, step in enumerate(steps.tolist()):
        for signed in (step, -step):
            x = base.x.copy()
            x[index] += signed
            x = tools.bounds.clip(x)
            if x[index] != base.x[index]:
                column = (tools.use(Constraints).values(x) - base.constraints) / (x[index] - base.x[index])
                if np.isfinite(column).all():
                    slopes[:, index] = column
                    break
    return slopes


def coupling(mode: int, size: int) -> tuple[int, int]:
    """Hilleary's g and h: how many places up the order the partner of an active and a passive variable stands.

    The sign of h says whether two passive variables move alike. The 2(n - 1) modes repeat.
    """
    mode %= max(2 * (size - 1), 1)
    return size - 1 - mode % max(size - 1, 1), (mode + 1) // 2 * (-1 if mode % 2 else 1)


class TangentPlane:
    """`others` are the feasible trials that were no better, from which a jump may be taken."""

    def __init__(self, row: int, slopes: Vector, steps: Vector, tools: Tools) -> None:
        self._row, self._slopes, self._steps, self._tools = row, slopes, steps, tools
        self.others: list[Point] = []

    def explored(self, base: Point, mode: int) -> Point:
        bounds, slopes, steps = self._tools.bounds, self._slopes, self._steps
        # A variable on its bound cannot make up for the others' steps, so it is never the last in the order.
        is_free = (bounds.lower < base.x) & (base.x < bounds.upper) & (slopes != 0)
        order: list[int] = np.lexsort((np.abs(slopes * steps), is_free, slopes != 0)).tolist()
        active_gap, passive_gap = coupling(mode, len(order))
        if not slopes[order[-1]]:
            return base
        for place, primary in enumerate(order[:-1]):
            move, secondary = np.zeros(len(order)), order[-1]
            move[primary] = steps[primary]
            if slopes[primary]:
                secondary = order[min(place + active_gap, len(order) - 1)]
                move[secondary] = -slopes[primary] / slopes[secondary] * steps[primary]
            elif passive_gap and not slopes[partner := order[min(place + abs(passive_gap), len(order) - 1)]]:
                move[partner] = np.sign(passive_gap) * steps[partner]
            for signed in (move, -move):
                trial = self._feasible(base.x, min(bounds.max_step(base.x, signed), 1.0) * signed, secondary)
                if trial is not None and trial.f < base.f:
                    base = trial
                    break
                self.others += [trial] if trial else []
        return base

    def _feasible(self, origin: Vector, move: Vector, secondary: int) -> Point | None:
        """A convex boundary bends away from its tangent, so the trial is pushed back by twice its violation."""
        tools, x = self._tools, origin + move
        for _ in range(_MOST_CORRECTIONS if move.any() else 0):
            x = tools.bounds.clip(x)
            values = tools.use(Constraints).values(x)
            if is_feasible(values):
                return tools.use(Constraints).complete(x, values)
            if not values[self._row] < 0:
                break
            x = x.copy()
            x[secondary] -= 2 * values[self._row] / self._slopes[secondary]
        return None
