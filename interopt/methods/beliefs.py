"""What a method believes, as data: shapes for the map, and the facts from which it explains an iteration.

Everything is in the free variables. A shape's `label` is its entry in the map's legend, so it is a word or two.
"""

import math
from typing import NamedTuple

from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, norm
from interopt.numerics.quadratic_program import QPSolution

# In degrees. Rounding alone leaves an angle of about 1e-6.
_LEAST_ANGLE = 1e-3


class Points(NamedTuple):
    """Separate points, one in each row."""

    label: str
    xs: Matrix
    # Whether f had no value at them.
    are_failures: bool = False


class Polytope(NamedTuple):
    """The convex hull of the rows."""

    label: str
    vertices: Matrix


class Box(NamedTuple):
    label: str
    centre: Vector
    half_widths: Vector


class Ellipsoid(NamedTuple):
    """The points centre + factor·u with |u| ≤ 1. A vector stands for a diagonal factor."""

    label: str
    centre: Vector
    factor: Matrix | Vector


class Axes(NamedTuple):
    """A line through the centre along each row, which reaches the row's length to either side.

    A vector stands for a diagonal matrix. Unless `is_scaled`, the lengths mean nothing and the map chooses them.
    """

    label: str
    centre: Vector
    directions: Matrix | Vector
    is_scaled: bool = True


class Arrow(NamedTuple):
    """A move from a point. Unless `is_scaled`, its length means nothing and the map chooses it."""

    label: str
    origin: Vector
    move: Vector
    is_scaled: bool = True


Shape = Points | Polytope | Box | Ellipsoid | Axes | Arrow


class Trials(NamedTuple):
    """The points that an iteration tried, in order, without those for differences or the verdict."""

    total: int
    # The last of them: all, unless they would take much memory. They have only x and f.
    points: tuple[Point, ...]
    # -1 for MAXIMIZE.
    sign: float = 1.0

    def value(self, point: Point) -> str:
        """A point's f as the user reads it."""
        return f"{self.sign * point.f + 0.0:.6g}" if abs(point.f) < math.inf else "undefined"


def quadratic_model(point: Point, inverse_hessian_factor: Matrix) -> list[Shape]:
    """The model's contour through the point, and the step to its centre, which is the model's minimum."""
    whitened = point.g @ inverse_hessian_factor
    move = -(inverse_hessian_factor @ whitened)
    contour = Ellipsoid("model", point.x + move, float(whitened @ whitened) ** 0.5 * inverse_hessian_factor)
    return [contour, Arrow("its minimum", point.x, move)]


def heading(point: Point, direction: Vector) -> str:
    """A direction in words, by its angle to the negative gradient."""
    cosine = -float((point.g / (norm(point.g) or 1.0)) @ (direction / (norm(direction) or 1.0)))
    angle = math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
    return "straight down the gradient" if angle < _LEAST_ANGLE else f"{angle:.3g}° off the steepest descent"


def promise(model: str, point: Point, solution: QPSolution | None) -> str:
    """A sentence on the step to a quadratic model's minimum."""
    if solution is None or not solution.move.any():
        return f"{model} offered no step."
    gain = -float(point.g @ solution.move) - float(solution.z @ solution.z) / 2
    place = f"{norm(solution.move):.4g} away, {heading(point, solution.move)}"
    return f"{model} promised a gain of {gain:.3g} at a point {place}."


class Outlook(NamedTuple):
    """The best point of a method's models, which need not have been called."""

    x: Vector
    f: float
    # The standard deviation of that f, and of one call's rounding and noise.
    deviation: float
    noise: float
    # How much better it is than the method's point, with the violations weighed in.
    gain: float
    more_calls_may_pay: bool
    # For a measured f, a row for each variable: the lowest and highest settings that cannot be told from the best.
    ranges: Matrix | None = None
