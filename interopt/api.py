"""The Python API: `minimize`, `explore` and `replay`."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from interopt.engine.run import Run
from interopt.engine.start import BadStart, contradiction_in_bounds
from interopt.engine.studies.solving import iteration_budget
from interopt.problems.draft import Draft
from interopt.problems.problem import Problem
from interopt.problems.usercode import on_user_thread
from interopt.result import Result, failed_start, result_of
from interopt.scipy_call import MinimizeCall, read_call
from interopt.scipy_call.custom_method import custom_method
from interopt.scipy_call.hessian import GivenHessian
from interopt.scipy_call.running import Callback, closed, show, solve


@custom_method
def minimize(
    fun: Callable[..., Any] | str,
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Callable[..., Any] | str | bool | None = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    hessp: Callable[..., Any] | None = None,
) -> Result:
    """Minimize a function, and judge the point that is reached. It takes what SciPy's `minimize` takes.

    `interopt.optimize.minimize` also has SciPy's order of arguments, its results and its exceptions.

    Args:
        fun: `fun(x, *args)`, or a formula, whose variables are in natural order.
        x0: The start. It is moved into the bounds.
        args: Passed on to `fun`, `jac` and `hess`.
        method: One of ours, or one of SciPy's, which stands for our nearest. None means AUTO. "SUMT" is D-F-P
            with the first R chosen too.
        jac: `jac(x, *args)`, or True if `fun` returns the value and the gradient. Otherwise differences.
        hess: `hess(x, *args)`: an array, a sparse matrix or a `LinearOperator`. AUTO drops one that raises.
        bounds: `(low, high)` pairs with None for no bound, or a `Bounds`.
        constraints: Dicts, `LinearConstraint`s or `NonlinearConstraint`s; or text such as "x1 + x2 <= 1".
        tol: The share of f that may be left to gain. The verdict is no laxer for it.
        callback: `callback(xk)` or `callback(intermediate_result)`, after each iteration. Raising
            `StopIteration` ends the run with the outcome "stopped".
        options: `maxiter`, `maxfev`, `disp`, and `penalty`, and the names of CONDITION, INITIAL and SET. Any other is
            ignored with a warning. `maxfev` is the budget: the most calls of `fun` and the constraints.
        hessp: `hessp(x, p, *args)`, the Hessian times p, in place of `hess`.

    Returns:
        A `Result`. A `fun` that raises, or is undefined at the start, gives the outcome "error".

    Raises:
        ValueError: If an argument is not understood.
    """
    call = read_call(fun, x0, args, method, jac, hess, bounds, constraints, tol, options, hessp)
    return _solved(call, callback)


def _solved(call: MinimizeCall, callback: Callable[..., Any] | None) -> Result:
    try:
        run = Run(_with_sound_bounds(call.draft), call.draft.start, call.settings)
    except BadStart as error:
        return _recognizable(failed_start(call.draft.start, error))
    with suppress(StopIteration):
        solve(run, call.method, None if callback is None else Callback(callback, run, call.method))
    result = _finished(run, call)
    if isinstance(given := run.problem.hessian, GivenHessian):
        result["nhev"] = given.calls
    return _recognizable(result)


def _with_sound_bounds(draft: Draft) -> Problem:
    if cause := contradiction_in_bounds(draft.problem):
        raise BadStart(cause)
    return draft.problem


def _finished(run: Run, call: MinimizeCall) -> Result:
    result = closed(run, call.method, prefers_best=True)
    if call.prints_result:
        show(result)
    return result


def _recognizable(result: Result) -> Result:
    """The result as an `OptimizeResult` too, if the program has imported that class and so may ask for it."""
    if "scipy.optimize" not in sys.modules:
        return result
    from interopt.scipy_call.scipy_result import SciPyResult

    return SciPyResult(result)


def explore(
    fun: Callable[..., Any] | str,
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Callable[..., Any] | str | bool | None = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    hessp: Callable[..., Any] | None = None,
) -> Result:
    """Open the problem in the terminal application, and return the best run when the user leaves.

    The arguments are those of `minimize`. If `fun` returns an array, those are the residuals of a fit. Without a
    terminal, the dialogue goes line by line. A notebook has neither, so there the problem is solved at once.
    """
    from interopt.frontends import converse, new_session
    from interopt.notebook import NO_SCREEN, is_in_notebook
    from interopt.session.reports.runs import ranked

    call = read_call(fun, x0, args, method, jac, hess, bounds, constraints, tol, options, hessp, is_interactive=True)
    if is_in_notebook():
        print(NO_SCREEN)
        iterations = call.settings.max_iterations or iteration_budget(call.draft.problem.size, call.method.name)
        return _solved(replace(call, settings=replace(call.settings, max_iterations=iterations)), callback)
    session = new_session(plain=False)
    session.adopt(call.draft, call.settings)
    if callback is not None:
        session.after_iteration = lambda run: on_user_thread(Callback(callback, run, call.method), [])
    converse(session)
    try:
        return _finished(ranked(session.job.runs or session.job.all_runs())[0], call)
    except BadStart as error:
        return failed_start(call.draft.start, error)


def replay(path: str | os.PathLike[str]) -> list[Result]:
    """Play a script without a screen, and return a result for each of its runs.

    Raises:
        ValueError: If the script cannot be read or a line of it is refused, with the line and the cause.
        AssertionError: If an EXPECT fails.
    """
    from interopt.render.figures import MatplotlibFigures
    from interopt.session.dialogue.dialogue import ScriptRefused
    from interopt.session.dialogue.port import SilentPort
    from interopt.session.session import Session

    session = Session(SilentPort(), is_strict=True)
    session.port.figures = MatplotlibFigures()
    try:
        session.open(os.fspath(path), as_script=True)
        session.converse()
    except ScriptRefused as refusal:
        raise refusal.error from None
    else:
        if session.failed_checks:
            raise AssertionError("\n".join(session.failed_checks))
        return [result_of(run) for run in (session.job.all_runs() if session.job.draft.objective else [])]
    finally:
        session.close()
