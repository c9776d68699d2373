"""The function as a method sees it: over the free variables, with the penalty, and with its gradient."""

from collections.abc import Sequence

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.penalties import PENALTIES
from interopt.engine.penalties.base import PenalizedObjective
from interopt.engine.run_state import RunState
from interopt.engine.settings import ANALYTIC, Settings
from interopt.methods.base import Handles
from interopt.methods.free_variables import FreeVariables
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm
from interopt.numerics.scales import VariableScales
from interopt.problems.problem import Problem

# Along moves shorter than this share of the variables' scales, the error of a difference gradient misleads.
_FORWARD_RESOLUTION = 1e-6
_CENTRAL_RESOLUTION = 1e-10


def runs_on_penalty(problem: Problem, settings: Settings) -> bool:
    if problem.constraints:
        return settings.method.handles < Handles.INEQUALITIES
    return settings.method.handles < Handles.BOUNDS and FreeVariables(problem.bounds).bounds.exist


def setup_of(problem: Problem, settings: Settings) -> str:
    """The key under which a method's state is valid. Job files hold it, so its form is part of their format."""
    setup = ", ".join([settings.method_name, *(f"{name} fixed" for name in sorted(settings.fixed))])
    if runs_on_penalty(problem, settings):
        setup += f" with {settings.penalty_kind} at {settings.penalty_weight!r}"
    return setup


class MethodObjective:
    """`start` is where the run began, and `origin` the priming guess, which a continued run inherits."""

    def __init__(self, evaluator: Evaluator, settings: Settings, start: Point, origin: Point) -> None:
        self.evaluator, self.origin, self.keeps_to_start = evaluator, origin, settings.keeps_to_start
        self.free_variables = FreeVariables(evaluator.problem.bounds)
        self.scales = VariableScales(self.free_variables.free_part(origin.x))
        self.penalty = PenalizedObjective(evaluator)
        self.setup = setup_of(evaluator.problem, settings)
        if runs_on_penalty(evaluator.problem, settings):
            self.penalty = PENALTIES[settings.penalty_kind](evaluator, settings.penalty_weight, start)
        # Whether the method sees the problem as it is stated.
        self.is_plain = not (self.free_variables.has_fixed or self.penalty.is_penalized)
        self.differencing = Differencing()
        # The calls of the committed iterations, as `RunState` has them.
        self.known: Matrix | None = None
        # The method's own, which guides the differences.
        self.inverse_hessian_factor: Matrix | None = None
        self._method = settings.method
        self._first_penalty_state = self.penalty.penalty_state
        self._gradient_setting = settings.gradient_for(evaluator.problem)
        # The latest point that got derivatives, with those by the fixed variables too.
        self._latest_full: Point | None = None

    def begin(self, state: RunState) -> None:
        """Take up the penalty and the differences as an iteration left them."""
        self.penalty.penalty_state = state.penalty_state if state.setup == self.setup else self._first_penalty_state
        self.differencing, self.inverse_hessian_factor, self._latest_full = state.differencing, None, None
        self.known = state.known

    @property
    def has_exact_gradient(self) -> bool:
        return self._gradient_setting == ANALYTIC and not self.differencing.distrusts_gradient

    @property
    def has_chosen_step(self) -> bool:
        """Whether G$PAR gives the step of the differences."""
        return isinstance(self._gradient_setting, int)

    @property
    def trusts_derivatives(self) -> bool:
        wanted = self._gradient_setting == ANALYTIC or not self.evaluator.problem.gradient
        return wanted and not self.differencing.distrusts_gradient

    @property
    def can_switch_to_central(self) -> bool:
        """Whether forward differences are in use that the user did not ask for."""
        automatic = not self.has_exact_gradient and not self.has_chosen_step
        return self._method.uses_gradient and automatic and not self.differencing.central

    @property
    def derivatives(self) -> Derivatives:
        differencing, factor = self.differencing, self.inverse_hessian_factor
        if factor is not None and (self.free_variables.has_fixed or not all_finite(factor)):
            factor = None
        if isinstance(self._gradient_setting, int):
            differencing = Differencing(step=10.0**-self._gradient_setting)
        return Derivatives(self.evaluator, self.origin.x, differencing, self.trusts_derivatives, factor)

    def is_within_difference_step(self, before: Vector, after: Vector) -> bool:
        """Whether a move is too short for the differences to resolve. A run could creep on such moves for ever."""
        if not self._method.uses_gradient or self.has_exact_gradient:
            return False
        if isinstance(self._gradient_setting, int):
            return norm(after - before) < 10.0**-self._gradient_setting
        resolution = _CENTRAL_RESOLUTION if self.differencing.central else _FORWARD_RESOLUTION
        return not self._method.has_own_test and norm((after - before) / self.scales(after)) < resolution

    def at(self, x: Vector) -> Point:
        return self.evaluator.point(x) if self.is_plain else self.at_each([x])[0]

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        free = self.free_variables
        if self.is_plain and len(xs) == 1:
            return [self.evaluator.point(xs[0])]
        if not free.has_fixed:
            return self.penalty.at_each(xs)
        return [free.for_method(point) for point in self.penalty.at_each([free.full_x(x) for x in xs])]

    def tried(self, point: Point) -> Point:
        """Take note of a trial point that the method got in another way than by `at`."""
        return point

    def with_gradient(self, point: Point) -> Point:
        if point.gradient is not None:
            return point
        if (
            self.is_plain
            and not len(point.constraints)
            and point.objective_gradient is None
            and self.has_exact_gradient
        ):
            gradient = self.evaluator.gradient(point.x)
            if all_finite(gradient):
                return Point(point.x, point.f, point.objective, point.constraints, gradient, gradient)
            return self.penalty.apply(self.derivatives.filled_in(point, gradient, None))
        full = self.free_variables.from_method(point)
        penalized = self.penalty.apply(self.derivatives.add_to(full))
        if full.objective_gradient is None:
            self._latest_full = penalized
        return self.free_variables.for_method(penalized)

    def for_method(self, point: Point) -> Point:
        """A point of the problem, as the method sees it."""
        return self.free_variables.for_method(self.penalty.apply(point))

    def for_verdict(self, point: Point) -> Point:
        """The point with its derivatives by the fixed variables, which are their multipliers, or with none."""
        if not (self.free_variables.has_fixed and self.has_exact_gradient):
            return point
        full = self._latest_full
        if full is None or not np.array_equal(full.x, point.x):
            return point.without_derivatives()
        return point._replace(objective_gradient=full.objective_gradient, jacobian=full.jacobian)
