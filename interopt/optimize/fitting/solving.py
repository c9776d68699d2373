"""A task's run, on the engine's own loop, and its result in SciPy's terms."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from interopt.engine.history import History, Row
from interopt.engine.run import Run
from interopt.engine.run_state import RunState
from interopt.engine.settings import Settings
from interopt.engine.start import BadStart
from interopt.engine.stops import Stop
from interopt.methods.gradient.marquardt import FIRST_RADIUS, tolerance_for_steps
from interopt.methods.self_terminating import TOLERANCE
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import EPSILON, Vector, all_finite, norm
from interopt.numerics.jacobians import column_lengths, with_rows_scaled
from interopt.optimize.fitting import status
from interopt.optimize.fitting.calls import Calls, OutOfCalls, checked_loss, mapper_of
from interopt.optimize.fitting.status import Status, Step
from interopt.optimize.fitting.task import Task, Tolerances
from interopt.problems.problem import Problem, numbered_names
from interopt.problems.residuals.differences import JacobianDifferences, Scheme
from interopt.problems.residuals.function import Linearization, ResidualFunction
from interopt.problems.residuals.losses import NAMED_LOSSES, GivenLoss
from interopt.problems.residuals.patterns import DensePattern, SparsePattern
from interopt.python_wording import message_of
from interopt.result import HistoryRows
from interopt.scipy_call.raising import with_exceptions
from interopt.scipy_call.scipy_result import SciPyResult

# SciPy's defaults are at most this. They often end a run digits short, so only a looser tolerance ends ours early.
_USUAL_TOLERANCE = 1.5e-8
# The limit on calls, for each variable and one more, unless one is given. SciPy's fails some of NIST's problems.
_CALLS_EACH, _MINPACK_CALLS_EACH = 1000, 3000
_TIGHTEST_TOLERANCE = 1e-24
# A start is tiny by accident if it is below this, and doubling it changes the residuals by less than this share.
_NEGLIGIBLE = 1e-6


class UndefinedStart(ValueError):
    """The residuals have no value at the start."""


class FitResult(SciPyResult):
    """It prints as SciPy's does, with the residuals and the Jacobian cut short."""

    __repr__ = OptimizeResult.__repr__


class _ToleranceMet(BaseException):
    def __init__(self, met: Status) -> None:
        self.met = met


def solve(task: Task) -> FitResult:
    with mapper_of(task.workers) as mapper, np.errstate(all="ignore"):
        return with_exceptions(lambda: _Solver(task, Calls(task, mapper)).result())


def _function_of(task: Task, calls: Calls) -> ResidualFunction:
    residuals, size = calls.residuals(task.start), len(task.start)
    if task.method == "lm" and calls.rows < size:
        raise ValueError(f"method='lm' needs as many residuals as variables, but there are {calls.rows} for {size}.")
    pattern: DensePattern | SparsePattern = DensePattern(calls.rows, size)
    if task.sparsity is not None:
        if task.sparsity.shape != (calls.rows, size):
            raise ValueError(f"`jac_sparsity` must have the shape {(calls.rows, size)}, not {task.sparsity.shape}.")
        pattern = SparsePattern(task.sparsity)
    scheme = task.jacobian if isinstance(task.jacobian, Scheme) else Scheme.FORWARD
    differences = JacobianDifferences(pattern, task.bounds, scheme, calls.precision, task.difference_steps)
    scale = task.loss_scale
    loss = GivenLoss(checked_loss(task.loss), scale) if callable(task.loss) else NAMED_LOSSES[task.loss](scale)
    function = ResidualFunction(calls, loss, differences, task.scales)
    function.keep(task.start, residuals)
    return function


def _settings_of(task: Task) -> Settings:
    """AUTO takes LM, and leaves it only where the verdict finds what LM cannot follow, such as a kink."""
    wanted = tolerance_for_steps(min(filter(None, task.tolerances[:2]), default=1.0))
    parameters = {TOLERANCE.name: min(max(wanted, _TIGHTEST_TOLERANCE), float(TOLERANCE.default))}
    parameters |= {FIRST_RADIUS.name: task.first_radius} if task.first_radius else {}
    return Settings("AUTO", keeps_to_start=True, parameters={"AUTO": parameters})


def _wants_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):
        return False


class _Solver:
    def __init__(self, task: Task, calls: Calls) -> None:
        self._task, self._calls, self._function = task, calls, _function_of(task, calls)
        self._loose = Tolerances(*(each * (each > _USUAL_TOLERANCE) for each in task.tolerances))
        self._step: Step | None = None
        # The lowest f so far, with its x and its residuals.
        self._best: tuple[float, Vector, Vector] = (math.inf, task.start, task.start)
        function, size = self._function, len(task.start)
        problem = Problem(numbered_names(size), self._value, given_bounds=task.bounds, residuals=function)
        if calls.jacobian:
            problem = replace(problem, gradient=function.gradient)
        try:
            self._run = run = Run(problem, task.start, _settings_of(task))
        except BadStart:
            what = "The cost is" if all_finite(function.residuals(task.start)) else "Residuals are"
            raise UndefinedStart(f"{what} not finite in the initial point.") from None
        self._drop_accidental_scales()
        self._last, self._history = run.state, History(size)
        self._record(run.state)
        calls.limit = task.most_calls or (_MINPACK_CALLS_EACH if task.counts_differences else _CALLS_EACH) * (size + 1)

    def _drop_accidental_scales(self) -> None:
        """A start such as 1e-20, which only keeps off a bound, must not be the unit of steps and probes."""
        run, x = self._run, self._run.start.x
        if (is_tiny := (x != 0) & (np.abs(x) < _NEGLIGIBLE)).any():
            at = self._linearization(x)
            is_idle = column_lengths(at.jacobian) * np.abs(x) < _NEGLIGIBLE * norm(at.residuals)
            run.origin = run.origin._replace(x=np.where(is_tiny & is_idle, 0.0, x))

    def _record(self, state: RunState) -> None:
        """The run's own history has twice the cost, and other counts."""
        cost, iteration = state.point.f / 2, state.iteration
        self._history.append(Row(iteration, iteration, self._calls.count, cost, cost, 0.0), state.point.x)

    def _value(self, x: Vector) -> float:
        if (value := self._function.value(x)) < self._best[0]:
            self._best = value, x, self._function.residuals(x)
        return value

    def result(self) -> FitResult:
        if self._task.verbosity == 2:
            print(f"{'Iteration':>10}{'nfev':>10}{'Cost':>14}{'Reduction':>14}{'Step':>14}{'Optimality':>14}")
        try:
            return self._to_the_end()
        except OutOfCalls as cause:
            return self._out_of_calls(cause)
        except StopIteration:
            message = "The callback stopped the run."
            return self._result_at(self._run.state.point.x, Outcome.STOPPED, message, Status.STOPPED)

    def _to_the_end(self) -> FitResult:
        run, met = self._run, None
        try:
            run.advance(watcher=self._after_iteration)
        except _ToleranceMet as cause:
            met, stepper = cause.met, run.stepper()
            stepper.tools.begin(run.state)
            run.commit(stepper.concluded(run.state, Stop(None, "A tolerance is met.")), stepper)
        outcome, message = run.termination.verdict.outcome, message_of(run)
        if met and outcome != Outcome.MINIMUM:
            names = status.TOLERANCE_NAMES[met]
            outcome, message = Outcome.LIMIT, f"The run ended on {names} before a minimum was shown."
        if outcome in (Outcome.UNBOUNDED, Outcome.ERROR):
            met = Status.FAILED
        # A run that has ended by itself can move no further, so its next step would have the length 0.
        return self._result_at(run.state.point.x, outcome, message, met, otherwise=Status.SMALL_STEP)

    def _out_of_calls(self, cause: OutOfCalls) -> FitResult:
        (value, x, residuals), before, name = self._best, self._run.state.point, self._task.limit_name
        self._function.keep(x, residuals)
        if value < before.f:
            self._step = Step(before.f - value, norm(x - before.x), value, x)
        stage = "while the verdict was probing this point" if cause.is_in_verdict else "before a minimum was shown"
        message = f"The limit of {self._calls.limit:g} calls was reached {stage}. Raise {name}."
        # The run goes on beyond the tolerances, so a limit that would have done for SciPy must not make it a failure.
        return self._result_at(x, Outcome.LIMIT, message, None)

    def _after_iteration(self, notes: object) -> None:
        task, state, before = self._task, self._run.state, self._last
        if state.iteration == before.iteration:
            return
        point, self._last = state.point, state
        self._record(state)
        self._step = step = Step(before.point.f - point.f, norm(point.x - before.point.x), point.f, point.x)
        if task.verbosity == 2:
            slope = math.nan if point.gradient is None else status.optimality(task, point.x, point.gradient / 2)
            figures = "".join(f"{each:14.4e}" for each in (point.f / 2, step.gain / 2, step.length, slope))
            print(f"{state.iteration:10}{self._calls.count:10}{figures}")
        if task.callback and _wants_result(task.callback):
            residuals = self._function.residuals(point.x).copy()
            counts = {"nit": state.iteration, "nfev": self._calls.count}
            task.callback(
                intermediate_result=OptimizeResult(x=point.x.copy(), fun=residuals, cost=point.f / 2, **counts)
            )
        elif task.callback:
            task.callback(point.x.copy())
        if any(self._loose) and not state.termination and step.length:
            slope = self._tested_gradient(self._linearization(point.x)) if self._loose.gradient else math.inf
            if met := status.status_of(self._loose, slope, step):
                raise _ToleranceMet(met)

    def _linearization(self, x: Vector, *, accurately: bool = False) -> Linearization:
        is_given = self._calls.jacobian is not None and not self._run.state.differencing.distrusts_gradient
        return self._function.linearization(x, given=is_given, accurately=accurately)

    def _gradient(self, at: Linearization) -> Vector:
        return np.asarray(at.jacobian.T @ self._function.loss.slopes(at.residuals))

    def _tested_gradient(self, at: Linearization) -> float:
        return status.tested_gradient(self._task, at.x, self._gradient(at), at.jacobian, at.residuals)

    def _result_at(
        self, x: Vector, outcome: Outcome, message: str, code: Status | None, otherwise: Status = Status.OUT_OF_CALLS
    ) -> FitResult:
        """Without a `code`, it is that of the tolerance that is met."""
        task, calls, loss = self._task, self._calls, self._function.loss
        calls.limit = math.inf
        at = self._linearization(x, accurately=outcome == Outcome.MINIMUM)
        if code is None:
            code = status.status_of(task.tolerances, self._tested_gradient(at), self._step) or otherwise
        gradient, jacobian, curvatures = self._gradient(at), at.jacobian, loss.curvatures(at.residuals)
        if np.ndim(curvatures):
            # SciPy's convention, by which jacᵀ·jac estimates the Hessian of the cost.
            jacobian = with_rows_scaled(jacobian, np.sqrt(np.maximum(curvatures, EPSILON)))
        result = FitResult(
            message=message,
            outcome=outcome.value,
            success=code > 0,
            status=int(code),
            x=x.copy(),
            cost=loss.total(at.residuals) / 2,
            fun=at.residuals,
            jac=jacobian,
            grad=gradient,
            optimality=status.optimality(task, x, gradient),
            active_mask=status.active_mask(task, x),
            nit=self._run.state.iteration,
            nfev=calls.count,
            njev=None if task.method == "lm" and not calls.jacobian else self._function.jacobians,
            history=HistoryRows(self._history),
        )
        if task.verbosity:
            print(
                f"{message}\n{result.nfev} calls; the cost went from {self._run.start.f / 2:.4e} to {result.cost:.4e}; "
                f"optimality {result.optimality:.2e}."
            )
        return result
