"""One call of the user's Python code, and what comes of it."""

from dataclasses import dataclass

from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems.coercion import as_array, as_number
from interopt.problems.constraint import UserFunction
from interopt.problems.problem import Problem
from interopt.problems.usercode import describe_exception, means_undefined

OBJECTIVE = "f"


@dataclass(frozen=True)
class Failure:
    """Why a call gave no value, which makes its point undefined."""

    cause: str
    # The last lines of a program's error output.
    output: tuple[str, ...] = ()
    # The seconds after which the program was stopped, if that is the cause.
    timeout: float | None = None
    # Set if the cause lies outside the point, as with a signal or a full disk. Such a failure is never reused.
    is_transient: bool = False

    @property
    def quotation(self) -> str:
        """A sentence, with its leading blank, that quotes the error output; empty if there is none."""
        return f" It said: “{' | '.join(self.output)}”." if self.output else ""


# A number for f, an array for any other function, or the reason why there is neither.
Answer = float | Vector | Failure


def functions_of(problem: Problem) -> dict[str, UserFunction | None]:
    """The problem's functions, under the names that messages, workers and job files use."""
    functions = {OBJECTIVE: problem.objective, "grad": problem.gradient, "hess": problem.hessian}
    for each in problem.constraints:
        functions |= {each.label: each.function, jacobian_name(each.label): each.jacobian}
    return functions


def jacobian_name(label: str) -> str:
    return f"The jac of {label}"


def answer_of(name: str, function: UserFunction, x: Vector) -> Answer:
    try:
        returned = function(x.copy())
    except FunctionError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{name} raised {describe_exception(error)}"
        if means_undefined(error):
            return Failure(cause)
        raise FunctionError(f"{cause}.") from error
    return as_number(returned, name) if name == OBJECTIVE else as_array(returned, name).ravel()
