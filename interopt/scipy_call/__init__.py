"""A call that was written for `scipy.optimize.minimize`: what `interopt.minimize` and `interopt.optimize` share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from interopt.engine.settings import Settings
from interopt.problems.draft import Draft
from interopt.scipy_call.problem import read_problem
from interopt.scipy_call.settings import MethodChoice, choose_method, settings_for
from interopt.scipy_call.warning import ignore


@dataclass(frozen=True)
class MinimizeCall:
    draft: Draft
    settings: Settings
    method: MethodChoice
    prints_result: bool


def read_call(
    fun: Any,
    x0: Any,
    args: Any,
    method: Any,
    jac: Any,
    hess: Any,
    bounds: Any,
    constraints: Any,
    tol: float | None,
    options: Mapping[str, Any] | None,
    hessp: Any,
    *,
    is_interactive: bool = False,
) -> MinimizeCall:
    """The arguments of `interopt.minimize` and `interopt.explore`."""
    draft = read_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    if is_interactive:
        from interopt.scipy_call.residuals import recognized

        draft = recognized(draft)
    options = dict(options or {})
    choice = choose_method(method, draft.problem, options)
    if (callable(hess) or callable(hessp)) and not choice.uses_hessian:
        ignore(f"{'hess' if callable(hess) else 'hessp'}, which {choice.name} does not use")
    prints_result = bool(options.pop("disp", False))
    settings, unused = settings_for(choice, draft.problem, tol, options, is_interactive=is_interactive)
    for key in unused:
        ignore(f"the option {key!r}")
    return MinimizeCall(draft, settings, choice, prints_result)
