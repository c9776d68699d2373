"""One call of the user's Python code, and what comes of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems.coercion import as_array, as_number, as_packed_matrix
from interopt.problems.constraint import UserFunction
from interopt.problems.problem import Problem
from interopt.problems.usercode import describe_exception, means_undefined

OBJECTIVE = "f"
# The name of a simulator's call.
OUTPUTS = "outputs"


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
    # Where a simulator made the call.
    folder: str = ""

    @property
    def quotation(self) -> str:
        """Sentences, with a leading blank, that quote the error output and name the folder; empty with neither."""
        said = f" It said: “{' | '.join(self.output)}”." if self.output else ""
        return f"{said} Its files are in {self.folder}" if self.folder else said


@dataclass(frozen=True)
class Outputs:
    """What one call of a simulator gave, and the folder in which a program made it."""

    values: Mapping[str, float]
    folder: str = ""


# A number for f, an array for any other function, a simulator's outputs, or the reason why there is none of them.
Answer = float | Vector | Outputs | Failure


def functions_of(problem: Problem) -> dict[str, UserFunction | None]:
    """The problem's functions, under the names that messages, workers and job files use."""
    functions = {OBJECTIVE: problem.objective, "grad": problem.gradient, "hess": problem.hessian}
    for each in problem.constraints:
        functions |= {each.label: each.function, jacobian_name(each.label): each.jacobian}
    return functions | packed_functions_of(problem)


def packed_functions_of(problem: Problem) -> dict[str, UserFunction]:
    """Those that return matrices, in a form that keeps a sparse one sparse. A constraint's hess has weights after x."""
    functions: dict[str, UserFunction] = {}
    if problem.hessian:
        functions[packed_name("hess")] = partial(_packed, "hess", problem.hessian)
    for each in problem.constraints:
        if each.jacobian:
            name = jacobian_name(each.label)
            functions[packed_name(name)] = partial(_packed, name, each.jacobian)
        if each.given_hessian:
            name = hessian_name(each.label)
            functions[packed_name(name)] = partial(_packed_with_weights, name, each.given_hessian)
    return functions


def _packed(name: str, function: UserFunction, x: Vector) -> Vector:
    return as_packed_matrix(function(x), name, len(x))


def _packed_with_weights(name: str, function: Callable[[Vector, Vector], object], both: Vector) -> Vector:
    """`both` is x, the weights, and the length of x."""
    size = int(both[-1])
    return as_packed_matrix(function(both[:size], both[size:-1]), name, size)


def packed_name(name: str) -> str:
    return f"{name} (as a matrix)"


def hessian_name(label: str) -> str:
    return f"The hess of {label}"


def jacobian_name(label: str) -> str:
    return f"The jac of {label}"


def answer_of(name: str, function: UserFunction, x: Vector) -> Answer:
    returned = guarded(name, function, x.copy())
    if isinstance(returned, Failure):
        return returned
    return as_number(returned, name) if name == OBJECTIVE else as_array(returned, name).ravel()


def guarded(name: str, function: Callable[..., object], *arguments: object) -> object:
    """What the function returns, or a `Failure` if its exception means that it has no value there."""
    try:
        return function(*arguments)
    except FunctionError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{name} raised {describe_exception(error)}"
        if means_undefined(error):
            return Failure(cause)
        raise FunctionError(f"{cause}.") from error
