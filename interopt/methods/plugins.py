"""Methods that the user writes, in the problem's Python file (Guirguis 1976, §2.13)."""

import math

import numpy as np

from interopt.errors import FunctionError
from interopt.methods.base import Method, State, Tools
from interopt.methods.free_variables import Frame
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, all_finite, norm
from interopt.problems.coercion import as_vector


def _finite_vector(returned: object, name: str, frame: Frame) -> Vector:
    vector = as_vector(returned, name, frame.whole_size)
    if not all_finite(vector):
        raise FunctionError(f"{name} gave a vector that holds NaN or infinity.")
    return frame.free_part(vector)


class _Plugin(Method[State]):
    def start(self, point: Point, tools: Tools) -> State:
        return State(point)


class YourDirection(_Plugin):
    """Your own gradient method: yoursa(x, g) in the problem's Python file returns the direction to search
    along. It may have any length, and is turned round if it points uphill.
    """

    name = "YA"
    summary = "your own direction, from yoursa(x, g)"
    uses_gradient = True
    plugin = "yoursa"

    def step(self, state: State, tools: Tools) -> State:
        point, frame = state.point, tools.frame
        direction = tools.call_plugin("yoursa", frame.whole_x(point.x).copy(), frame.whole_move(point.g).copy())
        return State(tools.search(point, _finite_vector(direction, "yoursa", frame)))


class YourIteration(_Plugin):
    """Your own method without a gradient: yoursb(x, scan) in the problem's Python file returns the next x.
    scan(x, direction) does a line search, and returns the new x and the distance that it moved.
    """

    name = "YB"
    summary = "your own iteration, from yoursb(x, scan)"
    plugin = "yoursb"

    def step(self, state: State, tools: Tools) -> State:
        frame = tools.frame
        visited = [state.point]

        def point_at(x: object, name: str) -> Point:
            wanted = _finite_vector(x, name, frame)
            known = (point for point in reversed(visited) if np.array_equal(point.x, wanted))
            point = next(known, None) or tools.at(wanted)
            if point.f == math.inf:
                raise FunctionError(f"{name} gave a point at which f is undefined.")
            return point

        def scan(x: object, direction: object) -> tuple[Vector, float]:
            origin = point_at(x, "yoursb, for scan's x,")
            found = tools.search(origin, _finite_vector(direction, "yoursb, for scan's direction,", frame))
            visited.append(found)
            return frame.whole_x(found.x).copy(), norm(found.x - origin.x)

        returned = tools.call_plugin("yoursb", frame.whole_x(state.point.x).copy(), scan)
        return State(point_at(returned, "yoursb"))
