"""Nocedal and Wright's Algorithm 7.1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from interopt.methods.base import Handles
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.tools import Hessians, SearchPath, Tools, Traits
from interopt.numerics.arrays import Vector, all_finite, norm

# In exact arithmetic n products solve the system. Rounding can make an ill-conditioned one take several times as many.
_MOST_PRODUCTS_PER_VARIABLE = 20
# The residual that is left, as a share of the gradient: at the start, and the least that rounding allows.
_LOOSEST, _TIGHTEST = 0.5, 1e-8


@dataclass(frozen=True, eq=False)
class TruncatedNewtonState(SelfTerminatingState):
    # The length of the first gradient, against which the later ones count as small.
    first_slope: float


class TruncatedNewton(SelfTerminatingMethod[TruncatedNewtonState]):
    """Solves Newton's equations by conjugate gradients, ever more exactly. It needs only products with the Hessian."""

    name = "NEWTON-CG"
    summary = "Newton's method without a matrix"
    needs = (Traits, Hessians)
    handles = Handles.NOTHING

    def start(self, point: Point, tools: Tools) -> TruncatedNewtonState:
        return TruncatedNewtonState(point, norm(point.g))

    def step(self, state: TruncatedNewtonState, tools: Tools) -> TruncatedNewtonState:
        old, hessians = state.point, tools.use(Hessians)
        if not old.g.any():
            return replace(state, is_settled=True)
        share = min(max(math.sqrt(norm(old.g) / state.first_slope), _TIGHTEST), _LOOSEST)
        move = _solved(lambda vector: hessians.times(old, vector), old.g, share)
        is_scaled = bool(move.any())
        move = move if is_scaled else -old.g * (norm(tools.scales(old.x)) / norm(old.g) / 10)
        new = tools.with_gradient(tools.search(old, move, SearchPath(is_scaled=is_scaled)))
        is_settled = is_scaled and has_converged(-float(old.g @ move) / 2, move, new, tools)
        return replace(state, point=new, is_settled=is_settled)


def _solved(times: Callable[[Vector], Vector], gradient: Vector, share: float) -> Vector:
    """The move that leaves this share of the gradient, or the one at which the curvature first fails to be positive."""
    size = norm(gradient)
    move, residual, square = np.zeros(len(gradient)), -gradient / size, 1.0
    direction = residual
    for _ in range(_MOST_PRODUCTS_PER_VARIABLE * len(gradient)):
        product = times(direction)
        if not (all_finite(product) and (curvature := float(direction @ product)) > 0):
            break
        move, residual = move + square / curvature * direction, residual - square / curvature * product
        before, square = square, float(residual @ residual)
        if square <= share**2:
            break
        direction = residual + square / before * direction
    return size * move
