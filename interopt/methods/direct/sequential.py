"""Coordinate descent with a search along each sweep's total move."""

import numpy as np

from interopt.errors import counted
from interopt.methods.base import Memoryless, State
from interopt.methods.beliefs import Axes, Shape, Trials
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

    def geometry(self, state: State, tools: Tools) -> list[Shape]:
        return [Axes("directions", state.point.x, np.ones(len(state.point.x)), is_scaled=False)]

    def explain(self, before: State, after: State, trials: Trials, tools: Tools) -> list[str]:
        moved = int(np.count_nonzero(after.point.x != before.point.x))
        return [
            f"It searched along each axis in turn, "
            f"which changed {counted(moved, 'variable')}, and then along the whole move."
        ]
