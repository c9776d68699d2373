"""The services that `methods.tools` describes. Listing one in `SERVICES` lets a method ask for it."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from interopt.engine.derivatives.hessians import hessian, hessian_product
from interopt.engine.derivatives.lagrangian import SparseLagrangian
from interopt.engine.evaluation.budget import as_points
from interopt.engine.evaluation.simulation import SimulationEvaluator
from interopt.engine.feasibility.restoration import MARGINS, nearest_feasible
from interopt.engine.run_state import MOST_RECENT
from interopt.engine.tools.objective import MethodObjective
from interopt.methods.free_variables import FreeVariables
from interopt.methods.point import Point
from interopt.methods.tools import Calls, Constraints, Hessians, Lagrangian, PenaltyWeight, Plugins, Residuals, Traits
from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.numerics.scales import variable_scales
from interopt.problems.code import Measurement, PythonCode

# So many of a simulator's latest calls have their digits counted.
_WITNESSES = 8


class _Service:
    def __init__(self, objective: MethodObjective) -> None:
        self._objective, self._evaluator, self._free = objective, objective.evaluator, objective.free_variables


class _Traits(Traits):
    first_value, has_hessian, is_fit, is_measured, is_black_box, is_maximized = 0.0, False, False, False, False, False

    def __init__(self, objective: MethodObjective) -> None:
        self._objective, problem = objective, objective.evaluator.problem
        self.first_value = objective.origin.objective
        self.has_hessian = problem.hessian is not None and not problem.from_formula
        self.is_fit = problem.is_least_squares and not objective.penalty.is_penalized
        self.is_measured = isinstance(problem.code, Measurement)
        self.is_maximized = problem.maximize
        self.is_black_box = problem.gradient is None and not problem.is_least_squares and not objective.has_chosen_step

    @property
    def is_smooth_formula(self) -> bool:
        return self._objective.has_exact_gradient and self._objective.evaluator.problem.is_smooth_formula

    @property
    def keeps_to_start(self) -> bool:
        return self._objective.keeps_to_start

    @property
    def is_costly(self) -> bool:
        return self.calls_left < math.inf or not isinstance(self._objective.evaluator.problem.code, PythonCode | None)

    @property
    def calls_left(self) -> float:
        return self._objective.evaluator.budget.left

    @property
    def calls_made(self) -> int:
        return self._objective.evaluator.budget.spent

    @property
    def has_exact_gradient(self) -> bool:
        return self._objective.has_exact_gradient

    @property
    def verdict_can_polish(self) -> bool:
        objective = self._objective
        # Only a verdict sets the noise.
        is_first, is_small = not objective.differencing.noise, len(objective.origin.x) <= MOST_RECENT
        return is_first and is_small and objective.has_exact_gradient and not objective.penalty.is_penalized


class _Constraints(_Service, Constraints):
    @property
    def equality(self) -> Mask:
        return self._evaluator.rows.equality

    def values(self, x: Vector) -> Vector:
        return self._evaluator.constraints(self._free.full_x(x))

    def complete(self, x: Vector, values: Vector) -> Point:
        return self._objective.tried(self._free.for_method(self._evaluator.complete(self._free.full_x(x), values)))

    def hessian(self, x: Vector, multipliers: Vector) -> Matrix:
        entries = self._evaluator.hessian_entries(self._free.full_x(x), 1.0, -multipliers)
        return self._free.free_block(entries).dense_symmetric(len(x))

    def interior_point(self, x: Vector) -> Vector | None:
        x = self._free.full_x(x)
        scales = variable_scales(x, self._objective.origin.x)
        tries = (nearest_feasible(self._objective.derivatives, x, scales, margin) for margin in MARGINS)
        return next((self._free.free_part(found) for found in tries if found is not None), None)


class _Calls(_Service, Calls):
    def known(self) -> list[Point]:
        problem = self._evaluator.problem
        points = [*as_points(self._objective.known, problem.size), *self._evaluator.record.all_points()]
        return [self._free.for_method(each) for each in points if problem.bounds.contain(each.x)]

    def rounding(self, x: Vector, called: Matrix) -> tuple[Vector, Vector] | None:
        evaluator, simulation, x = self._evaluator, self._evaluator.problem.simulation, self._free.full_x(x)
        if simulation is None or not isinstance(evaluator, SimulationEvaluator):
            return None
        printed = evaluator.rounding(x, [self._free.full_x(each) for each in called[-_WITNESSES:]])
        return printed, self._free.free_part(simulation.spacing(x))

    def measured_at(self) -> list[Vector]:
        return [self._free.free_part(x) for x, _ in self._measurements(None)]

    def measured(self, count: int) -> list[Point]:
        evaluator, points = self._evaluator, []
        with evaluator.uncounted():
            for x, value in self._measurements(count):
                constraints = evaluator.constraints(x)
                f = evaluator.problem.sign * value if math.isfinite(value + constraints.sum()) else math.inf
                points.append(self._free.for_method(Point(x, f, f, constraints)))
        return points

    def ahead_of_time(self, x: Vector) -> Point:
        point = self._objective.at(x)
        self._evaluator.record.hold([self._free.from_method(point)])
        return point

    def _measurements(self, count: int | None) -> list[tuple[Vector, float]]:
        """Those among the first so many that lie within the bounds, and so agree with the fixed variables."""
        problem = self._evaluator.problem
        pairs = ((np.array(x), value) for x, value in islice(self._evaluator.resources.measured().items(), count))
        return [(x, value) for x, value in pairs if len(x) == problem.size and problem.bounds.contain(x)]


class _Hessians(_Service, Hessians):
    def at(self, point: Point) -> Matrix:
        objective, full = self._objective, self._free.from_method(point)
        matrix = hessian(full, objective.penalty, objective.derivatives, variable_scales(full.x, objective.origin.x))
        return self._free.free_part(self._free.free_part(matrix).T)

    def times(self, point: Point, vector: Vector) -> Vector:
        objective, full = self._objective, self._free.from_method(point)
        scales = variable_scales(full.x, objective.origin.x)
        return self._free.free_part(hessian_product(full, self._free.full_move(vector), objective.derivatives, scales))


class _Residuals(_Service, Residuals):
    @property
    def is_opaque(self) -> bool:
        return self._evaluator.problem.residuals is not None

    @property
    def given_scales(self) -> Vector | None:
        function = self._evaluator.problem.residuals
        return function.scales if function else None

    def linearized(self, point: Point) -> tuple[Matrix, Vector]:
        if function := self._evaluator.problem.residuals:
            return function.linearized(point.x, given=self._objective.has_exact_gradient)
        fit, x = self._evaluator.problem.fit, self._free.full_x(point.x)
        assert fit is not None
        fit.difference_through(self._evaluator.value, x)
        factor, residuals = fit.linearized(x)
        return self._free.free_part(factor), residuals

    def likely_start(self) -> Vector:
        from interopt.problems.fit.start import likely_start

        problem = self._evaluator.problem
        assert problem.fit is not None
        return self._free.free_part(likely_start(problem.fit, problem.bounds))

    def varied_starts(self, first: Vector, count: int, seed: int) -> Matrix:
        from interopt.problems.fit.start import varied_starts

        problem = self._evaluator.problem
        assert problem.fit is not None
        return self._free.free_part(varied_starts(problem.fit, problem.bounds, self._free.full_x(first), count, seed))

    def tidied(self, x: Vector) -> Vector:
        from interopt.problems.fit.start import tidied

        problem = self._evaluator.problem
        assert problem.fit is not None
        return self._free.free_part(tidied(problem.fit, problem.bounds, self._free.full_x(x), self._objective.origin.x))


class _PenaltyWeight(_Service, PenaltyWeight):
    def gap(self, point: Point) -> float:
        return self._objective.penalty.gap(self._free.from_method(point))

    def scale(self, factor: float, point: Point) -> Point:
        self._objective.penalty.scale_weight(factor)
        return self._objective.for_method(self._free.from_method(point))


class _Plugins(_Service, Plugins):
    @property
    def free_variables(self) -> FreeVariables:
        return self._free

    def call(self, name: str, *arguments: object) -> object:
        return self._evaluator.call_plugin(name, *arguments)


def _lagrangian(objective: MethodObjective) -> Lagrangian:
    evaluator, free = objective.evaluator, objective.free_variables
    return SparseLagrangian(evaluator, free, lambda: objective.trusts_derivatives, objective.with_gradient)


SERVICES: dict[type, Callable[[MethodObjective], object]] = {
    Traits: _Traits,
    Constraints: _Constraints,
    Calls: _Calls,
    Hessians: _Hessians,
    Lagrangian: _lagrangian,
    Residuals: _Residuals,
    PenaltyWeight: _PenaltyWeight,
    Plugins: _Plugins,
}
