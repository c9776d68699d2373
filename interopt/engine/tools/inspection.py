"""Handing a line search to the user (Guirguis 1976, §2.12)."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, Protocol

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.errors import FunctionError
from interopt.methods.linesearch.base import LineSearch
from interopt.methods.linesearch.bracket import find_bracket
from interopt.methods.linesearch.line import InitialStep, LineFunction
from interopt.methods.linesearch.quadratic import QuadraticFit
from interopt.methods.linesearch.wolfe import WolfeSearch, wolfe_conditions
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Mask, Vector

# A picture reaches at least this many times as far as the minimum, so that f is seen to rise again.
_MARGIN = 1.2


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


class Rehearsal(NamedTuple):
    """What the method's own search would do: the steps that it tries with their values, and where it stops."""

    trials: list[tuple[float, float]]
    stop: float


class OpenSearch:
    """A line search that has not begun. Looking at it changes nothing in the run."""

    def __init__(
        self, number: int, line: LineFunction, algorithm: LineSearch, digits: int, tools: Tools, evaluator: Evaluator
    ) -> None:
        self.number, self.name = number, algorithm.name
        self.reach = float(f"{min(line.reach, 2 * line.limit):.2g}")
        self.origin_value = line.origin.f
        self._line, self._algorithm, self._digits, self._tools = line, algorithm, digits, tools
        self._evaluator = evaluator
        self._calls_before = evaluator.calls

    @property
    def calls(self) -> int:
        """Those for the user's own pictures and readings, which a chosen step is charged with."""
        return self._evaluator.calls - self._calls_before

    @property
    def first_step(self) -> float:
        """The step that the search would try first. It costs no call to know."""
        return min(self._line.reach / 2, self._line.limit)

    def acceptable(self, steps: Vector, values: Vector) -> Mask | None:
        """Which of these rising steps meet Wolfe's conditions, by the samples' slopes; None if they do not apply."""
        line = self._line
        if not isinstance(self._algorithm, WolfeSearch) or line.slope is None:
            return None
        conditions = wolfe_conditions(line, self._digits)
        is_lower = np.asarray((steps > 0) & (values <= line.origin.f + conditions.c1 * line.slope * steps))
        if line.differentiate is None:
            return is_lower
        slopes = np.gradient(values, steps, edge_order=2).tolist()
        return np.asarray(is_lower & [conditions.is_flat_enough(slope, line.slope) for slope in slopes])

    def rehearsal(self) -> Rehearsal | None:
        """None for the user's own search, which may keep a state, and if the function fails."""
        if not self._algorithm.plugin:
            with self._unasked():
                line = self._line.copy()
                stop = self._algorithm.search(line, self._digits, self._tools)
                way = 1.0 if line.direction @ self._line.direction > 0 else -1.0
                return Rehearsal([(way * step, line(step)) for step in line.tried], way * stop)
        return None

    def extension(self, stop: float, count: int) -> tuple[Vector, list[float]]:
        """So many steps and values beyond the first interval, if the minimum or the search's `stop` lies there.

        There are none for the thesis's methods, whose user extends the interval.
        """
        if self._line.initial_step is not InitialStep.LAST_STEP:
            with self._unasked():
                line = self._line.copy()
                bracket = find_bracket(line)
                lowest = QuadraticFit().refine(line, bracket, bracket.high / 1e4, self._tools) if bracket else 0.0
                if (furthest := max(lowest, stop)) > self.reach / _MARGIN:
                    steps = np.linspace(self.reach, float(f"{_MARGIN**2 * furthest:.2g}"), count + 1)[1:]
                    return steps, self.values(steps.tolist())
        return np.zeros(0), []

    @contextmanager
    def _unasked(self) -> Iterator[None]:
        """For calls that the user did not ask for. They are never charged, and a failure only ends them."""
        calls = self._evaluator.calls
        try:
            with self._evaluator.uncounted(), suppress(FunctionError):
                yield
        finally:
            self._calls_before += self._evaluator.calls - calls

    def values(self, steps: Sequence[float]) -> list[float]:
        """Infinity where f is undefined or the point infeasible."""
        with self._evaluator.uncounted():
            return [point.f for point in self._line.sample(steps)]


class Inspector(Protocol):
    @property
    def cycle(self) -> int:
        """Every so many searches are shown; 0 for none."""

    def inspect(self, search: OpenSearch) -> Choice: ...
