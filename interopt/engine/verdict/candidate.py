"""What the run knows when it asks for a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.history import History
from interopt.engine.verdict.thresholds import FAR
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, norm_inf
from interopt.numerics.scales import variable_scales

# The iterations that show the trend at the end of a run.
_TREND_ITERATIONS = 9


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
    history: History | None = None
    # The method's own estimates, for each row and for each variable's bounds.
    multipliers: tuple[Vector, Vector] | None = None

    @cached_property
    def trend(self) -> Vector | None:
        """Where the run has been heading lately."""
        earlier = self.history.x(max(len(self.history) - _TREND_ITERATIONS, 0)) if self.history else None
        return None if earlier is None else self.point.x - earlier

    @cached_property
    def passed(self) -> tuple[Vector, float] | None:
        """The latest iterate that is far from the point, and its objective."""
        x, scales = self.point.x, variable_scales(self.point.x, self.origin.x)
        return next((each for each in self.iterates_backward() if norm_inf((each[0] - x) / scales) > FAR), None)

    def iterates_backward(self) -> Iterator[tuple[Vector, float]]:
        """The iterates whose x was kept, each with its objective, from the latest to the first."""
        if self.history:
            for index in reversed(range(len(self.history))):
                if (x := self.history.x(index)) is not None:
                    yield x, self.evaluator.problem.sign * self.history[index].f
