"""The derivatives of f and the constraints as sparse matrices, over the free variables."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.errors import HessianError
from interopt.methods.free_variables import FreeVariables
from interopt.methods.point import Point
from interopt.methods.tools import Lagrangian
from interopt.numerics.arrays import Mask, Vector
from interopt.numerics.entries import NO_ENTRIES, Entries, entries_of
from interopt.problems.limits import MATRIX_VARIABLES
from interopt.problems.problem import Problem

if TYPE_CHECKING:
    from interopt.numerics.kkt import KKTSystem

# Up to so many variables and entries of the Jacobian, dense matrices cost nothing, and the verdict knows more of them.
SMALL, _SMALL_JACOBIAN = 50, 20_000
# From so many entries on, the dense verdict takes seconds.
_LARGE_JACOBIAN = 100_000
# Beyond so many variables, the methods that keep a dense matrix are slow.
MANY = 300
# Without constraints, a Hessian with more entries in a row than this costs more than it saves over L-BFGS.
_SPARSE_ROW = 100


def has_first_derivatives(problem: Problem) -> bool:
    has_jacobians = all(each.sparse or each.jacobian for each in problem.constraints)
    return problem.gradient is not None and problem.simulation is None and has_jacobians


def has_all_hessians(problem: Problem) -> bool:
    return problem.has_hessian and all(each.has_hessian for each in problem.constraints)


def is_large(evaluator: Evaluator) -> bool:
    """Whether the problem has its first derivatives, and is too large to be at ease with dense ones."""
    size = evaluator.problem.size
    is_small = size <= SMALL and size * len(evaluator.rows.equality) <= _SMALL_JACOBIAN
    return not is_small and has_first_derivatives(evaluator.problem)


def has_large_jacobian(evaluator: Evaluator) -> bool:
    """Whether a dense Jacobian is to be avoided by all who can do without."""
    return is_large(evaluator) and evaluator.problem.size * len(evaluator.rows.equality) > _LARGE_JACOBIAN


class SparseLagrangian(Lagrangian):
    """`is_exact` says whether the problem's own derivatives may be used, and `with_gradient` gives dense ones.

    Where there are constraints, a point from `linearized` may lack `jacobian`. It then lacks `objective_gradient` too,
    so that whoever wants the one gets both.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        free: FreeVariables,
        is_exact: Callable[[], bool],
        with_gradient: Callable[[Point], Point],
    ) -> None:
        self._evaluator, self._free, self._is_exact, self._with_gradient = evaluator, free, is_exact, with_gradient

    @property
    def equality(self) -> Mask:
        return self._evaluator.rows.equality

    @cached_property
    def system(self) -> "KKTSystem":
        from interopt.numerics.kkt import KKTSystem

        return KKTSystem()

    @property
    def is_sparse(self) -> bool:
        return self._is_exact() and is_large(self._evaluator)

    @property
    def has_objective_hessian(self) -> bool:
        return self._is_exact() and self._evaluator.problem.has_hessian

    @cached_property
    def has_linear_constraints(self) -> bool:
        constraints = self._evaluator.problem.constraints
        return all(each.is_linear or (each.sparse and not each.sparse.hessian_entries) for each in constraints)

    @cached_property
    def rows_without_hessian(self) -> Mask:
        is_known = [each.has_hessian for each in self._evaluator.problem.constraints]
        return ~np.array(is_known, bool)[self._evaluator.rows.owners]

    def is_sparse_model(self, point: Point) -> bool:
        evaluator, problem = self._evaluator, self._evaluator.problem
        if not self.is_sparse or (problem.fit is not None and problem.size <= MATRIX_VARIABLES):
            return False
        x = self._free.full_x(point.x)
        if problem.constraints:
            if problem.size > MATRIX_VARIABLES or problem.is_smooth_formula:
                return True
            if problem.from_formula:
                return has_large_jacobian(evaluator)
            if has_all_hessians(problem):
                return True
            return problem.size > MANY and evaluator.jacobian_entries(x)[1]
        if problem.size <= MANY:
            return False
        if problem.sparse:
            return problem.is_smooth_formula and problem.sparse.hessian_entries <= max(
                _SPARSE_ROW * problem.size, MANY**2
            )
        try:
            return problem.hessian is not None and evaluator.given_hessian_entries(x)[1]
        except HessianError:
            return False

    def linearized(self, point: Point) -> tuple[Point, Entries]:
        if not self.is_sparse:
            point = self._with_gradient(point)
            return point, NO_ENTRIES if point.jacobian is None else entries_of(point.jacobian)
        free, x = self._free, self._free.full_x(point.x)
        gradient = free.free_part(self._evaluator.gradient(x))
        if not len(point.constraints):
            return point._replace(gradient=gradient, objective_gradient=gradient), NO_ENTRIES
        return point.without_derivatives()._replace(gradient=gradient), self.jacobian(point.x)

    def jacobian(self, x: Vector) -> Entries:
        return self._free.free_columns(self._evaluator.jacobian_entries(self._free.full_x(x))[0])

    def hessian(self, x: Vector, objective_weight: float, weights: Vector) -> Entries:
        weight = objective_weight * self.has_objective_hessian
        return self._free.free_block(self._evaluator.hessian_entries(self._free.full_x(x), weight, weights))
