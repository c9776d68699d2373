"""What a method is: `start` and `step` on an immutable state, and what it declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, ClassVar, Generic, TypeVar

from interopt.methods.advice import Advice
from interopt.methods.beliefs import Outlook, Shape, Trials, quadratic_model
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.methods.verdict import Verdict
from interopt.numerics.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class State:
    """All that a method remembers: numbers and arrays, none of which is ever changed in place."""

    point: Point

    @property
    def sparse_numbers(self) -> int:
        """How many it holds beyond a few vectors or a square matrix. They limit the depth of UNDO."""
        return 0


class Progress(Enum):
    """What an iteration achieved, which decides whether the run goes on."""

    MOVED = auto()
    # The run restarts the method or ends, as INITIAL FAIL says.
    FAILED = auto()
    # f may be no lower, but the method has learnt something, so no test of f applies.
    WORKING = auto()
    # The method's own test of convergence is met.
    SETTLED = auto()


class Handles(IntEnum):
    """The constraints that a method treats by itself. For the others it runs on the penalty."""

    NOTHING = auto()
    BOUNDS = auto()
    # It refuses equalities.
    INEQUALITIES = auto()
    EVERYTHING = auto()


S = TypeVar("S", bound=State)


class Method(Generic[S]):
    """A subclass's docstring is its entry in `HELP` and in the manual."""

    name: ClassVar[str]
    summary: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    # The services of `methods.tools` that it gets from `tools.use`.
    needs: ClassVar[tuple[type, ...]] = ()
    # If so, the point given to `start` and `step` has its gradient.
    uses_gradient: ClassVar[bool] = False
    # If so, every iteration calls `tools.search` at least once.
    uses_line_search: ClassVar[bool] = True
    usual_line_search: ClassVar[str] = "QUADFT"
    # Whether a restart would make it forget anything.
    has_memory: ClassVar[bool] = True
    handles: ClassVar[Handles] = Handles.NOTHING
    # A method with a convergence test of its own reports SETTLED, and the scale-dependent tests of E$PAR are left out.
    has_own_test: ClassVar[bool] = False
    # Whether its state grows with n², which limits the number of variables.
    keeps_matrix: ClassVar[bool] = False
    # Whether its state holds other points, whose values a changed penalty would leave out of date.
    keeps_points: ClassVar[bool] = False
    needs_fit: ClassVar[bool] = False
    # Stands in for the verdict's advice to SOLVE, where that is what has just run.
    last_advice: ClassVar[Advice | None] = None
    # The function that the problem's Python file must define.
    plugin: ClassVar[str | None] = None

    def start(self, point: Point, tools: Tools) -> S:
        """The state before the first iteration, and after each restart."""
        raise NotImplementedError

    def step(self, state: S, tools: Tools) -> S:
        """The state after one iteration."""
        raise NotImplementedError

    def progress(self, before: S, after: S) -> Progress:
        return Progress.MOVED if after.point.f < before.point.f else Progress.FAILED

    def needs_gradient(self, state: S) -> bool:
        return self.uses_gradient

    def starts_with_gradient(self, tools: Tools) -> bool:
        return self.uses_gradient

    def inverse_hessian_factor(self, state: S) -> Matrix | None:
        """F such that F·Fᵀ is the method's estimate of the inverse Hessian. It guides differences and probes."""
        return None

    def multipliers(self, state: S, tools: Tools) -> tuple[Vector, Vector] | None:
        """Its own estimates, for each constraint and for each variable's bounds. The verdict checks them."""
        return None

    def acting(self, state: S) -> "tuple[Method[Any], State]":
        """The method that really takes the steps, with its state. Only AUTO names another."""
        return self, state

    def diagnostics(self, state: S) -> dict[str, float]:
        """The method's own figures, by the names under which ITERATION shows them."""
        return {}

    def geometry(self, state: S, tools: Tools) -> list[Shape]:
        """What the method believes now, for the map to draw. It may evaluate nothing."""
        factor = self.inverse_hessian_factor(state)
        return [] if factor is None or state.point.gradient is None else quadratic_model(state.point, factor)

    def explain(self, before: S, after: S, trials: Trials, tools: Tools) -> list[str]:
        """The method's own part of WHY: a sentence or two on the step between the states. It may evaluate nothing."""
        return []

    def outlook(self, state: S, tools: Tools) -> Outlook | None:
        """What the method's models say about going on, if it has any. It may evaluate nothing."""
        return None

    def has_fitted_point(self, state: S) -> bool:
        """Whether its point was chosen by a fit through noise, so that a lower call must not replace it."""
        return False

    def account(self, state: S) -> str:
        """What the method chose to do, if it makes choices."""
        return ""

    def verdict(self, state: S, judge: Callable[[], Verdict], tools: Tools) -> Verdict:
        """The verdict where the method has ended. `judge` probes f for one, which a method with models may spare."""
        return judge()

    def resume(self, state: S, verdict: Verdict, tools: Tools) -> S | None:
        """A state to go on from, given the verdict on the point where the method ended."""
        return None


class Memoryless(Method[State]):
    """A method whose state is the point alone."""

    has_memory = False

    def start(self, point: Point, tools: Tools) -> State:
        return State(point)
