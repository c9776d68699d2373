"""What the run knows when it asks for a verdict."""

from dataclasses import dataclass

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point to be judged, with what the run has learnt on its way there."""

    evaluator: Evaluator
    point: Point
    # The starting point. It and `point` give the only scales of x and f that the verdict uses.
    origin: Point
    # Whether the problem's own derivatives may be used.
    exact: bool
    # If given, it takes the place of `origin.x` in the scales of the variables.
    start: Vector | None = None
    # Whether the verdict may use the curvature that it measures to move the point closer.
    may_polish: bool = False
    # See `Method.inverse_hessian_factor`.
    inverse_hessian_factor: Matrix | None = None
    # The latest iterates, with their gradients.
    recent: tuple[Point, ...] = ()
    # Where the run has been heading lately.
    trend: Vector | None = None
    # The latest iterate that is far from the point, and its objective.
    passed: tuple[Vector, float] | None = None
    # The method's own estimates, for each row and for each variable's bounds.
    multipliers: tuple[Vector, Vector] | None = None
