"""Tools that record what a method does with them. They are subclasses, so that other runs pay nothing."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.history import MOST_VARIABLES_KEPT
from interopt.engine.run_state import RunState
from interopt.engine.settings import Settings
from interopt.engine.tools.inspection import Choice, Inspector, OpenSearch, Take, Within
from interopt.engine.tools.objective import MethodObjective
from interopt.engine.tools.searcher import LineSearcher
from interopt.engine.tools.toolbox import Toolbox
from interopt.engine.trace import SearchTrace, Trace
from interopt.methods.advice import Note
from interopt.methods.base import State
from interopt.methods.linesearch.line import LineFunction
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector

# More marks and lines than these would hide the map.
_MOST_TRIALS, _MOST_SEARCHES = 200, 12
# Of trial points' coordinates, since every iteration that UNDO can reach keeps them.
_MOST_NUMBERS = 10_000


class TracingObjective(MethodObjective):
    def __init__(self, evaluator: Evaluator, settings: Settings, start: Point, origin: Point) -> None:
        super().__init__(evaluator, settings, start, origin)
        self.trials: deque[Point] = deque(maxlen=min(_MOST_TRIALS, _MOST_NUMBERS // len(origin.x)))
        self.trial_count = 0

    def at(self, x: Vector) -> Point:
        return self.tried(self.evaluator.point(x)) if self.is_plain else self.at_each([x])[0]

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        points = super().at_each(xs)
        self.trials.extend(points)
        self.trial_count += len(points)
        return points

    def tried(self, point: Point) -> Point:
        self.trials.append(point)
        self.trial_count += 1
        return point


class _TracingSearcher(LineSearcher):
    def __init__(self, objective: TracingObjective, settings: Settings, inspector: Inspector | None) -> None:
        super().__init__(objective, settings, inspector)
        self._tracing = objective
        self.searches: deque[SearchTrace] = deque(maxlen=_MOST_SEARCHES)

    def _inspected(self, inspector: Inspector, search: OpenSearch) -> Choice:
        """The points of the user's pictures are no trials."""
        objective = self._tracing
        before = objective.trials.copy(), objective.trial_count
        try:
            return inspector.inspect(search)
        finally:
            objective.trials, objective.trial_count = before

    def _step(self, line: LineFunction, choice: Choice | None, tools: Tools) -> float:
        step = super()._step(line, choice, tools)
        line.point(step)
        is_kept = len(line.direction) <= MOST_VARIABLES_KEPT
        origin, direction = (line.origin.x, line.direction) if is_kept else (None, None)
        tried = line.tried
        first_step = tried[0] if tried else 0.0
        self.searches.append(
            SearchTrace(origin, direction, first_step, step, len(tried), isinstance(choice, Within | Take))
        )
        return step


class TracingToolbox(Toolbox):
    def __init__(self, objective: TracingObjective, settings: Settings, inspector: Inspector | None = None) -> None:
        super().__init__(objective, settings, inspector)
        self.searcher = self._searcher = _TracingSearcher(objective, settings, inspector)
        self._tracing = objective
        self._step: tuple[State, State, list[Point], int, int] | None = None

    def take_step(self, state: State) -> State:
        objective, searcher, done = self._tracing, self._searcher, self.searcher.counters.done
        objective.trials.clear()
        searcher.searches.clear()
        objective.trial_count, self._step = 0, None
        after = super().take_step(state)
        self._step = state, after, list(objective.trials), objective.trial_count, searcher.counters.done - done
        return after

    def traced(self, earlier: RunState, later: RunState, restart: Note | None) -> RunState:
        """The later state with the trace of the step between them, if that step was completed."""
        if self._step is None:
            return later._replace(trace=None)
        (before, after, trials, trial_count, search_count), self._step = self._step, None
        trace = Trace(
            None if before is earlier.method_state else before,
            None if after is later.method_state else after,
            np.array([point.x for point in trials]),
            np.array([point.f for point in trials]),
            trial_count,
            tuple(self._searcher.searches),
            search_count,
            (restart, *self.notes) if restart else tuple(self.notes),
        )
        return later._replace(trace=trace)
