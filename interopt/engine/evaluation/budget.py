"""The hard cap on a run's calls, and the record of what they returned."""

import math
from collections.abc import Iterable

import numpy as np

from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector

# Of the calls of one iteration, so many coordinates are recorded. They stand in the run's state, and so in job files.
_MOST_RECORDED = 100_000


class BudgetSpent(BaseException):
    """The next call would pass the budget. A plug-in's `except Exception` must not be able to swallow it."""

    # Set if the method had ended, and the call was the verdict's.
    is_in_verdict = False


class Budget:
    """Counts calls. A call is f, the constraints or both at one point."""

    def __init__(self, limit: float = math.inf, spent: int = 0) -> None:
        self.limit, self.spent = limit, spent
        # What `spent` will be once the batch at work is in. Workers may have made all its calls already.
        self.committed = 0
        # The points at which only the constraints have been called, so that f is paid for.
        self._half_used: set[int] = set()

    @property
    def left(self) -> float:
        return max(self.limit - self.spent, 0)

    def pay_for_value(self, x: Vector) -> None:
        if self._half_used and (key := hash(x.tobytes())) in self._half_used:
            self._half_used.remove(key)
        elif self.spent < self.limit:
            self.spent += 1
        else:
            raise BudgetSpent

    def pay_for_constraints(self, x: Vector) -> None:
        if self.spent >= self.limit:
            raise BudgetSpent
        self.spent += 1
        self._half_used.add(hash(x.tobytes()))

    def pay_if_spare(self) -> bool:
        """Pay for a call that can be done without, if the batch at work leaves room for it."""
        if max(self.spent, self.committed) >= self.limit:
            return False
        self.spent, self.committed = self.spent + 1, self.committed + 1
        return True

    def close_calls(self) -> None:
        """Forget the half-used calls. A job file does not hold them, so they must not outlast an iteration."""
        self._half_used.clear()


class CallRecord:
    """The points of the iteration at work, and those that are paid for and wait to be used."""

    def __init__(self, size: int = 0) -> None:
        """`size` is the number of variables; with 0, nothing is recorded."""
        self.points: list[Point] = []
        self.room = size and _MOST_RECORDED // size
        # By the bytes of x. Each serves once, in place of a call.
        self.waiting: dict[bytes, Point] = {}

    def hold(self, points: Iterable[Point]) -> None:
        self.waiting |= {point.x.tobytes(): point for point in points}

    def all_points(self) -> list[Point]:
        return [*self.waiting.values(), *self.points]

    def clear(self) -> None:
        self.points, self.waiting = [], {}


def as_rows(points: list[Point]) -> Matrix | None:
    """A row for each point: x, the objective and the constraints. None for no points."""
    rows = [[*each.x.tolist(), each.objective, *each.constraints.tolist()] for each in points]
    return np.array(rows) if rows else None


def as_points(rows: Matrix | None, size: int) -> list[Point]:
    """The points that `as_rows` was given, in `size` variables."""
    if rows is None:
        return []
    return [Point(row[:size].copy(), float(row[size]), float(row[size]), row[size + 1 :].copy()) for row in rows]
