"""Handing a line search to the user (Guirguis 1976, §2.12)."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.linesearch.line import LineFunction


class AsUsual(NamedTuple):
    """Search as if nobody had looked."""


class Within(NamedTuple):
    low: float
    high: float
    charge: int


class Take(NamedTuple):
    step: float
    charge: int


Choice = AsUsual | Within | Take


class OpenSearch:
    """A line search that has not begun. Looking at it changes nothing in the run."""

    def __init__(self, number: int, line: LineFunction, evaluator: Evaluator) -> None:
        self.number = number
        self.reach = float(f"{min(line.reach, 2 * line.limit):.2g}")
        self.origin_value = line.origin.f
        self._line = line
        self._evaluator = evaluator
        self._calls_before = evaluator.calls

    @property
    def calls(self) -> int:
        return self._evaluator.calls - self._calls_before

    def values(self, steps: Sequence[float]) -> list[float]:
        """Infinity where f is undefined or the point infeasible."""
        with self._evaluator.uncounted():
            return [point.f for point in self._line.sample(steps)]


class Inspector(Protocol):
    @property
    def cycle(self) -> int:
        """Every so many searches are shown; 0 for none."""

    def inspect(self, search: OpenSearch) -> Choice: ...
