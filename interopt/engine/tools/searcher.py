"""Carrying out a method's line searches, by the chosen algorithm or by the user's cursor."""

import math

from interopt.engine.log import SearchRecord
from interopt.engine.run_state import SearchCounters
from interopt.engine.settings import Settings
from interopt.engine.tools.inspection import Choice, Inspector, OpenSearch, Take, Within
from interopt.engine.tools.objective import MethodObjective
from interopt.methods.advice import Note, NoteKind
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.linesearch.bracket import orient_downhill
from interopt.methods.linesearch.line import InitialStep, LineFunction
from interopt.methods.point import Point
from interopt.methods.tools import SearchPath, Tools
from interopt.numerics.arrays import Vector, norm


class LineSearcher:
    def __init__(self, objective: MethodObjective, settings: Settings, inspector: Inspector | None) -> None:
        self._objective, self._evaluator, self._settings = objective, objective.evaluator, settings
        self._inspector = inspector
        self.algorithm = LINE_SEARCHES[settings.line_search_name]
        self.begin(SearchCounters())

    def begin(self, counters: SearchCounters) -> None:
        self.counters = counters
        # Of this iteration: its searches for the printer report, and whether the user chose a step.
        self.records: list[SearchRecord] = []
        self.step_was_chosen = False

    def search(self, point: Point, direction: Vector, path: SearchPath | None, tools: Tools) -> Point:
        length = norm(direction)
        if not 0 < length < math.inf:
            return point
        line = self._line(point, direction / length, length, path)
        count, since_display, choice = self.counters.done + 1, self.counters.since_display + 1, None
        if self._inspector and 0 < self._inspector.cycle <= since_display:
            search = OpenSearch(count, line, self.algorithm, self._settings.search_digits, tools, self._evaluator)
            choice, since_display = self._inspected(self._inspector, search), 0
        step = self._step(line, choice, tools)
        self.counters = SearchCounters(count, since_display, 2 * abs(step) or self.counters.reach)
        found = line.point(step)
        if self._settings.output_level == 2:
            direction = self._objective.free_variables.full_move(line.direction)
            self.records.append(SearchRecord(count, direction, step, found.f, self._evaluator.charged.values))
        return found

    def _inspected(self, inspector: Inspector, search: OpenSearch) -> Choice:
        return inspector.inspect(search)

    def _step(self, line: LineFunction, choice: Choice | None, tools: Tools) -> float:
        if choice is not None and isinstance(choice, Within | Take):
            return self._chosen_step(line, choice, tools)
        return self.algorithm.search(line, self._settings.search_digits, tools)

    def _line(self, point: Point, unit: Vector, length: float, path: SearchPath | None) -> LineFunction:
        objective, slope = self._objective, None
        if path is not None and path.slope is not None:
            slope = path.slope / length
        elif self._settings.method.uses_gradient and point.gradient is not None:
            slope = float(point.gradient.dot(unit))
            if slope > 0:
                unit, slope = -unit, -slope
        if path is None:
            line = LineFunction(point, unit, objective.at_each, slope, self.counters.reach)
        else:
            evaluate = path.evaluate
            each = objective.at_each if evaluate is None else lambda xs: [evaluate(x) for x in xs]
            line = LineFunction(point, unit, each, slope, 2 * length, path.limit * length)
            line.initial_step = InitialStep.NATURAL if path.is_scaled else InitialStep.ROUGH
            line.bounds = path.bounds
        line.gradient_cost = 1 if objective.has_exact_gradient else len(unit)
        if slope is None:
            orient_downhill(line)
        elif path is None or path.slope is None:
            line.differentiate = objective.with_gradient
        return line

    def _chosen_step(self, line: LineFunction, choice: Within | Take, tools: Tools) -> float:
        charged, self.step_was_chosen = self._evaluator.charged, True
        self._evaluator.charged = charged._replace(values=charged.values + choice.charge)
        if isinstance(choice, Take):
            step = choice.step
        else:
            step = self.algorithm.search_within(line, choice.low, choice.high, self._settings.search_digits, tools)
        if line(step) == math.inf:
            tools.note(Note("f is undefined at that step, so none was taken.", NoteKind.WARNING))
            return 0.0
        if (rise := line(step) - line.origin.f) > 0:
            tools.note(Note(f"that step goes uphill: it makes f worse by {rise:.6g}.", NoteKind.WARNING))
        return step
