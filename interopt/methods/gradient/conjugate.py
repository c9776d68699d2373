"""Conjugate gradients. In Guirguis 1976, A1.2 to A1.4, `direction` is s and `change` is y."""

import math
from dataclasses import dataclass

from interopt.methods.base import Method, State
from interopt.methods.beliefs import Arrow, Shape, Trials, heading
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector, norm


@dataclass(frozen=True, eq=False)
class ConjugateState(State):
    direction: Vector


class ConjugateGradient(Method[ConjugateState]):
    uses_gradient = True

    def beta(self, old: Vector, new: Vector, direction: Vector) -> float:
        """The share of the old direction in the new one, from the old and the new gradient."""
        raise NotImplementedError

    def start(self, point: Point, tools: Tools) -> ConjugateState:
        return ConjugateState(point, -point.g)

    def step(self, state: ConjugateState, tools: Tools) -> ConjugateState:
        point = tools.with_gradient(tools.search(state.point, state.direction))
        # A common factor leaves beta as it is, and keeps the squares of extreme gradients finite.
        unit = norm(state.point.g)
        beta = self.beta(state.point.g / unit, point.g / unit, state.direction / unit)
        direction = beta * state.direction - point.g
        if not (math.isfinite(beta) and (direction / unit) @ point.g < 0):
            direction = -point.g
        return ConjugateState(point, direction)

    def geometry(self, state: ConjugateState, tools: Tools) -> list[Shape]:
        return [Arrow("next direction", state.point.x, state.direction, is_scaled=False)]

    def explain(self, before: ConjugateState, after: ConjugateState, trials: Trials, tools: Tools) -> list[str]:
        beta = norm(after.direction + after.point.g) / (norm(before.direction) or 1.0)
        ahead = f"keeps {beta:.3g} times this one (|beta|)" if beta else "is the gradient's alone"
        return [f"It searched {heading(before.point, before.direction)}. The next direction {ahead}."]


class FletcherReeves(ConjugateGradient):
    """Searches along the negative gradient plus beta times the last direction, with beta = g'·g' / g·g
    for the old gradient g and the new one g'. It finishes a quadratic in n iterations and keeps no matrix.
    It gains much from RESTRT of about n. Guirguis 1976, A1.2. Our safeguard, in all three conjugate-gradient
    methods: a direction that points uphill is replaced by the negative gradient.
    """

    name = "F-R"
    summary = "conjugate gradients, Fletcher and Reeves"

    def beta(self, old: Vector, new: Vector, direction: Vector) -> float:
        return float((new @ new) / (old @ old))


class PolakRibiere(ConjugateGradient):
    """F-R with beta = g'·y / g·g, where y = g' - g. After a poor step beta is near 0, so the method
    restarts by itself. Guirguis 1976, A1.3.
    """

    name = "P-R"
    summary = "conjugate gradients, Polak and Ribière"

    def beta(self, old: Vector, new: Vector, direction: Vector) -> float:
        return float((new @ (new - old)) / (old @ old))


class Sorenson(ConjugateGradient):
    """F-R with beta = g'·y / s·y, where y = g' - g and s is the last direction. With exact line searches
    it takes the same steps as P-R. Guirguis 1976, A1.4.
    """

    name = "SOREN"
    summary = "conjugate gradients, Sorenson"

    def beta(self, old: Vector, new: Vector, direction: Vector) -> float:
        change = new - old
        return float((new @ change) / (direction @ change))
