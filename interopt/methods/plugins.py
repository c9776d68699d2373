"""Methods that the user writes, in the problem's Python file (Guirguis 1976, §2.13)."""

import math

import numpy as np

from interopt.errors import FunctionError
from interopt.methods.base import Method, State, Tools
from interopt.methods.free_variables import FreeVariables
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, all_finite, norm
from interopt.problems.coercion import as_vector


def _finite_vector(returned: object, name: str, free_variables: FreeVariables) -> Vector:
    vector = as_vector(returned, name, free_variables.full_size)
    if not all_finite(vector):
        raise FunctionError(f"{name} gave a vector that holds NaN or infinity.")
    return free_variables.free_part(vector)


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
        point, free_variables = state.point, tools.free_variables
        direction = tools.call_plugin(
            "yoursa", free_variables.full_x(point.x).copy(), free_variables.full_move(point.g).copy()
        )
        return State(tools.search(point, _finite_vector(direction, "yoursa", free_variables)))


class YourIteration(_Plugin):
    """Your own method without a gradient: yoursb(x, scan) in the problem's Python file returns the next x.
    scan(x, direction) does a line search, and returns the new x and the distance that it moved.
    """

    name = "YB"
    summary = "your own iteration, from yoursb(x, scan)"
    plugin = "yoursb"

    def step(self, state: State, tools: Tools) -> State:
        free_variables = tools.free_variables
        visited = [state.point]

        def point_at(x: object, name: str) -> Point:
            wanted = _finite_vector(x, name, free_variables)
            known = (point for point in reversed(visited) if np.array_equal(point.x, wanted))
            point = next(known, None) or tools.at(wanted)
            if point.f == math.inf:
                raise FunctionError(f"{name} gave a point at which f is undefined.")
            return point

        def scan(x: object, direction: object) -> tuple[Vector, float]:
            origin = point_at(x, "yoursb, for scan's x,")
            found = tools.search(origin, _finite_vector(direction, "yoursb, for scan's direction,", free_variables))
            visited.append(found)
            return free_variables.full_x(found.x).copy(), norm(found.x - origin.x)

        returned = tools.call_plugin("yoursb", free_variables.full_x(state.point.x).copy(), scan)
        return State(point_at(returned, "yoursb"))
