"""What the run knows when it asks for a verdict."""

from dataclasses import dataclass

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Candidate:
    evaluator: Evaluator
    point: Point
    # The priming guess. With the point, it gives the only units of x and f that the verdict uses.
    origin: Point
    # Whether the problem's own derivatives may be used.
    exact: bool
    # Stands in for the origin as the measure of x.
    start: Vector | None = None
    # Whether the verdict may use the curvature that it measures to move the point closer.
    may_polish: bool = False
    # See `Method.inverse_hessian_factor`.
    inverse_hessian_factor: Matrix | None = None
    # The latest iterates, with their gradients.
    recent: tuple[Point, ...] = ()
    # Where the run has been heading lately.
    trend: Vector | None = None
