"""Zangwill's conjugate directions. In Guirguis 1976, A1.7, `next_axis` is t, counted here from 0."""

from dataclasses import dataclass

import numpy as np

from interopt.methods.base import Method
from interopt.methods.beliefs import Axes, Shape, Trials
from interopt.methods.direct.powell import DirectionState, conjugate_sweep, direction_change
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import axis


@dataclass(frozen=True, eq=False)
class ZangwillState(DirectionState):
    next_axis: int | None


class Zangwill(Method[ZangwillState]):
    """POWELL with a search along one axis, each in its turn, before every sweep, which keeps the directions
    from collapsing. Guirguis 1976, A1.7. Two departures: the opening search along the last direction is
    part of the first iteration, not one of its own; and the new direction includes the move along the
    axis, as it must for the directions to be conjugate.
    """

    name = "ZANG"
    summary = "conjugate directions, Zangwill"
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> ZangwillState:
        return ZangwillState(point, np.eye(len(point.x)), None)

    def step(self, state: ZangwillState, tools: Tools) -> ZangwillState:
        start, directions, size = state.point, state.directions, len(state.point.x)
        if state.next_axis is None:
            start = tools.search(start, directions[-1])
        point, next_axis = start, state.next_axis or 0
        for _ in range(size):
            point = tools.search(point, axis(next_axis, size))
            next_axis = (next_axis + 1) % size
            if point is not start:
                break
        swept = conjugate_sweep(start, point, directions, tools)
        return ZangwillState(swept.point, swept.directions, next_axis)

    def geometry(self, state: ZangwillState, tools: Tools) -> list[Shape]:
        return [Axes("directions", state.point.x, state.directions, is_scaled=False)]

    def explain(self, before: ZangwillState, after: ZangwillState, trials: Trials, tools: Tools) -> list[str]:
        return [
            "It searched along the next axis that gave a gain, and along each of its directions in turn.",
            direction_change(before, after),
        ]
