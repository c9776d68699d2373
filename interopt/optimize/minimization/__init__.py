"""`minimize`, with SciPy's signature, results, status codes and exceptions."""

from collections.abc import Callable, Mapping
from typing import Any, cast

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from interopt.engine.start import BadStart
from interopt.errors import listing
from interopt.optimize.minimization import arguments
from interopt.optimize.minimization.call import Call
from interopt.optimize.minimization.functions import Functions
from interopt.optimize.minimization.options import read_options
from interopt.optimize.minimization.own_method import by_own_method
from interopt.optimize.minimization.starting import started, undefined_result
from interopt.scipy_call.custom_method import custom_method
from interopt.scipy_call.problem import read_problem
from interopt.scipy_call.raising import with_exceptions
from interopt.scipy_call.running import show
from interopt.scipy_call.scipy_result import SciPyResult
from interopt.scipy_call.settings import choose_method, settings_for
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
    arguments.check_start(x0)
    if callable(method):
        given = {"hess": hess, "hessp": hessp, "bounds": bounds, "constraints": constraints, "callback": callback}
        keywords = given | ({} if tol is None else {"tol": tol}) | dict(options or {})
        return cast(SciPyResult, by_own_method(method, fun, x0, args, jac, keywords))
    named = arguments.named_convention(method)
    if not isinstance(fun, str):
        fun, jac, hess, hessp = arguments.usable_functions(named, fun, jac, hess, hessp)
    draft = read_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    problem, has_bounds = draft.problem, bounds is not None or draft.problem.bounds.exist
    arguments.check_bounds(problem)
    convention = named or arguments.default_convention(problem, has_bounds)
    chosen = read_options(options or {}, tol, convention, draft.start)
    choice = arguments.stand_in(named, problem) if named else choose_method(method, problem, chosen.ours)
    settings, unknown = settings_for(choice, problem, chosen.tol, chosen.ours)
    if unknown:
        warn(f"Unknown solver options: {listing(map(str, unknown))}", OptimizeWarning)
    functions = Functions(problem, has_bounds=has_bounds, needs_hessian=named is not None or choice.name != "AUTO")

    def work() -> SciPyResult:
        try:
            run = started(functions, draft.start, settings, convention, chosen, is_central=jac == "3-point")
        except BadStart as error:
            return undefined_result(functions, draft.start, convention, error)
        return Call(run, choice, convention, chosen, functions, callback).result()

    result = with_exceptions(work)
    if chosen.prints_result:
        show(result)
    return result
