"""Coordinate descent with a search along each sweep's total move."""

from interopt.methods.base import Memoryless, State
from interopt.methods.tools import Tools
from interopt.numerics.arrays import axis


class ExtendedSequentialSearch(Memoryless):
    """An iteration searches along each axis in turn, and then along the total move. Guirguis 1976, A1.8."""

    name = "ESQ"
    summary = "extended sequential search"

    def step(self, state: State, tools: Tools) -> State:
        point, size = state.point, len(state.point.x)
        for index in range(size):
            point = tools.search(point, axis(index, size))
        return State(tools.search(point, point.x - state.point.x))
