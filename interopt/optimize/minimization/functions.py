"""The caller's functions: their exceptions get out, and their calls are counted as SciPy counts them."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from interopt.numerics.arrays import Vector
from interopt.problems.coercion import is_sparse
from interopt.problems.constraint import Constraint, UserFunction
from interopt.problems.problem import Problem
from interopt.scipy_call.hessian import GivenHessian
from interopt.scipy_call.raising import escaping


class Functions:
    """`problem` is the one to run. A Hessian that the method can do without keeps its exceptions to the engine."""

    def __init__(self, stated: Problem, *, has_bounds: bool, needs_hessian: bool) -> None:
        # Infinite ones too, for they have their place in trust-constr's lists.
        self.has_bounds = has_bounds
        # The calls of f at starts where it had no value, and what the first call returned.
        self.lost_calls, self.first_value = 0, list[object]()
        self._began = time.perf_counter()
        self._hessian = stated.hessian if isinstance(stated.hessian, GivenHessian) else None
        # For each constraint: the calls of its function, of its Jacobian and of its Hessian.
        self.constraint_calls = tuple([0] * len(stated.constraints) for _ in range(3))
        # The constraints whose Jacobians have come as sparse matrices.
        self.sparse_jacobians = set[int]()
        constraints = tuple(self._counted(each, index, needs_hessian) for index, each in enumerate(stated.constraints))
        self.problem = replace(stated, constraints=constraints)
        if not stated.from_formula:
            self.problem = replace(
                self.problem,
                objective=escaping(self._noting_first(stated.objective)),
                gradient=stated.gradient and escaping(stated.gradient),
                hessian=escaping(stated.hessian) if stated.hessian and needs_hessian else stated.hessian,
                hessian_product=stated.hessian_product and escaping(stated.hessian_product),
            )

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def hessian_calls(self) -> int:
        return self._hessian.calls if self._hessian else 0

    def hessian_as_given(self, x: Vector) -> object:
        """What `hess` returns, or None if there is no such function."""
        return None if self._hessian is None or self._hessian.is_product else self._hessian.as_given(x.copy())

    def constraint_at(self, index: int, x: Vector) -> object:
        return self.problem.constraints[index].function(x.copy())

    def _noting_first(self, objective: UserFunction) -> UserFunction:
        first = self.first_value

        def call(x: Vector) -> object:
            value = objective(x)
            if not first:
                first.append(value)
            return value

        return call

    def _counted(self, constraint: Constraint, index: int, needs_hessian: bool) -> Constraint:
        def counting(function: Callable[..., Any] | None, calls: list[int], escapes: bool = True) -> Any:
            def call(*arguments: object) -> object:
                calls[index] += 1
                answer = guarded(*arguments)
                if calls is jacobians and is_sparse(answer):
                    sparse.add(index)
                return answer

            if function is None:
                return None
            guarded = escaping(function) if escapes else function
            return call

        if constraint.is_formula:
            return constraint
        (values, jacobians, hessians), sparse = self.constraint_calls, self.sparse_jacobians
        return replace(
            constraint,
            function=counting(constraint.function, values),
            jacobian=counting(constraint.jacobian, jacobians),
            given_hessian=counting(constraint.given_hessian, hessians, needs_hessian),
        )
