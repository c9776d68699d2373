"""Powell's conjugate directions. In Guirguis 1976, A1.6, the rows of `directions` are the vectors xi."""

from dataclasses import dataclass

import numpy as np

from interopt.methods.base import Method, State
from interopt.methods.beliefs import Axes, Shape, Trials
from interopt.methods.parameters import switch
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Matrix, norm

TEST = switch("TEST", "replace a direction only if Powell's test of 1964 allows it")


@dataclass(frozen=True, eq=False)
class DirectionState(State):
    directions: Matrix


def conjugate_sweep(start: Point, point: Point, directions: Matrix, tools: Tools) -> DirectionState:
    """Search along each direction, then along the whole move since `start`, which replaces the oldest."""
    for direction in directions:
        point = tools.search(point, direction)
    move = point.x - start.x
    if not move.any():
        return DirectionState(point, directions)
    return DirectionState(tools.search(point, move), np.vstack([directions[1:], move / norm(move)]))


def spans_more(start: float, end: float, beyond: float, most: float) -> bool:
    """Powell's test, from f at a sweep's ends and as far again, and from the largest gain of its searches."""
    second_difference, rest, further = start - 2 * end + beyond, start - end - most, start - beyond
    return not (further <= 0 or 2 * second_difference * rest * rest >= most * further * further)


def _tested_sweep(state: DirectionState, tools: Tools) -> DirectionState:
    """A sweep with the test of Powell 1964.

    The move replaces the direction that gained most, and only if the directions then span more volume.
    """
    start = point = state.point
    gains = []
    for direction in state.directions:
        before, point = point, tools.search(point, direction)
        gains.append(before.f - point.f)
    move, most = point.x - start.x, max(gains)
    if not move.any():
        return DirectionState(point, state.directions)
    if not spans_more(start.f, point.f, tools.at(point.x + move).f, most):
        return DirectionState(point, state.directions)
    kept = np.delete(state.directions, gains.index(most), axis=0)
    return DirectionState(tools.search(point, move), np.vstack([kept, move / norm(move)]))


def direction_change(before: DirectionState, after: DirectionState) -> str:
    if np.array_equal(before.directions, after.directions):
        return "The directions stay as they were."
    volume = abs(float(np.linalg.det(after.directions)))
    return (
        "Then it searched along the whole move, which replaced one of them. "
        f"They now span a volume of {volume:.2g}: 1 is at right angles, 0 collapsed."
    )


class Powell(Method[DirectionState]):
    """An iteration searches along n directions, at first the axes, and then along the total move, which
    replaces the oldest direction. The directions become conjugate, so a quadratic takes n iterations. They
    can also collapse into a subspace; the restart after a failure (FAIL = INIT) mends that, and so does
    SET TEST=YES, the form that Murray 1972 used. Guirguis 1976, A1.6.
    """

    name = "POWELL"
    summary = "conjugate directions, Powell"
    parameters = (TEST,)
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> DirectionState:
        return DirectionState(point, np.eye(len(point.x)))

    def step(self, state: DirectionState, tools: Tools) -> DirectionState:
        if tools.value_of(TEST) == "YES":
            return _tested_sweep(state, tools)
        return conjugate_sweep(state.point, state.point, state.directions, tools)

    def geometry(self, state: DirectionState, tools: Tools) -> list[Shape]:
        return [Axes("directions", state.point.x, state.directions, is_scaled=False)]

    def explain(self, before: DirectionState, after: DirectionState, trials: Trials, tools: Tools) -> list[str]:
        return ["It searched along each of its directions in turn.", direction_change(before, after)]
