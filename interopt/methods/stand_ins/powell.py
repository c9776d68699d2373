from dataclasses import dataclass, replace

import numpy as np

from interopt.methods.direct.powell import spans_more
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.tools import SearchPath, Tools
from interopt.numerics.arrays import Matrix, Vector, norm
from interopt.numerics.scales import principal_axes

# The first steps, as a share of each variable's size.
_FIRST_STEP = 0.1
# A direction whose search gained nothing is tried next with this share of its length.
_SHRINKAGE = 0.1
# The next sweep may gain so many times what the last one did.
_GAIN_MARGIN = 10


@dataclass(frozen=True, eq=False)
class BoundedPowellState(SelfTerminatingState):
    # Each row is as long as the step to try first along it.
    directions: Matrix


class BoundedPowell(SelfTerminatingMethod[BoundedPowellState]):
    """Powell's method of 1964, with searches that bend along the bounds, and with today's test of convergence."""

    name = "POWELL+"
    summary = "conjugate directions, with bounds"
    uses_gradient = False
    usual_line_search = "QUADFT"
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> BoundedPowellState:
        return BoundedPowellState(point, np.diag(_FIRST_STEP * tools.scales(point.x)))

    def start_with(self, point: Point, inverse_hessian_factor: Matrix | None, tools: Tools) -> BoundedPowellState:
        """The measured curvature gives conjugate directions at once."""
        if inverse_hessian_factor is None:
            return self.start(point, tools)
        scales = tools.scales(point.x)
        axes = principal_axes(inverse_hessian_factor, scales).T
        return BoundedPowellState(point, axes * (_FIRST_STEP / np.abs(axes / scales).max(axis=1))[:, None])

    def step(self, state: BoundedPowellState, tools: Tools) -> BoundedPowellState:
        start = point = state.point
        directions, gains = [], []
        for direction in state.directions:
            before, point = point, _searched(point, direction, tools)
            directions.append(direction * (norm(point.x - before.x) / norm(direction) or _SHRINKAGE))
            gains.append(before.f - point.f)
        if point is start:
            return replace(state, is_settled=True)
        move = point.x - start.x
        beyond = tools.bounds.clip(point.x + move)
        if (beyond != point.x).any() and spans_more(start.f, point.f, tools.at(beyond).f, max(gains)):
            del directions[gains.index(max(gains))]
            directions.append(move)
            point = _searched(point, move, tools)
        is_settled = has_converged(_GAIN_MARGIN * (start.f - point.f), point.x - start.x, point, tools)
        return replace(state, point=point, directions=np.array(directions), is_settled=is_settled)


def _searched(point: Point, direction: Vector, tools: Tools) -> Point:
    # Beyond a bound, many steps lead to the same point.
    known = {point.x.tobytes(): point}

    def evaluate(x: Vector) -> Point:
        x = tools.bounds.clip(x)
        if (place := x.tobytes()) not in known:
            known[place] = tools.at(x)
        return known[place]

    return tools.search(point, direction, SearchPath(evaluate, is_scaled=False))
