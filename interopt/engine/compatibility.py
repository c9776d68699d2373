"""Whether a method can take a problem."""

from interopt.engine.derivatives.lagrangian import has_first_derivatives
from interopt.engine.settings import ANALYTIC, Settings
from interopt.errors import UserError
from interopt.methods.base import Handles
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.tools import Lagrangian
from interopt.problems import limits
from interopt.problems.code import Measurement
from interopt.problems.problem import Problem, check_dense_jacobian


def check_compatible(settings: Settings, problem: Problem) -> None:
    method = settings.method
    is_exact = has_first_derivatives(problem) and settings.gradient_for(problem) == ANALYTIC
    if method.keeps_matrix and problem.size > limits.MATRIX_VARIABLES:
        other = "INTERIOR" if problem.constraints and is_exact else "L-BFGS"
        # Only the dialogue can state such a model, so here a command may be named.
        remedy = f"Type SOLVE, or CONDITION {other}" if problem.is_indexed else f"Use {other}"
        raise UserError(
            f"{method.name} keeps a matrix, so its limit is {limits.MATRIX_VARIABLES:,} variables, and this "
            f"problem has {problem.size:,}. {remedy}."
        )
    if Lagrangian not in method.needs or not is_exact:
        check_dense_jacobian(problem, method.name + " with differences" * (Lagrangian in method.needs))
    if Lagrangian in method.needs and problem.size > limits.MATRIX_VARIABLES:
        _check_without_matrix(method.name, problem, is_exact=is_exact)
    for user in (method, LINE_SEARCHES[settings.line_search_name]):
        if user.plugin and user.plugin not in problem.plugins:
            raise UserError(f"{user.name} needs a function {user.plugin} in the problem's Python file.")
    if method.handles is Handles.INEQUALITIES and problem.has_equalities:
        raise UserError(f"{method.name} cannot take equality constraints. SQP can, and AUTO picks it.")
    if method.needs_fit and problem.fit is None:
        raise UserError(
            f"{method.name} needs residuals, which DATA and FIT give it. For this problem use BFGS or SOLVE."
        )
    if method.needs_fit and problem.constraints:
        raise UserError(f"{method.name} takes bounds, but no other constraints. SQP can, and AUTO picks it.")
    for name, value in settings.method_parameters.items():
        if (count := str(value).count(",") + 1) not in (1, problem.size):
            raise UserError(f"{name} has {count} values for {problem.size} variables. Give it anew.")


def _check_without_matrix(name: str, problem: Problem, *, is_exact: bool) -> None:
    """Refuse a problem for which there is only a way that keeps a matrix."""
    limit = f"which keeps a matrix, so the limit is {limits.MATRIX_VARIABLES:,} variables"
    if problem.constraints and not is_exact:
        raise UserError(
            f"{name} needs the gradient and every constraint's Jacobian beyond {limits.MATRIX_VARIABLES:,} variables, "
            f"and this problem has {problem.size:,}. Give them, or use L-BFGS, which takes bounds as they are, and "
            "other constraints by SUMT."
        )
    if name != "INTERIOR" and isinstance(problem.code, Measurement):
        raise UserError(f"AUTO needs TRUST for measurements, {limit}, and this problem has {problem.size:,}.")
