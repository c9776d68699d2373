"""What a method may use: a small core, and the services that it lists in `Method.needs`.

A method sees only the variables that are not fixed, and f with the penalty if there is one. Every call is counted,
and may raise `Paused`.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from interopt.methods.advice import Note
from interopt.methods.free_variables import FreeVariables
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.numerics.entries import Entries
from interopt.numerics.scales import VariableScales

if TYPE_CHECKING:
    from interopt.numerics.kkt import KKTSystem

Service = TypeVar("Service")


class SearchPath(NamedTuple):
    """What a method knows about a search beyond its direction, whose whole length is the step to try first."""

    # Stands in for `Tools.at`, for a method that searches on a merit function or along a curved path.
    evaluate: Callable[[Vector], Point] | None = None
    # The slope of that function along the whole direction.
    slope: float | None = None
    # The longest useful step, in lengths of the direction.
    limit: float = math.inf
    # Whether the length of the direction is more than a guess.
    is_scaled: bool = True
    # The bounds along which `evaluate` bends the path.
    bounds: Bounds | None = None


class Tools(Protocol):
    """The core, which every method has."""

    @property
    def bounds(self) -> Bounds: ...

    @property
    def scales(self) -> VariableScales:
        """`scales(x)` is the typical size of each variable near x."""

    def value_of(self, parameter: Parameter) -> Any:
        """The value that `SET` gave it, or its default. A list with a number for each variable comes as an array."""

    def at(self, x: Vector) -> Point:
        """The point at x. Its f is infinity outside the bounds, and wherever f is undefined."""

    def at_each(self, xs: Sequence[Vector]) -> list[Point]:
        """Points that do not depend on each other, so that workers can evaluate them side by side."""

    def with_gradient(self, point: Point) -> Point:
        """The point with its gradient, exact or by differences. It costs nothing if the point has one."""

    def search(self, point: Point, direction: Vector, path: SearchPath | None = None) -> Point:
        """The point that the line search or the user picks; `point` itself if nothing is lower.

        The direction may have any length, and is reversed if it points uphill.
        """

    def random(self, point: Point, salt: float = 0.0) -> "np.random.Generator":
        """A generator that is decided by SEED and the arguments alone, so that no state has to hold one."""

    def note(self, note: Note) -> None:
        """Tell the user something, once the iteration is complete."""

    def use(self, service: type[Service]) -> Service:
        """One of the services below. The method must list it in `needs`."""


class Traits(Protocol):
    """Facts about the run, for choosing a method or judging convergence."""

    @property
    def first_value(self) -> float:
        """The objective at the priming guess."""

    @property
    def has_exact_gradient(self) -> bool: ...

    @property
    def has_hessian(self) -> bool:
        """Whether the user wrote one, and so wants it used."""

    @property
    def is_smooth_formula(self) -> bool:
        """Whether f and the constraints have exact second derivatives, which may be used, and no kinks."""

    @property
    def is_fit(self) -> bool:
        """Whether f is a sum of squared residuals, with no penalty added."""

    @property
    def keeps_to_start(self) -> bool:
        """Whether a fit may not start again elsewhere, as in MULTISTART."""

    @property
    def is_measured(self) -> bool:
        """Whether a person measures f, and so cannot take tiny steps."""

    @property
    def is_maximized(self) -> bool:
        """Whether the user's objective is -f. Only words depend on it."""

    @property
    def is_black_box(self) -> bool:
        """Whether f gives nothing but values, and the user has not chosen a step for its differences."""

    @property
    def is_costly(self) -> bool:
        """Whether f is a program, a simulator or a measurement, or has a budget."""

    @property
    def calls_left(self) -> float:
        """Of the budget; infinity without one."""

    @property
    def calls_made(self) -> int:
        """Of the run so far, as a budget counts them."""

    @property
    def verdict_can_polish(self) -> bool:
        """Whether the first verdict is still to come, and will measure the whole Hessian from exact gradients."""


class Constraints(Protocol):
    """For a method that treats constraints itself. Each value is wanted at 0 or above, or for an equality at 0."""

    @property
    def equality(self) -> Mask: ...

    def values(self, x: Vector) -> Vector:
        """The constraints at x, without a call of f."""

    def complete(self, x: Vector, values: Vector) -> Point:
        """As `Tools.at`, where the constraints have been evaluated already."""

    def hessian(self, x: Vector, multipliers: Vector) -> Matrix:
        """Of the Lagrangian f - multipliers·c. Only for `Traits.is_smooth_formula`."""

    def interior_point(self, x: Vector) -> Vector | None:
        """A point near x and strictly inside the inequalities, found without a call of f."""


class Calls(Protocol):
    """For a method that wastes no call. The points have no penalty, and a failed one has an f of infinity."""

    def known(self) -> list[Point]:
        """The run's latest calls, but none that was undone or made for a picture: a replay would not have those."""

    def rounding(self, x: Vector, called: Matrix) -> tuple[Vector, Vector] | None:
        """For a simulator: the errors of f and each constraint at x, from its digits; and the spacing of its inputs."""

    def measured_at(self) -> list[Vector]:
        """Where a person has measured f, in the order given."""

    def measured(self, count: int) -> list[Point]:
        """The points of the first so many measurements. Nothing is asked or counted."""

    def ahead_of_time(self, x: Vector) -> Point:
        """As `Tools.at`, and the iteration's next request for that point costs nothing."""


class Hessians(Protocol):
    def at(self, point: Point) -> Matrix:
        """The Hessian at a point that has its gradient: exact, or from n more gradients."""

    def times(self, point: Point, vector: Vector) -> Vector:
        """The same times a vector, with no penalty and no matrix: the user's own product, or from one more gradient."""


class Lagrangian(Protocol):
    """The derivatives of f and the constraints as sparse matrices, for a method that never makes them dense."""

    @property
    def equality(self) -> Mask: ...

    @property
    def system(self) -> "KKTSystem":
        """It keeps its analysis of the sparsity from one iteration to the next."""

    @property
    def is_sparse(self) -> bool:
        """If not, the problem is small or takes differences, and a point with its gradient has a dense Jacobian."""

    @property
    def has_objective_hessian(self) -> bool: ...

    @property
    def has_linear_constraints(self) -> bool:
        """Whether all are known to be linear."""

    @property
    def rows_without_hessian(self) -> Mask: ...

    def is_sparse_model(self, point: Point) -> bool:
        """Whether the problem is large, and its matrices are worth factorizing. It may call a jac or hess to see."""

    def linearized(self, point: Point) -> tuple[Point, Entries]:
        """The point with its gradient, and the Jacobian of the constraints."""

    def jacobian(self, x: Vector) -> Entries:
        """Only if `is_sparse`."""

    def hessian(self, x: Vector, objective_weight: float, weights: Vector) -> Entries:
        """The weighted sum of those Hessians, of f and of the constraints, that the problem has."""


class Residuals(Protocol):
    """For a fit."""

    @property
    def is_opaque(self) -> bool:
        """Whether they come from a Python function. Only then can R be sparse or an operator, and of any size."""

    @property
    def given_scales(self) -> Vector | None:
        """The units in which the user wants steps measured."""

    def linearized(self, point: Point) -> tuple[Matrix, Vector]:
        """A small R and r such that |R·move + r|² and the linearized sum of squares differ by a constant."""

    def likely_start(self) -> Vector:
        """The start that the data suggest."""

    def varied_starts(self, first: Vector, count: int, seed: int) -> Matrix:
        """So many starts from the data, as rows: `first`, and then those that lead to other minima before the rest."""

    def tidied(self, x: Vector) -> Vector:
        """A point with the same curve, without the negative widths and whole turns that the run has picked up."""


class PenaltyWeight(Protocol):
    """For a method that lowers the penalty's R as it goes."""

    def gap(self, point: Point) -> float:
        """The duality gap: how far the penalty keeps f from the constrained minimum. 0 if R plays no part."""

    def scale(self, factor: float, point: Point) -> Point:
        """Multiply R by the factor from now on, and return the point with its new penalized value."""


class Plugins(Protocol):
    """For a method that the user wrote. Such code sees all variables, the fixed ones too."""

    @property
    def free_variables(self) -> FreeVariables: ...

    def call(self, name: str, *arguments: object) -> object:
        """What the function of that name in the problem's Python file returns."""
