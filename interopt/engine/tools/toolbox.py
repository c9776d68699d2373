"""The engine's side of `Tools`."""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.derivatives.hessians import hessian
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.log import SearchRecord
from interopt.engine.penalties import PENALTIES
from interopt.engine.penalties.base import PenalizedObjective
from interopt.engine.restoration import MARGINS, nearest_feasible
from interopt.engine.run_state import RunState, SearchCounters
from interopt.engine.settings import ANALYTIC, Settings
from interopt.engine.tools.inspection import AsUsual, Choice, Inspector, OpenSearch, Take, Within
from interopt.methods.advice import Note, NoteKind
from interopt.methods.base import Handles, SearchPath, State
from interopt.methods.free_variables import FreeVariables
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.linesearch.bracket import face_downhill
from interopt.methods.linesearch.line import InitialStep, LineFunction
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite, norm
from interopt.numerics.scales import VariableScales, variable_scales
from interopt.problems.code import Measurement
from interopt.problems.problem import Problem

# Along shorter moves than this share of the variables' sizes, the error of the differences misleads.
_FORWARD_REACH = 1e-6
_CENTRAL_REACH = 1e-10


def runs_on_penalty(problem: Problem, settings: Settings) -> bool:
    if problem.constraints:
        return settings.method.handles < Handles.INEQUALITIES
    return settings.method.handles < Handles.BOUNDS and FreeVariables(problem.bounds).bounds.exist


class Toolbox:
    """Serves one method under one set of settings. `begin` makes it ready for an iteration."""

    def __init__(
        self, evaluator: Evaluator, settings: Settings, start: Point, origin: Point, inspector: Inspector | None = None
    ) -> None:
        self.evaluator = evaluator
        self.settings = settings
        self._parameters = settings.method_parameters
        self.first_value = origin.objective
        self.has_hessian = evaluator.problem.hessian is not None and not evaluator.problem.from_formula
        self.free_variables = FreeVariables(evaluator.problem.bounds)
        self.bounds = self.free_variables.bounds
        self.penalty = PenalizedObjective(evaluator)
        self.setup = settings.method_name + "".join(f", {name} fixed" for name in sorted(settings.fixed))
        if runs_on_penalty(evaluator.problem, settings):
            self.penalty = PENALTIES[settings.penalty_kind](evaluator, settings.penalty_weight, start)
            self.setup += f" with {settings.penalty_kind} at {settings.penalty_weight!r}"
        self.equality: Mask = np.zeros(0, bool) if self.penalty.is_penalized else evaluator.rows.equality
        self.is_fit = evaluator.problem.fit is not None and not self.penalty.is_penalized
        self.is_measured = isinstance(evaluator.problem.code, Measurement)
        self._first_penalty_state = self.penalty.penalty_state
        self._is_plain = not (self.free_variables.has_fixed or self.penalty.is_penalized)
        self._start = origin.x
        self.scales = VariableScales(self.free_variables.free_part(origin.x))
        self._inspector = inspector
        self._line_search = LINE_SEARCHES[settings.line_search_name]
        self._gradient_setting = settings.gradient_for(evaluator.problem)
        self._uses_gradient = settings.method.uses_gradient
        self.begin(RunState(start, evaluator.charged))

    def begin(self, state: RunState) -> None:
        self.penalty.penalty_state = state.penalty_state if state.setup == self.setup else self._first_penalty_state
        self.searches = state.searches
        self.records: list[SearchRecord] = []
        self.notes: list[Note] = []
        # For the printer report alone.
        self.remarks: list[Note] = []
        self.gradient_at_restart: Vector | None = None
        self.step_was_chosen = False
        # The latest point that got derivatives, with those for the fixed variables, which a method never sees.
        self._unabridged: Point | None = None
        self.inverse_hessian_factor: Matrix | None = None
        self.differencing: Differencing = state.differencing

    @property
    def trusts_derivatives(self) -> bool:
        wanted = self._gradient_setting == ANALYTIC or not self.evaluator.problem.gradient
        return wanted and not self.differencing.distrusts_gradient

    @property
    def has_exact_gradient(self) -> bool:
        return self.trusts_derivatives and self.evaluator.problem.gradient is not None

    @property
    def verdict_can_polish(self) -> bool:
        is_first = not self.differencing.noise
        return is_first and self.has_exact_gradient and not self.penalty.is_penalized and len(self._start) <= 30

    @property
    def can_sharpen_differences(self) -> bool:
        automatic = not self.has_exact_gradient and not isinstance(self._gradient_setting, int)
        return self._uses_gradient and automatic and not self.differencing.central

    @property
    def derivatives(self) -> Derivatives:
        differencing, inverse_hessian_factor = self.differencing, self.inverse_hessian_factor
        if inverse_hessian_factor is not None and (
            self.free_variables.has_fixed or not all_finite(inverse_hessian_factor)
        ):
            inverse_hessian_factor = None
        if isinstance(self._gradient_setting, int):
            differencing = Differencing(step=10.0**-self._gradient_setting)
        return Derivatives(self.evaluator, self._start, differencing, self.trusts_derivatives, inverse_hessian_factor)

    def is_within_difference_step(self, before: State, after: State) -> bool:
        """A gradient says nothing about moves shorter than its differences; a run could creep on them for ever."""
        if not self._uses_gradient or self.has_exact_gradient:
            return False
        move = after.point.x - before.point.x
        if isinstance(self._gradient_setting, int):
            return norm(move) < 10.0**-self._gradient_setting
        reach = _CENTRAL_REACH if self.differencing.central else _FORWARD_REACH
        return not self.settings.method.has_own_test and norm(move / self.scales(after.point.x)) < reach

    def value_of(self, parameter: Parameter) -> Any:
        return self._parameters.get(parameter.name, parameter.default)

    def constraints(self, x: Vector) -> Vector:
        return self.evaluator.constraints(self.free_variables.full_x(x))

    def completed(self, x: Vector, constraints: Vector) -> Point:
        return self.free_variables.for_method(self.evaluator.complete(self.free_variables.full_x(x), constraints))

    def feasible_near(self, x: Vector) -> Vector | None:
        whole = self.free_variables.full_x(x)
        tries = (
            nearest_feasible(self.derivatives, whole, variable_scales(whole, self._start), margin) for margin in MARGINS
        )
        return next((self.free_variables.free_part(found) for found in tries if found is not None), None)

    def random(self, point: Point, salt: float = 0.0) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, zlib.crc32(np.append(point.x, salt).tobytes())])

    def penalty_gap(self, point: Point) -> float:
        return self.penalty.gap(self.free_variables.from_method(point))

    def weaken_penalty(self, factor: float, point: Point) -> Point:
        self.penalty.scale_weight(factor)
        return self.free_variables.for_method(self.penalty.apply(self.free_variables.from_method(point)))

    def likely_start(self) -> Vector | None:
        from interopt.problems.fit.start import likely_start

        problem = self.evaluator.problem
        return None if problem.fit is None else self.free_variables.free_part(likely_start(problem.fit, problem.bounds))

    def linearized(self, point: Point) -> tuple[Matrix, Vector]:
        assert self.evaluator.problem.fit is not None
        factor, residuals = self.evaluator.problem.fit.linearized(self.free_variables.full_x(point.x))
        return self.free_variables.free_part(factor), residuals

    def at(self, x: Vector) -> Point:
        return self.evaluator.point(x) if self._is_plain else self.at_each([x])[0]

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        free_variables = self.free_variables
        if self._is_plain and len(xs) == 1:
            return [self.evaluator.point(xs[0])]
        if not free_variables.has_fixed:
            return self.penalty.at_each(xs)
        return [
            free_variables.for_method(point) for point in self.penalty.at_each([free_variables.full_x(x) for x in xs])
        ]

    def with_gradient(self, point: Point) -> Point:
        if point.gradient is not None:
            return point
        if (
            self._is_plain
            and not len(point.constraints)
            and point.objective_gradient is None
            and self.has_exact_gradient
        ):
            gradient = self.evaluator.gradient(point.x)
            if all_finite(gradient):
                return Point(point.x, point.f, point.objective, point.constraints, gradient, gradient)
            return self.penalty.apply(self.derivatives.filled_in(point, gradient, None))
        whole = self.free_variables.from_method(point)
        penalized = self.penalty.apply(self.derivatives.add_to(whole))
        if whole.objective_gradient is None:
            self._unabridged = penalized
        return self.free_variables.for_method(penalized)

    def for_verdict(self, point: Point) -> Point:
        """A method's gradient leaves out the fixed variables, whose slopes are their multipliers."""
        if not (self.free_variables.has_fixed and self.has_exact_gradient):
            return point
        whole = self._unabridged
        if whole is None or (whole.x != point.x).any():
            return point.without_derivatives()
        return point._replace(objective_gradient=whole.objective_gradient, jacobian=whole.jacobian)

    def hessian(self, point: Point) -> Matrix:
        whole = self.free_variables.from_method(point)
        matrix = hessian(whole, self.penalty, self.derivatives, variable_scales(whole.x, self._start))
        return self.free_variables.free_part(self.free_variables.free_part(matrix).T)

    def call_plugin(self, name: str, *arguments: object) -> object:
        return self.evaluator.call_plugin(name, *arguments)

    def note(self, note: Note) -> None:
        self.notes.append(note)

    def search(self, point: Point, direction: Vector, path: SearchPath | None = None) -> Point:
        length = norm(direction)
        if not 0 < length < math.inf:
            return point
        line = self._line(point, direction / length, length, path)
        count, since_display, reach = self.searches
        count, since_display = count + 1, since_display + 1
        choice: Choice = AsUsual()
        if self._inspector and 0 < self._inspector.cycle <= since_display:
            choice, since_display = self._inspector.inspect(OpenSearch(count, line, self.evaluator)), 0
        step = self._step(line, choice)
        self.searches = SearchCounters(count, since_display, 2 * abs(step) or reach)
        found = line.point(step)
        if self.settings.output_level == 2:
            direction = self.free_variables.full_move(line.direction)
            self.records.append(SearchRecord(count, direction, step, found.f, self.evaluator.charged.values))
        return found

    def _line(self, point: Point, unit: Vector, length: float, path: SearchPath | None) -> LineFunction:
        slope = None
        if path is not None and path.slope is not None:
            slope = path.slope / length
        elif self._uses_gradient and point.gradient is not None:
            slope = float(point.gradient @ unit)
            if slope > 0:
                unit, slope = -unit, -slope
        if path is None:
            line = LineFunction(point, unit, self.at_each, slope, self.searches.reach)
        else:
            evaluate = path.evaluate
            each = self.at_each if evaluate is None else lambda xs: [evaluate(x) for x in xs]
            line = LineFunction(point, unit, each, slope, 2 * length, path.limit * length)
            line.trial = InitialStep.NATURAL if path.is_scaled else InitialStep.ROUGH
        line.gradient_cost = 1 if self.has_exact_gradient else len(unit)
        if slope is None:
            face_downhill(line)
        elif path is None or path.slope is None:
            line.differentiate = self.with_gradient
        return line

    def _step(self, line: LineFunction, choice: Choice) -> float:
        digits = self.settings.search_digits
        if not isinstance(choice, Within | Take):
            return self._line_search.search(line, digits, self)
        charged = self.evaluator.charged
        self.evaluator.charged = charged._replace(values=charged.values + choice.charge)
        self.step_was_chosen = True
        if isinstance(choice, Take):
            step = choice.step
        else:
            step = self._line_search.search_within(line, choice.low, choice.high, digits, self)
        if line(step) == math.inf:
            self.note(Note("f is undefined at that step, so none was taken.", NoteKind.WARNING))
            return 0.0
        if line(step) > line.origin.f:
            rise = line(step) - line.origin.f
            self.note(Note(f"that step goes uphill: it makes f worse by {rise:.6g}.", NoteKind.WARNING))
        return step
