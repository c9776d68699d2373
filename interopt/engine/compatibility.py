"""Whether a method can take a problem."""

from interopt.engine.settings import Settings
from interopt.errors import UserError
from interopt.methods.base import Handles
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.problems import limits
from interopt.problems.code import Measurement
from interopt.problems.problem import Problem


def check_compatible(settings: Settings, problem: Problem) -> None:
    method = settings.method
    if method.keeps_matrix and problem.size > limits.MATRIX_VARIABLES:
        raise UserError(
            f"{method.name} keeps a matrix, so its limit is {limits.MATRIX_VARIABLES:,} variables, and this "
            f"problem has {problem.size:,}. Use L-BFGS."
        )
    if method.name == "AUTO" and problem.size > limits.MATRIX_VARIABLES:
        _check_without_matrix(problem)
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


def _check_without_matrix(problem: Problem) -> None:
    """Refuse a problem for which AUTO has only a method that keeps a matrix."""
    limit = f"which keeps a matrix, so the limit is {limits.MATRIX_VARIABLES:,} variables"
    if problem.constraints:
        raise UserError(
            f"AUTO needs SQP for constraints, {limit}, and this problem has {problem.size:,}. "
            "Use L-BFGS, which takes bounds as they are, and other constraints by SUMT."
        )
    if isinstance(problem.code, Measurement):
        raise UserError(f"AUTO needs TRUST for measurements, {limit}, and this problem has {problem.size:,}.")
