"""The one place from which the user's functions are called."""

import math
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from interopt.engine.evaluation.answers import (
    OBJECTIVE,
    Answer,
    Failure,
    hessian_name,
    jacobian_name,
    packed_functions_of,
    packed_name,
)
from interopt.engine.evaluation.budget import Budget, CallRecord
from interopt.engine.evaluation.caller import Caller
from interopt.engine.evaluation.constraint_rows import NO_ROWS, ConstraintRows
from interopt.engine.evaluation.resources import Resources
from interopt.errors import FunctionError, HessianError
from interopt.methods.point import NO_CONSTRAINTS, Point, violations
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm_inf
from interopt.numerics.entries import Entries, diagonal_entries, entries_of, joined
from interopt.problems.coercion import as_array, as_vector, unpacked
from interopt.problems.constraint import UserFunction
from interopt.problems.problem import Problem, check_dense_jacobian
from interopt.problems.usercode import describe_exception, on_user_thread

# A point that violates no constraint by more than this can be the best one.
FEASIBLE = 1e-8
# Of an undefined point, only so many components are kept for a message: whole ones could fill the memory.
_SHOWN_OF_X = 100


class Counts(NamedTuple):
    """The calls that a run is charged with."""

    values: int = 0
    gradients: int = 0
    hessians: int = 0
    constraints: int = 0
    # Those that count against the budget. Runs that share one begin with the count of the run before.
    calls: int = 0


class Evaluator:
    """Counts calls, keeps the budget, copies x, keeps the best point, and makes undefined values the worst.

    Values are those of the function that is minimized, so they are negated for `MAXIMIZE`.
    """

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem = problem
        self.resources = resources
        self.interrupts = resources.interrupts
        self.caller = Caller(problem.code, resources)
        self.budget, self.record = Budget(), CallRecord()
        # A cycle would keep a large problem's arrays until the garbage collector ran.
        evaluator = weakref.proxy(self)
        self.caller.pay_for_control = lambda: evaluator.budget.pay_if_spare()
        # Formulas beside a function that is none cost next to nothing, and are no calls of it.
        self._has_free_constraints = not problem.from_formula and all(each.is_formula for each in problem.constraints)
        self.best: Point | None = None
        # Only an exterior penalty opens the bounds.
        self.keeps_bounds = True
        # Why the latest undefined point was so.
        self.last_failure: Failure | None = None
        # The latest charged calls at which f had no value: the count of calls then, and the start of x.
        self.undefined: deque[tuple[int, Vector]] = deque(maxlen=1000)
        self.rows = NO_ROWS
        self._values = self._gradients = self._hessians = self._constraints = 0
        self._packed_functions: dict[str, UserFunction] = {}

    @property
    def calls(self) -> int:
        """The number of calls of f, whether the run is charged with them or not."""
        return self.caller.calls

    @property
    def charged(self) -> Counts:
        return Counts(self._values, self._gradients, self._hessians, self._constraints, self.budget.spent)

    @charged.setter
    def charged(self, counts: Counts) -> None:
        self._take_back(counts)

    @property
    def charged_values(self) -> int:
        return self._values

    def _take_back(self, counts: Counts) -> None:
        self._values, self._gradients, self._hessians, self._constraints, self.budget.spent = counts
        self.caller.take_back(counts.values)
        while self.undefined and self.undefined[-1][0] > counts.values:
            self.undefined.pop()

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Calls made inside leave the run as it was, and so count as extra evaluations. No budget holds for them."""
        before = self.budget, self.record, self.charged, self.best
        self.budget, self.record = Budget(), CallRecord()
        try:
            yield
        finally:
            self.budget, self.record, self.charged, self.best = before

    def has_circled(self) -> bool:
        """Whether, since this last said so, a long row of points has taken no call. Only a simulator's can."""
        return False

    def point(self, x: Vector) -> Point:
        return self.complete(x, self.constraints(x) if self.problem.constraints else NO_CONSTRAINTS)

    def points(self, xs: Sequence[Vector], wanted: Callable[[Vector, Vector], bool] | None = None) -> list[Point]:
        """A batch, which workers evaluate side by side. `wanted` says from the constraints whether f is needed."""
        budget, points = self.budget, list[Point]()
        if budget.limit == math.inf:
            return self._batch(xs, wanted)
        try:
            while len(points) < len(xs):
                # Workers are given no more points than the budget is sure to pay for.
                part = xs[len(points) : len(points) + max(int(budget.left), 1)]
                budget.committed = budget.spent + len(part)
                points += self._batch(part, wanted)
        finally:
            budget.committed = 0
        return points

    def _batch(self, xs: Sequence[Vector], wanted: Callable[[Vector, Vector], bool] | None) -> list[Point]:
        is_shared = self.resources.workers is not None and len(xs) > 1 and not self.problem.from_formula
        if not is_shared:
            return [self.point(x) if wanted is None else self._point_if_wanted(x, wanted) for x in xs]
        try:
            self._start_batch(xs, wanted)
            places = [(x, values, wanted is None or wanted(x, values)) for x in xs for values in [self.constraints(x)]]
            self._start_values([x for x, values, is_wanted in places if is_wanted and all_finite(values)])
            return [
                self.complete(x, values) if is_wanted else Point(x, math.inf, math.inf, values)
                for x, values, is_wanted in places
            ]
        except BaseException:
            self.caller.stop_unwanted()
            raise

    def _point_if_wanted(self, x: Vector, wanted: Callable[[Vector, Vector], bool]) -> Point:
        values = self.constraints(x)
        return self.complete(x, values) if wanted(x, values) else Point(x, math.inf, math.inf, values)

    def _start_batch(self, xs: Sequence[Vector], wanted: Callable[[Vector, Vector], bool] | None) -> None:
        """Set the workers going on the constraints, and on f right after them where it is sure to be wanted."""
        constraints = [(each.label, each.function) for each in self.problem.constraints if not each.is_formula]
        for x in filter(self._is_due, xs if constraints else ()):
            needs_f = wanted is None and self._formulas_are_defined(x)
            self.caller.start_together(constraints + [(OBJECTIVE, self.problem.objective)] * needs_f, x)

    def _start_values(self, xs: Sequence[Vector]) -> None:
        self.caller.start_all(OBJECTIVE, self.problem.objective, list(filter(self._is_due, xs)))

    def _formulas_are_defined(self, x: Vector) -> bool:
        formulas = (each for each in self.problem.constraints if each.is_formula)
        return all(all_finite(np.asarray(each.function(x), float)) for each in formulas)

    def _is_due(self, x: Vector) -> bool:
        """Whether the values at x take a call."""
        return self.admits(x) and x.tobytes() not in self.record.waiting

    def complete(self, x: Vector, constraints: Vector) -> Point:
        """The point at x, whose constraints have been evaluated already."""
        value = self.value(x) if not len(constraints) or all_finite(constraints) else math.inf
        point = Point(x, value, value, constraints)
        if (self.best is None or value < self.best.f) and self.violation(point) <= FEASIBLE:
            self.best = point
        if len(self.record.points) < self.record.room and (value < math.inf or self.admits(x)):
            self.record.points.append(point)
        return point

    def value(self, x: Vector) -> float:
        if not self.admits(x):
            return math.inf
        self.interrupts.check()
        if self.record.waiting and (paid := self.record.waiting.pop(x.tobytes(), None)):
            return paid.objective
        self._pay_for_value(x)
        problem = self.problem
        if problem.from_formula:
            self.caller.calls += 1
            value: Any = problem.objective(x)
        elif isinstance(value := self._answer(OBJECTIVE, problem.objective, x), Failure):
            self.last_failure = value
            self.undefined.append((self._values, x[:_SHOWN_OF_X].copy()))
            if self.caller.working_point is None and self.best is not None:
                # After a resume, the caller has seen no value yet.
                self.caller.working_point = self.best.x
            return math.inf
        if math.isfinite(value):
            return -float(value) if problem.maximize else float(value)
        self.last_failure = Failure("f is not a number (NaN)" if math.isnan(value) else "f is infinite")
        self.undefined.append((self._values, x[:_SHOWN_OF_X].copy()))
        return math.inf

    def _pay_for_value(self, x: Vector) -> None:
        self.budget.pay_for_value(x)
        self._values += 1

    def _pay_for_constraints(self, x: Vector) -> None:
        self.budget.pay_for_constraints(x)

    def _answer(self, name: str, function: UserFunction, x: Vector) -> Answer:
        return self.caller.call(name, function, x, self._values if name == OBJECTIVE else 0)

    def gradient(self, x: Vector) -> Vector:
        """The user's own gradient, which may hold NaN."""
        assert self.problem.gradient is not None
        self.interrupts.check()
        if self.problem.has_gradient_at and not self.problem.has_gradient_at(x):
            self.budget.pay_for_value(x)
            self.caller.calls += 1
            self._values += 1
        self._gradients += 1
        gradient = self._array("grad", self.problem.gradient, x, len(x))
        return -gradient if self.problem.maximize else gradient

    def hessian(self, x: Vector) -> Matrix:
        assert self.problem.hessian is not None
        self.interrupts.check()
        self._hessians += 1
        try:
            matrix = self._array("hess", self.problem.hessian, x, len(x) ** 2).reshape(len(x), len(x))
        except FunctionError as error:
            raise HessianError(str(error)) from error
        return self.problem.sign * (matrix + matrix.T) / 2

    def hessian_product(self, x: Vector, vector: Vector) -> Vector:
        product = self.problem.hessian_product
        assert product is not None
        self.interrupts.check()
        return self.problem.sign * self._array("hessp", lambda at: product(at, vector.copy()), x, len(x))

    def constraints(self, x: Vector) -> Vector:
        """The rows' values: NaN where a constraint is undefined or x is out of bounds."""
        constraints = self.problem.constraints
        if not constraints:
            return NO_CONSTRAINTS
        if not self.admits(x):
            return np.full(len(self.rows.equality), np.nan)
        self.interrupts.check()
        if self.record.waiting and (paid := self.record.waiting.get(x.tobytes())):
            return paid.constraints
        if not self._has_free_constraints:
            self._pay_for_constraints(x)
        self._constraints += 1
        if not self.rows.lengths:
            values = [self._array(each.label, each.function, x, None, each.is_formula) for each in constraints]
            self.rows = ConstraintRows(constraints, [len(each) for each in values])
        else:
            values = [
                self._array(each.label, each.function, x, size, each.is_formula)
                for each, size in zip(constraints, self.rows.lengths, strict=True)
            ]
        return self.rows.values(np.concatenate(values))

    def jacobian(self, x: Vector) -> Matrix:
        """The rows' Jacobian, with NaN for constraints that have no derivatives of their own."""
        check_dense_jacobian(self.problem, "This")
        blocks = [
            np.full((size, len(x)), np.nan)
            if each.jacobian is None
            else self._array(jacobian_name(each.label), each.jacobian, x, size * len(x), each.is_formula).reshape(
                size, len(x)
            )
            for each, size in zip(self.problem.constraints, self.rows.lengths, strict=True)
        ]
        return self.rows.jacobian(np.vstack(blocks))

    def constraint_hessian(self, x: Vector, weights: Vector) -> Matrix:
        """The weighted sum of the rows' Hessians. NaN unless the constraints are formulas."""
        total = np.zeros((len(x), len(x)))
        if weights.any():
            for each, own in zip(self.problem.constraints, self.rows.weights_of_values(weights), strict=True):
                total += each.weighted_hessian(x, own) if each.has_exact_hessian else np.nan
        return total

    def jacobian_entries(self, x: Vector) -> tuple[Entries, bool]:
        """The rows' Jacobian, where every constraint has one, and whether any part of it came as a sparse matrix."""
        self.interrupts.check()
        parts, is_any_sparse = [], False
        for each, first, size in zip(self.problem.constraints, self.rows.offsets, self.rows.lengths, strict=False):
            if each.sparse:
                part, is_sparse = each.sparse.jacobian(x), True
            else:
                part, is_sparse = self._entries(jacobian_name(each.label), x, size, each.is_formula)
            parts.append(part._replace(rows=part.rows + first) if first else part)
            is_any_sparse |= is_sparse
        return self.rows.jacobian_entries(joined(parts)), is_any_sparse

    def hessian_entries(self, x: Vector, objective_weight: float, weights: Vector) -> Entries:
        """The weighted sum of those Hessians, of f and of the rows, that the problem has."""
        self.interrupts.check()
        problem, parts = self.problem, []
        if objective_weight and problem.has_hessian:
            self._hessians += 1
            part = problem.sparse.hessian(x, np.ones(1)) if problem.sparse else self.given_hessian_entries(x)[0]
            parts.append(part._replace(values=problem.sign * objective_weight * part.values))
        for each, own in zip(problem.constraints, self.rows.weights_of_values(weights), strict=True):
            if each.sparse:
                parts += [each.sparse.hessian(x, own)] if each.has_hessian and each.sparse.hessian_entries else []
            elif each.hessian:
                parts.append(entries_of(np.triu(each.weighted_hessian(x, own))))
            elif each.given_hessian:
                both = np.concatenate([x, own, [len(x)]])
                parts.append(self._upper_entries(hessian_name(each.label), both, len(x), is_formula=False)[0])
        return joined(parts)

    def given_hessian_entries(self, x: Vector) -> tuple[Entries, bool]:
        """From the problem's `hessian`, with the user's sign, and whether it came as a sparse matrix."""
        return self._upper_entries("hess", x, len(x), self.problem.from_formula)

    def _upper_entries(self, name: str, x: Vector, size: int, is_formula: bool) -> tuple[Entries, bool]:
        """The upper triangle of a matrix's symmetric part."""
        try:
            (rows, columns, values), is_sparse = self._entries(name, x, size, is_formula)
        except FunctionError as error:
            raise HessianError(str(error)) from error
        values = np.where(rows == columns, values, values / 2)
        return Entries(np.minimum(rows, columns), np.maximum(rows, columns), values), is_sparse

    def _entries(self, name: str, x: Vector, height: int, is_formula: bool) -> tuple[Entries, bool]:
        if not self._packed_functions:
            self._packed_functions = packed_functions_of(self.problem)
        function = self._packed_functions[packed_name(name)]
        answer = function(x) if is_formula else self._answer(packed_name(name), function, x)
        if isinstance(answer, Failure):
            self.last_failure = answer
            return diagonal_entries(np.full(1, np.nan)), False
        assert isinstance(answer, np.ndarray)
        return unpacked(answer, name, height)

    def violation(self, point: Point) -> float:
        bounds, worst = self.problem.bounds, 0.0
        if len(point.constraints):
            worst = norm_inf(violations(point.constraints, self.rows.equality))
        return max(worst, norm_inf(point.x - bounds.clip(point.x))) if bounds.exist else worst

    def admits(self, x: Vector) -> bool:
        # For a short x, Python's sum is the quickest test for NaN and infinity.
        is_finite, bounds = math.isfinite(sum(x.tolist())) if len(x) < 50 else all_finite(x), self.problem.bounds
        return is_finite and (not (bounds.exist and self.keeps_bounds) or bounds.contain(x))

    def call_plugin(self, name: str, *arguments: object) -> object:
        try:
            return on_user_thread(self.problem.plugins[name], *arguments)
        except FunctionError:
            raise
        except (Exception, SystemExit) as error:
            raise FunctionError(f"{name} raised {describe_exception(error)}.") from error

    def _array(
        self, name: str, function: UserFunction, x: Vector, size: int | None, is_formula: bool = False
    ) -> Vector:
        answer = function(x) if is_formula or self.problem.from_formula else self._answer(name, function, x)
        if isinstance(answer, Failure):
            self.last_failure = answer
            return np.full(size or 1, np.nan)
        if type(answer) is np.ndarray and answer.shape == (size,):
            return answer
        return as_array(answer, name).ravel() if size is None else as_vector(answer, name, size)
