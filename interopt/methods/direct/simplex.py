"""Nelder and Mead's method, with the coefficients of Gao and Han 2012."""

from bisect import insort
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from interopt.methods.base import Progress
from interopt.methods.beliefs import Polytope, Shape, Trials
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector, axis

FIRST_SIZE = Parameter("SIZE", 0.2, "the first simplex's edges, as a share of each variable's size", 0)
_BY_VALUE = attrgetter("f")


@dataclass(frozen=True, eq=False)
class SimplexState(SelfTerminatingState):
    # From the best to the worst; none before the first iteration.
    vertices: tuple[Point, ...] = ()


class Simplex(SelfTerminatingMethod[SimplexState]):
    """Nelder and Mead's method: n + 1 points tumble downhill as the worst is reflected through the others, and
    stretch and shrink to fit. It needs no derivatives and tolerates kinks and noise, but is slow beyond a dozen
    variables. Its coefficients adapt to n (Gao and Han 2012). A point outside the bounds is moved onto them.
    If the simplex collapses short of the minimum, it is rebuilt.
    """

    name = "SIMPLEX"
    summary = "adaptive Nelder-Mead, for rough functions"
    parameters = (TOLERANCE, FIRST_SIZE)
    uses_gradient = False
    uses_line_search = False
    keeps_matrix = True
    keeps_points = True

    def start(self, point: Point, tools: Tools) -> SimplexState:
        return SimplexState(point)

    def progress(self, before: SimplexState, after: SimplexState) -> Progress:
        """An iteration that leaves the best point alone has still improved the simplex."""
        return Progress.SETTLED if after.is_settled else Progress.WORKING

    def step(self, state: SimplexState, tools: Tools) -> SimplexState:
        vertices = _improved(list(state.vertices) or _first_simplex(state.point, tools), tools)
        best, worst = vertices[0], vertices[-1]
        extent = worst.x - best.x
        is_settled = bool((np.abs(extent) <= 1e-15 * np.abs(best.x)).all())
        if is_settled or has_converged(100 * (worst.f - best.f), extent, best, tools):
            extent = np.ptp([vertex.x for vertex in vertices], axis=0)
            scales = tools.scales(best.x)
            # Equal values at points far apart may be chance, or a plateau with an edge between them.
            is_settled = bool((extent <= 1e-3 * scales).all())
        return replace(state, point=best, vertices=tuple(vertices), is_settled=is_settled)

    def geometry(self, state: SimplexState, tools: Tools) -> list[Shape]:
        return [Polytope("simplex", np.array([vertex.x for vertex in state.vertices]))] if state.vertices else []

    def explain(self, before: SimplexState, after: SimplexState, trials: Trials, tools: Tools) -> list[str]:
        size, value = len(after.point.x), trials.value
        spread = f"Its vertices now range from f = {value(after.vertices[0])} to {value(after.vertices[-1])}."
        if not before.vertices:
            return [f"It built a simplex of {size + 1} vertices round the point, and moved the worst one.", spread]
        best, worst = before.vertices[0], before.vertices[-1]
        opening = f"It reflected the worst vertex (f = {value(worst)}) through the others"
        if trials.total > 2 or len(trials.points) < trials.total:
            return [f"{opening}. Neither that nor a contraction helped, so it shrank towards the best vertex.", spread]
        reflected, last = trials.points[0], trials.points[-1]
        if trials.total == 1:
            outcome = "That is neither the best nor the worst, so it was kept."
        elif reflected.f < best.f:
            kept = "expansion" if last.f < reflected.f else "reflection"
            outcome = f"That is a new best, so it tried an expansion (f = {value(last)}), and kept the {kept}."
        else:
            side = "outside" if reflected.f < worst.f else "inside"
            outcome = f"That would still be the worst, so it contracted {side}, to f = {value(last)}."
        return [f"{opening}, to f = {value(reflected)}. {outcome}", spread]


def first_corners(x: Vector, tools: Tools) -> list[Vector]:
    bounds = tools.bounds
    edges, above, below = tools.value_of(FIRST_SIZE) * tools.scales(x), bounds.upper - x, x - bounds.lower
    edges = np.where((above >= edges) | (above >= below), np.minimum(edges, above), -np.minimum(edges, below))
    return [bounds.clip(x + edges * axis(index, len(x))) for index in range(len(x))]


def _first_simplex(point: Point, tools: Tools) -> list[Point]:
    return sorted([point, *tools.at_each(first_corners(point.x, tools))], key=_BY_VALUE)


def _improved(vertices: list[Point], tools: Tools) -> list[Point]:
    worst, count = vertices.pop(), max(len(vertices), 2)
    expansion, contraction, shrinkage = 1 + 2 / count, 0.75 - 0.5 / count, 1 - 1 / count
    centre: Vector = np.add.reduce([vertex.x for vertex in vertices]) / len(vertices)
    away, clip = centre - worst.x, tools.bounds.clip
    new = tools.at(clip(centre + away))
    if new.f < vertices[0].f:
        new = min(new, tools.at(clip(centre + expansion * away)), key=_BY_VALUE)
    elif new.f >= vertices[-1].f:
        to_beat = min(new.f, worst.f)
        new = tools.at(clip(centre + (contraction if new.f < worst.f else -contraction) * away))
        if not new.f < to_beat:
            best = vertices[0]
            shrunk = [clip(best.x + shrinkage * (vertex.x - best.x)) for vertex in (*vertices[1:], worst)]
            return sorted([best, *tools.at_each(shrunk)], key=_BY_VALUE)
    insort(vertices, new, key=_BY_VALUE)
    return vertices
