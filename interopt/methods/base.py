"""What a method is, and what it may use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from interopt.methods.advice import Advice, Note
from interopt.methods.free_variables import FreeVariables
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.verdict import Verdict
from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.numerics.scales import VariableScales


@dataclass(frozen=True)
class SearchPath:
    """What a method knows about a search beyond its direction, whose whole length is the step to try first."""

    # Stands in for `Tools.at`, for a method that searches on a merit function or along a bent path.
    evaluate: Callable[[Vector], Point] | None = None
    # The slope of that function along the whole direction.
    slope: float | None = None
    # The longest useful step, in lengths of the direction.
    limit: float = math.inf
    # Whether the length of the direction is more than a guess.
    is_scaled: bool = True


class Tools(Protocol):
    """The engine's services. They count calls, honour pauses and open the line-search display."""

    def value_of(self, parameter: Parameter) -> Any:
        """As `SET` left it."""

    @property
    def first_value(self) -> float:
        """The objective at the priming guess."""

    @property
    def verdict_can_polish(self) -> bool:
        """Whether the first verdict is still to come, and will measure the whole Hessian from exact gradients."""

    @property
    def is_measured(self) -> bool:
        """Whether a person measures f, and so cannot take tiny steps."""

    @property
    def is_fit(self) -> bool:
        """Whether f is a sum of squared residuals, with no penalty added."""

    @property
    def has_hessian(self) -> bool:
        """Whether the user wrote one, and so wants it used."""

    @property
    def free_variables(self) -> FreeVariables:
        """A method sees only the variables that are not fixed."""

    @property
    def bounds(self) -> Bounds: ...

    @property
    def equality(self) -> Mask:
        """Which of a point's constraints are equalities, if the method is to treat them; else empty."""

    @property
    def has_exact_gradient(self) -> bool: ...

    @property
    def scales(self) -> VariableScales:
        """Gives a unit for each variable at an x."""

    def at(self, x: Vector) -> Point: ...

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        """Points that do not depend on each other, so that they can be evaluated side by side."""

    def constraints(self, x: Vector) -> Vector:
        """Without a call of f."""

    def completed(self, x: Vector, constraints: Vector) -> Point:
        """As `at`, for a method that treats constraints itself and has evaluated them already."""

    def feasible_near(self, x: Vector) -> Vector | None:
        """A point strictly inside the inequalities, found without a call of f."""

    def random(self, point: Point, salt: float = 0.0) -> np.random.Generator:
        """Decided by SEED and the arguments alone, so that no state has to hold a generator."""

    def penalty_gap(self, point: Point) -> float:
        """How far the penalty keeps f from the constrained minimum, by duality; 0 if R plays no part."""

    def weaken_penalty(self, factor: float, point: Point) -> Point:
        """Multiply R by the factor from now on, and return the point as it is then valued."""

    def likely_start(self) -> Vector | None:
        """For a fit, the start that the data suggest."""

    def linearized(self, point: Point) -> tuple[Matrix, Vector]:
        """For a fit, a small R and r such that |R·move + r|² and the sum of squares differ by a constant."""

    def with_gradient(self, point: Point) -> Point: ...

    def hessian(self, point: Point) -> Matrix: ...

    def search(self, point: Point, direction: Vector, path: SearchPath | None = None) -> Point:
        """The point that the line search picks; `point` itself if it finds nothing lower.

        The direction may have any length, and is turned round if it points uphill.
        """

    def call_plugin(self, name: str, *arguments: object) -> object: ...

    def note(self, note: Note) -> None:
        """Tell the user something, once the iteration is complete."""


@dataclass(frozen=True, eq=False)
class State:
    """All that a method remembers: numbers and arrays, none of which is ever changed in place."""

    point: Point


class Progress(Enum):
    MOVED = auto()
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
    # If so, the point given to `start` and `step` has its gradient.
    uses_gradient: ClassVar[bool] = False
    uses_line_search: ClassVar[bool] = True
    usual_line_search: ClassVar[str] = "QUADFT"
    has_memory: ClassVar[bool] = True
    handles: ClassVar[Handles] = Handles.NOTHING
    # A method with a convergence test of its own reports SETTLED, and the tests of 1976 stand back.
    has_own_test: ClassVar[bool] = False
    keeps_matrix: ClassVar[bool] = False
    # Whether its state holds other points, whose values a changed penalty would leave out of date.
    keeps_points: ClassVar[bool] = False
    needs_fit: ClassVar[bool] = False
    # Stands in for the verdict's advice to SOLVE, where that is what has just run.
    last_advice: ClassVar[Advice | None] = None
    # The function that the problem's Python file must define.
    plugin: ClassVar[str | None] = None

    def start(self, point: Point, tools: Tools) -> S:
        raise NotImplementedError

    def step(self, state: S, tools: Tools) -> S:
        raise NotImplementedError

    def progress(self, before: S, after: S) -> Progress:
        return Progress.MOVED if after.point.f < before.point.f else Progress.FAILED

    def needs_gradient(self, state: S) -> bool:
        return self.uses_gradient

    def starts_with_gradient(self, tools: Tools) -> bool:
        return self.uses_gradient

    def inverse_hessian_factor(self, state: S) -> Matrix | None:
        """Columns that the method believes conjugate and of curvature 1. They guide differences and probes."""
        return None

    def measures(self, state: S) -> dict[str, float]:
        """The method's own figures, by the names under which they are shown."""
        return {}

    def account(self, state: S) -> str:
        """What the method chose to do, if it makes choices."""
        return ""

    def resume(self, state: S, verdict: Verdict, tools: Tools) -> S | None:
        """A state to go on from, given the verdict on the point where the method ended."""
        return None


class Memoryless(Method[State]):
    has_memory = False

    def start(self, point: Point, tools: Tools) -> State:
        return State(point)
