"""One of SciPy's methods as a run: its calls go through the evaluator, and its end gets our verdict."""

import warnings
from collections import OrderedDict
from typing import Any

import numpy as np

from interopt.engine import stops
from interopt.engine.costly.ending import out_of_budget
from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.run import Run, Watcher
from interopt.engine.stops import Stop
from interopt.errors import FunctionError, UserError
from interopt.methods.base import Handles
from interopt.methods.free_variables import FreeVariables
from interopt.methods.point import Point
from interopt.methods.scipy_methods import SciPyMethod
from interopt.numerics.arrays import Matrix, Vector
from interopt.problems.problem import Problem


class _LimitReached(Exception):
    pass


def check_scipy_can_take(method: SciPyMethod, problem: Problem) -> None:
    if problem.constraints and method.handles < Handles.EVERYTHING:
        raise UserError(f"{method.name} cannot take constraints. SCIPY:SLSQP can.")
    if problem.is_constrained and method.handles < Handles.BOUNDS:
        raise UserError(f"{method.name} cannot take bounds or fixed variables. SCIPY:L-BFGS-B can.")
    if (method.needs_jacobian and not problem.gradient) or (method.needs_hessian and not problem.hessian):
        raise UserError(f"{method.name} needs derivatives that the problem does not have.")


class _SciPyAdapter:
    """The functions and the callback that `scipy.optimize.minimize` is given, which record its progress in a run.

    SciPy sees only the free variables. Left to drop fixed ones itself, it passes short vectors to some of these.
    """

    def __init__(self, run: Run, watcher: Watcher | None) -> None:
        self._run, self._evaluator, self._watcher = run, run.evaluator, watcher
        self.stepper = run.stepper()
        self.free = FreeVariables(run.evaluator.problem.bounds)
        self._start: Point | None = run.state.point
        self._latest: OrderedDict[bytes, Point] = OrderedDict()
        self._rows = OrderedDict({run.state.point.x.tobytes(): run.state.point.constraints})

    def full_x(self, x: Vector) -> Vector:
        return self.free.full_x(np.array(x, dtype=float))

    def value(self, x: Vector) -> float:
        x = self.full_x(x)
        # The start has been evaluated and counted already.
        start, self._start = self._start, None
        point = start if start and np.array_equal(start.x, x) else self._point(x)
        self._latest[point.x.tobytes()] = point
        if len(self._latest) > 100 + 10 * len(x):
            self._latest.popitem(last=False)
        return point.f

    def _point(self, x: Vector) -> Point:
        return self._evaluator.complete(x, self._constraints(x))

    def _constraints(self, x: Vector) -> Vector:
        """SciPy asks for the constraints at a point several times, and a budget would pay for each."""
        if not (self._run.settings.budget and self._evaluator.problem.constraints):
            return self._evaluator.constraints(x)
        if (key := x.tobytes()) not in self._rows:
            self._rows[key] = self._evaluator.constraints(x)
            if len(self._rows) > 100 + 10 * len(x):
                self._rows.popitem(last=False)
        return self._rows[key]

    def point_at(self, x: Vector) -> Point:
        x = self.full_x(x)
        return self._latest.get(x.tobytes()) or self._point(x)

    def after_iteration(self, xk: Vector, *_: object) -> None:
        run, evaluator, count = self._run, self._evaluator, self._run.state.iteration + 1
        state = run.state._replace(point=self.point_at(xk), iteration=count, sub_iteration=count)
        run.commit(state._replace(counts=evaluator.charged, best=evaluator.best), self.stepper)
        if self._watcher:
            self._watcher([])
        if stops.limit_reached(count, evaluator.charged.values, run.settings):
            raise _LimitReached

    def arguments(self, method: SciPyMethod) -> dict[str, Any]:
        evaluator, problem, free = self._evaluator, self._evaluator.problem, self.free
        given: dict[str, Any] = {"method": method.their_name, "callback": self.after_iteration}
        if method.uses_gradient and problem.gradient:
            given["jac"] = lambda x: free.free_part(evaluator.gradient(self.full_x(x)))
        if method.needs_hessian:
            given["hess"] = evaluator.hessian
        if free.bounds.exist:
            given["bounds"] = list(zip(free.bounds.lower, free.bounds.upper, strict=True))
        if problem.constraints:
            kinds = (("eq", evaluator.rows.equality), ("ineq", ~evaluator.rows.equality))
            has_jacobian = method.uses_gradient and all(each.jacobian for each in problem.constraints)
            given["constraints"] = [self._constraint(kind, rows, has_jacobian) for kind, rows in kinds if rows.any()]
        return given

    def _constraint(self, kind: str, rows: Any, has_jacobian: bool) -> dict[str, Any]:
        def jacobian(x: Vector) -> Matrix:
            return self.free.free_part(self._evaluator.jacobian(self.full_x(x))[rows])

        return {"type": kind, "fun": lambda x: self._constraints(self.full_x(x))[rows]} | (
            {"jac": jacobian} if has_jacobian else {}
        )


def run_scipy(run: Run, method: SciPyMethod, watcher: Watcher | None) -> None:
    """Run a SciPy method to its end, with its default settings. Those that step outside the bounds may do so."""
    from scipy.optimize import minimize

    adapter, stop = _SciPyAdapter(run, watcher), None
    stepper, run.evaluator.keeps_bounds = adapter.stepper, False
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                if len(start := adapter.free.free_part(run.state.point.x).copy()):
                    result = minimize(adapter.value, start, **adapter.arguments(method))
                    stop = Stop(None, f"SciPy said: {str(result.message).rstrip('.')}.")
                    is_new = not np.array_equal(adapter.full_x(result.x), run.state.point.x)
                    if is_new and adapter.point_at(result.x).f < np.inf:
                        adapter.after_iteration(result.x)
                else:
                    stop = Stop(None, "Every variable is fixed.")
            except _LimitReached:
                stop = stop or stops.limit_reached(run.state.iteration, run.evaluator.charged.values, run.settings)
            except (ValueError, ArithmeticError) as error:
                raise FunctionError(f"SciPy raised {type(error).__name__}: {error}.") from None
            assert stop is not None
            run.evaluator.keeps_bounds = True
            state = stepper.concluded(run.state, stop)
    except BudgetSpent as cause:
        run.evaluator.keeps_bounds = True
        state = out_of_budget(run.state, run.state, stepper.tools, run.history, cause)
    except FunctionError as error:
        state = run.after_error(error)
    except BaseException:
        run.roll_back()
        raise
    run.commit(state, stepper)
    if watcher:
        watcher([])
