"""`minimize`, with SciPy's signature, results, status codes and exceptions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from interopt.engine.run import Run
from interopt.engine.start import BadStart
from interopt.errors import FunctionError, listing, shorten
from interopt.methods.advice import Note
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.optimize.minimization import arguments, ending
from interopt.optimize.minimization.conventions import Convention
from interopt.optimize.minimization.fields import method_fields, trust_constr_fields
from interopt.optimize.minimization.functions import Functions
from interopt.optimize.minimization.options import Options, read_options
from interopt.optimize.minimization.starting import prepare
from interopt.result import failed_start
from interopt.scipy_call.custom_method import custom_method
from interopt.scipy_call.problem import read_problem
from interopt.scipy_call.raising import BadValue, with_exceptions
from interopt.scipy_call.running import Callback, closed, progress_of, show, solve
from interopt.scipy_call.scipy_result import SciPyResult
from interopt.scipy_call.settings import MethodChoice, choose_method, settings_for
from interopt.scipy_call.warning import warn


@custom_method
def minimize(
    fun: Callable[..., Any] | str,
    x0: ArrayLike,
    args: Any = (),
    method: str | Callable[..., Any] | None = None,
    jac: Callable[..., Any] | str | bool | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> SciPyResult:
    """Minimize a function of several variables. The arguments are those of `scipy.optimize.minimize`.

    One of SciPy's methods stands for our nearest, and decides the options, fields and status codes. With no method,
    or with one of ours, they are those of the method that SciPy would pick.

    Returns:
        An `OptimizeResult`, which also has the verdict's `outcome`, and `history`.

    Raises:
        ValueError: If an argument, or what a function returns, is unusable.
        Exception: Whatever one of the caller's functions raises.
    """
    if callable(method):
        return _by_callable(method, fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback, options)
    if not (callable(fun) or isinstance(fun, str)):
        raise BadValue(f"fun must be a function or a formula, not {shorten(repr(fun))}.")
    named = arguments.named_convention(method)
    if not isinstance(fun, str):
        fun, jac, hess, hessp = arguments.usable_functions(named, fun, jac, hess, hessp)
    draft = read_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    problem = draft.problem
    arguments.check_bounds(problem)
    convention = named or arguments.default_convention(problem)
    chosen = read_options(options or {}, tol, convention, draft.start)
    choice = choose_method(method, problem, chosen.ours)
    choice = arguments.suited(choice, named, problem) if named else choice
    settings, unknown = settings_for(choice, problem, chosen.tol, chosen.ours)
    if unknown:
        warn(f"Unknown solver options: {listing(map(str, unknown))}", OptimizeWarning)
    functions = Functions(problem, needs_hessian=choice.name != "AUTO")
    start = draft.start if chosen.simplex is None else chosen.simplex[0]

    def work() -> SciPyResult:
        try:
            run = Run(functions.problem, start, settings)
        except BadStart as error:
            return _undefined(problem.bounds.clip(start), error, convention)
        prepare(run, chosen, is_central=jac == "3-point")
        return _Call(run, choice, convention, chosen, functions, callback).result()

    result = with_exceptions(work)
    if chosen.prints_result:
        show(result)
    return result


def _by_callable(
    method: Callable[..., Any],
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    tol: float | None,
    callback: Any,
    options: Mapping[str, Any] | None,
) -> SciPyResult:
    """The caller's own method gets the arguments as they are, but for x0, `args` and `jac`."""
    start = np.atleast_1d(np.asarray(x0))
    if start.ndim != 1:
        raise BadValue(f"x0 must only have one dimension, but has the shape {start.shape}.")
    if jac is True:
        fun, jac = arguments.taken_apart(fun)
    result: SciPyResult = method(
        fun,
        start.astype(float) if start.dtype.kind in "iu" else start,
        args=args if isinstance(args, tuple) else (args,),
        jac=jac if callable(jac) else None,
        hess=hess,
        hessp=hessp,
        bounds=bounds,
        constraints=constraints,
        callback=callback,
        **({} if tol is None else {"tol": tol}) | dict(options or {}),
    )
    return result


def _undefined(start: Vector, error: BadStart, convention: Convention) -> SciPyResult:
    if isinstance(error.__cause__, FunctionError):
        raise BadValue(str(error.__cause__)) from None
    result = SciPyResult(failed_start(start, error), status=convention.statuses.undefined)
    del result["jac"]
    return result


class _Call:
    """A run under the conventions of one of SciPy's methods."""

    def __init__(
        self,
        run: Run,
        choice: MethodChoice,
        convention: Convention,
        options: Options,
        functions: Functions,
        callback: Callable[..., Any] | None,
    ) -> None:
        self._run, self._choice, self._convention, self._options = run, choice, convention, options
        self._functions, self._iterates = functions, [run.start.x.copy()]
        self._callback = None if callback is None else Callback(callback, run, choice)

    def result(self) -> SciPyResult:
        run, convention, options = self._run, self._convention, self._options
        watcher = self._watch if self._callback or options.returns_all else None
        try:
            if options.allows_no_iteration:
                ending.end_at_start(run)
            else:
                solve(run, self._choice, watcher)
            if (verdict := run.termination.verdict).outcome == Outcome.ERROR:
                raise BadValue(verdict.reason)
            ending.complete(run, convention, options, watcher)
        except StopIteration:
            run.state = run.state._replace(termination=None)
            ending.complete(run, convention, options, None)
        except FunctionError as error:
            raise BadValue(str(error)) from None
        return self._described()

    def _watch(self, notes: list[Note]) -> None:
        state = self._run.state
        if self._options.returns_all and state.iteration >= len(self._iterates):
            self._iterates.append(state.point.x.copy())
        if self._callback:
            self._callback(notes, self._progress)

    def _progress(self, run: Run) -> SciPyResult:
        progress = SciPyResult(progress_of(run))
        if self._convention.has_field("optimality"):
            counts = {"njev": run.state.counts.gradients, "nhev": self._functions.hessian_calls}
            progress.update(trust_constr_fields(run, self._functions), **counts)
        return progress

    def _described(self) -> SciPyResult:
        run, found = self._run, ending.ending_of(self._run, self._convention, self._options)
        result = SciPyResult(closed(run, self._choice, prefers_best=False), status=found.status, success=found.success)
        for name in ("jac", "hess_inv", "multipliers"):
            result.pop(name, None)
        result.update(method_fields(run, self._convention, self._functions), nhev=self._functions.hessian_calls)
        result.update(fun=np.float64(result.fun), message=f"{found.reason} {result.message}".strip())
        if self._options.returns_all:
            result["allvecs"] = [*self._iterates[: run.state.iteration], result.x.copy()]
        return result
