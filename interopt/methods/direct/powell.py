"""In Guirguis 1976, A1.6, the rows of `directions` are the vectors xi."""

from dataclasses import dataclass

import numpy as np

from interopt.arrays import Matrix, norm
from interopt.methods.base import Method, State, Tools
from interopt.methods.point import Point


@dataclass(frozen=True, eq=False)
class DirectionSet(State):
    directions: Matrix


def conjugate_sweep(start: Point, point: Point, directions: Matrix, tools: Tools) -> DirectionSet:
    """Search along each direction, then along the whole move since `start`, which replaces the oldest."""
    for direction in directions:
        point = tools.search(point, direction)
    move = point.x - start.x
    if not move.any():
        return DirectionSet(point, directions)
    return DirectionSet(tools.search(point, move), np.vstack([directions[1:], move / norm(move)]))


class Powell(Method[DirectionSet]):
    """An iteration searches along n directions, at first the axes, and then along the total move, which
    replaces the oldest direction. The directions become conjugate, so a quadratic takes n iterations. They
    can also collapse into a subspace; the restart after a failure (FAIL = INIT) mends that.
    Guirguis 1976, A1.6.
    """

    name = "POWELL"
    summary = "conjugate directions, Powell"
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> DirectionSet:
        return DirectionSet(point, np.eye(len(point.x)))

    def step(self, state: DirectionSet, tools: Tools) -> DirectionSet:
        return conjugate_sweep(state.point, state.point, state.directions, tools)
