"""Methods that the user writes, in the problem's Python file (Guirguis 1976, §2.13)."""

import math

import numpy as np

from interopt.errors import FunctionError
from interopt.methods.base import Method, State
from interopt.methods.free_variables import FreeVariables
from interopt.methods.point import Point
from interopt.methods.tools import Plugins, Tools
from interopt.numerics.arrays import Vector, all_finite, norm
from interopt.problems.coercion import as_vector


def _finite_vector(returned: object, name: str, free: FreeVariables) -> Vector:
    vector = as_vector(returned, name, free.full_size)
    if not all_finite(vector):
        raise FunctionError(f"{name} gave a vector that holds NaN or infinity.")
    return free.free_part(vector)


class _Plugin(Method[State]):
    needs = (Plugins,)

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
        point, free = state.point, tools.use(Plugins).free_variables
        direction = tools.use(Plugins).call("yoursa", free.full_x(point.x).copy(), free.full_move(point.g).copy())
        return State(tools.search(point, _finite_vector(direction, "yoursa", free)))


class YourIteration(_Plugin):
    """Your own method without a gradient: yoursb(x, scan) in the problem's Python file returns the next x.
    scan(x, direction) does a line search, and returns the new x and the distance that it moved.
    """

    name = "YB"
    summary = "your own iteration, from yoursb(x, scan)"
    plugin = "yoursb"

    def step(self, state: State, tools: Tools) -> State:
        free = tools.use(Plugins).free_variables
        visited = [state.point]

        def point_at(x: object, name: str) -> Point:
            wanted = _finite_vector(x, name, free)
            known = (point for point in reversed(visited) if np.array_equal(point.x, wanted))
            point = next(known, None) or tools.at(wanted)
            if point.f == math.inf:
                raise FunctionError(f"{name} gave a point at which f is undefined.")
            return point

        def scan(x: object, direction: object) -> tuple[Vector, float]:
            origin = point_at(x, "yoursb, for scan's x,")
            found = tools.search(origin, _finite_vector(direction, "yoursb, for scan's direction,", free))
            visited.append(found)
            return free.full_x(found.x).copy(), norm(found.x - origin.x)

        returned = tools.use(Plugins).call("yoursb", free.full_x(state.point.x).copy(), scan)
        return State(point_at(returned, "yoursb"))
