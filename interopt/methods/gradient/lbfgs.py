"""In Nocedal and Wright's Algorithm 7.4, `moves` are the vectors s and `changes` the vectors y."""

import math
from dataclasses import dataclass, replace

import numpy as np

from interopt.errors import counted
from interopt.methods.beliefs import Arrow, Shape, Trials, heading
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.self_terminating import (
    TOLERANCE,
    SelfTerminatingMethod,
    SelfTerminatingState,
    first_units,
    has_converged,
)
from interopt.methods.tools import SearchPath, Tools
from interopt.numerics.arrays import Mask, Vector, are_equal, is_zero, norm
from interopt.numerics.bounds import Bounds

MEMORY = Parameter("MEMORY", 10, "how many of the latest steps are remembered", 1, 1000)


@dataclass(frozen=True, eq=False)
class LBFGSState(SelfTerminatingState):
    # The estimate of the inverse Hessian starts from a multiple of this diagonal.
    diagonal: Vector
    moves: tuple[Vector, ...] = ()
    changes: tuple[Vector, ...] = ()
    # The next direction, with the gradient that it was worked out for.
    direction: Vector | None = None
    gradient: Vector | None = None
    # s·y for each pair. An older job file has none.
    products: tuple[float, ...] = ()


def _curved_pairs(state: LBFGSState, free: Mask | None) -> list[tuple[Vector, Vector, float]]:
    """Each s and y over the free variables, with s·y, if that is positive."""
    if free is None and len(state.products) == len(state.moves):
        return list(zip(state.moves, state.changes, state.products, strict=True))
    pairs = zip(state.moves, state.changes, strict=True)
    masked = pairs if free is None else ((move * free, change * free) for move, change in pairs)
    return [(move, change, product) for move, change in masked if (product := float(move.dot(change))) > 0]


def _direction(state: LBFGSState, bounds: Bounds) -> Vector:
    x, gradient, free = state.point.x, state.point.g, None
    if bounds.exist:
        at_lower, at_upper = x <= bounds.lower, x >= bounds.upper
        if not is_zero(held := (at_lower & (gradient >= 0)) | (at_upper & (gradient <= 0))):
            free = ~held
            gradient = gradient * free
    direction, shares, curved = -gradient, [], _curved_pairs(state, free)
    for move, change, product in reversed(curved):
        shares.append(float(move.dot(direction)) / product)
        direction -= shares[-1] * change
    if curved:
        _, change, product = curved[-1]
        size = norm(change)
        direction *= state.diagonal * (product / size / float((change / size).dot(state.diagonal * change)))
    else:
        direction *= state.diagonal * (0.3 * math.sqrt(len(x)) / (norm(np.sqrt(state.diagonal) * gradient) or 1.0))
    for move, change, product in curved:
        direction += (shares.pop() - float(change.dot(direction)) / product) * move
    if bounds.exist:
        direction[(at_lower & (direction < 0)) | (at_upper & (direction > 0))] = 0.0
    return direction


def _with_pair(state: LBFGSState, new: Point, keep: int) -> LBFGSState:
    """The state at the new point. It remembers the step there, if f curved upward along it."""
    move, change = new.x - state.point.x, new.g - state.point.g
    product = float(move.dot(change))
    if not product > 1e-12 * norm(move) * norm(change):
        return replace(state, point=new)
    moves, changes, products = (*state.moves, move), (*state.changes, change), (*state.products, product)
    return replace(state, point=new, moves=moves[-keep:], changes=changes[-keep:], products=products[-keep:])


class LimitedMemory(SelfTerminatingMethod[LBFGSState]):
    """BFGS that keeps only its latest steps and no matrix, so that time and memory grow in proportion to the
    number of variables. Variables that press on a bound are held there, and the search bends along the others'
    bounds, so that many can be reached in one iteration.
    """

    name = "L-BFGS"
    summary = "limited-memory BFGS, for many variables"
    parameters = (TOLERANCE, MEMORY)

    def start(self, point: Point, tools: Tools) -> LBFGSState:
        units = first_units(point, tools)
        # Among thousands of starting values, some are tiny by chance.
        return LBFGSState(point, np.maximum(units, np.median(units) / 10 if len(units) > 50 else 0.0) ** 2)

    def step(self, state: LBFGSState, tools: Tools) -> LBFGSState:
        old, bounds = state.point, tools.bounds
        direction = state.direction
        if direction is None or state.gradient is None or not are_equal(state.gradient, old.g):
            direction = _direction(state, bounds)
        if is_zero(direction):
            return replace(state, is_settled=True)
        path = SearchPath(is_scaled=bool(state.moves))
        if bounds.exist:
            slope = None if bounds.contain(old.x + 4 * direction) else float(old.g.dot(direction))
            path = path._replace(evaluate=lambda x: tools.at(bounds.clip(x)), slope=slope)
        new = tools.with_gradient(tools.search(old, direction, path))
        if new is old:
            return state
        state = _with_pair(state, new, tools.value_of(MEMORY))
        direction = _direction(state, bounds)
        # With so few pairs it underestimates the gain that is left, hence the factor.
        is_settled = has_converged(-5 * float(new.g.dot(direction)), direction, new, tools)
        return replace(state, direction=direction, gradient=new.g, is_settled=is_settled)

    def geometry(self, state: LBFGSState, tools: Tools) -> list[Shape]:
        return [Arrow("next step", state.point.x, _direction(state, tools.bounds))]

    def explain(self, before: LBFGSState, after: LBFGSState, trials: Trials, tools: Tools) -> list[str]:
        move = _direction(before, tools.bounds)
        basis = counted(len(before.moves), "remembered step") if before.moves else "the variables' sizes alone"
        return [f"From {basis} it proposed a step of {norm(move):.4g}, {heading(before.point, move)}."]
