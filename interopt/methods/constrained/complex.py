"""Box's complex, as Hilleary 1966 describes it."""

import math
from bisect import insort
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from interopt.methods.base import Handles
from interopt.methods.beliefs import Polytope, Shape, Trials
from interopt.methods.constrained.feasible_start import feasible_start, is_feasible
from interopt.methods.direct.shrinking import SHORTEST_STEP, ShrinkingSearch, ShrinkingState
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.tools import Constraints, Tools
from interopt.numerics.arrays import Vector

REFLECTION = Parameter("REFLECT", 1.3, "how far beyond the centroid the worst vertex is thrown", 0, 100)
SPREAD = Parameter("SIZE", 0.5, "how far vertices start from a variable without bounds, as a share of its size", 0)
_BY_VALUE = attrgetter("f")
_TOWARDS_CENTROID, _MOST_HALVINGS = 6, 40


@dataclass(frozen=True, eq=False)
class ComplexState(ShrinkingState):
    # From the best to the worst; none before the first iteration.
    vertices: tuple[Point, ...] = ()


def _pulled_in(x: Vector, centroid: Vector, best: Vector, tools: Tools, below: float) -> Point | None:
    """The first point on the way in that is feasible and lower than `below`."""
    for halvings in range(_MOST_HALVINGS):
        x = tools.bounds.clip(x)
        values = tools.use(Constraints).values(x)
        if is_feasible(values) and (point := tools.use(Constraints).complete(x, values)).f < below:
            return point
        x = (x + (centroid if halvings < _TOWARDS_CENTROID else best)) / 2
    return None


def _first_complex(point: Point, tools: Tools) -> list[Point]:
    bounds, reach = tools.bounds, tools.value_of(SPREAD) * tools.scales(point.x)
    low = np.where(np.isfinite(bounds.upper - bounds.lower), bounds.lower, bounds.clip(point.x - reach))
    high = np.where(np.isfinite(bounds.upper - bounds.lower), bounds.upper, bounds.clip(point.x + reach))
    vertices, random, count = [point], tools.random(point), max(2 * len(point.x), 3)
    for _ in range(10 * count):
        centroid = np.mean([vertex.x for vertex in vertices], axis=0)
        if vertex := _pulled_in(low + (high - low) * random.random(len(low)), centroid, point.x, tools, math.inf):
            vertices.append(vertex)
        if len(vertices) == count:
            break
    return sorted(vertices, key=_BY_VALUE)


class BoxComplex(ShrinkingSearch[ComplexState]):
    """2n feasible points, placed at random (SET SEED), move downhill as the worst is thrown through the centroid of
    the others. A trial that is infeasible or still the worst is pulled half-way back. f is evaluated at feasible
    points only. An iteration makes 2n such moves, and an infeasible start is first repaired as in TANGENT. Box's
    method, after Hilleary 1966. Our safeguard: where even the centroid is no good, as in a region that is not
    convex, the trial is pulled towards the best vertex. It cannot take equalities.
    """

    name = "COMPLEX"
    summary = "a random cloud inside inequalities, Box"
    parameters = (REFLECTION, SPREAD)
    needs = (Constraints,)
    handles = Handles.INEQUALITIES
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> ComplexState:
        return ComplexState(point, first_value=point.f)

    def step(self, state: ComplexState, tools: Tools) -> ComplexState:
        if not is_feasible(state.point.constraints):
            inside = feasible_start(state.point, tools.scales(state.point.x) / 10, tools)
            return replace(state, has_shrunk=True) if inside is None else self.start(inside, tools)
        vertices, reflection = list(state.vertices) or _first_complex(state.point, tools), tools.value_of(REFLECTION)
        total, has_shrunk = np.add.reduce([vertex.x for vertex in vertices]), len(vertices) < 3
        for _ in range(0 if has_shrunk else len(vertices)):
            worst, rest = vertices[-1], total - vertices[-1].x
            centroid = rest / (len(vertices) - 1)
            thrown = centroid + reflection * (centroid - worst.x)
            below = vertices[-2].f if vertices[-2].f > vertices[0].f else worst.f
            new = _pulled_in(thrown, centroid, vertices[0].x, tools, below) if worst.f > vertices[0].f else None
            if new is None:
                has_shrunk = True
                break
            vertices.pop()
            insort(vertices, new, key=_BY_VALUE)
            total = rest + new.x
        best, worst = vertices[0], vertices[-1]
        has_shrunk |= worst.f - best.f <= 1e-14 * abs(best.f)
        has_shrunk |= bool((np.abs(worst.x - best.x) <= SHORTEST_STEP * tools.scales(best.x)).all())
        return ComplexState(best, tuple(vertices), first_value=state.first_value, has_shrunk=has_shrunk)

    def diagnostics(self, state: ComplexState) -> dict[str, float]:
        return {"SPREAD OF F": state.vertices[-1].f - state.point.f} if state.vertices else {}

    def geometry(self, state: ComplexState, tools: Tools) -> list[Shape]:
        return [Polytope("complex", np.array([vertex.x for vertex in state.vertices]))] if state.vertices else []

    def explain(self, before: ComplexState, after: ComplexState, trials: Trials, tools: Tools) -> list[str]:
        if not after.vertices:
            return ["The point was infeasible, so it searched for one that meets the constraints."]
        old, count = {vertex.x.tobytes() for vertex in before.vertices}, len(after.vertices)
        new = sum(vertex.x.tobytes() not in old for vertex in after.vertices)
        throw = "threw the worst vertex through the centroid of the others, again and again"
        return [
            f"It {throw}: {new} of the {count} are new."
            if old
            else f"It placed {count} points at random, and {throw}.",
            f"They now range from f = {trials.value(after.vertices[0])} to {trials.value(after.vertices[-1])}.",
        ]
