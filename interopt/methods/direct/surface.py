"""Fitted surfaces, after Murray 1972."""

import math
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from interopt.methods.advice import Advice, Note, Remedy
from interopt.methods.base import Handles, Progress
from interopt.methods.beliefs import Box, Shape, Trials
from interopt.methods.direct.shrinking import SHORTEST_STEP, ShrinkingSearch, ShrinkingState
from interopt.methods.direct.surface_fit import Surface, design, fitted, through_axes
from interopt.methods.parameters import Parameter, switch
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector, norm_inf

DESIGN = Parameter("DESIGN", "AXIAL", "AXIAL, COMPOSITE or RANDOM", choices=("AXIAL", "COMPOSITE", "RANDOM"))
RADIUS = Parameter("RADIUS", 0.5, "how far the first region reaches from its centre", 0)
POINTS = Parameter("POINTS", 0, "how many points to place, if more than the design has", 0, 100_000)
DROP = Parameter("DROP", 0, "the percentage of worst points left out of the fit: the thesis tried 25 and 50", 0, 90)
CONVEX = switch("CONVEX", "allow the fit no downward curvature")
THROUGH_BEST = switch("THROUGH", "force the fit through the best point")
REPEAT = switch("REPEAT", "go on round the best point, in a shrinking region", is_on=True)
SHRINKAGE = Parameter("SHRINK", 0.5, "the factor on the radius", 0, 1)
# The values of a fit are scaled to a range of about 1, so a curvature below this is rounding.
_LEAST_CURVATURE = 1e-12
_BY_VALUE = attrgetter("f")


@dataclass(frozen=True, eq=False)
class SurfaceState(ShrinkingState):
    best: Point
    radius: float
    fits: int = 0
    indefinite_fits: int = 0
    # Whether the run ends after one fit, as with REPEAT=NO.
    is_single: bool = False


def _design_points(centre: Point, radius: float, tools: Tools) -> list[Point]:
    """The centre and the design's points round it, evaluated, and within the bounds."""
    kind, count, bounds = tools.value_of(DESIGN), tools.value_of(POINTS), tools.bounds
    places = design(kind, len(centre.x), count, lambda: tools.random(centre, radius))
    wanted = centre.x + radius * places
    xs = bounds.clip(wanted)
    if bounds.exist:
        # A place cut off by a bound close to the centre moves to the other side, half as far out.
        is_crowded = np.abs(xs - centre.x) < np.abs(wanted - centre.x) / 10
        xs = np.where(is_crowded, (centre.x + bounds.clip(2 * centre.x - wanted)) / 2, xs)
    return [centre, *tools.at_each(list(xs))]


def _surface(points: list[Point], radius: float, tools: Tools) -> Surface | None:
    centre, size = points[0].x, len(points[0].x)
    is_convex, through_best = tools.value_of(CONVEX) == "YES", tools.value_of(THROUGH_BEST) == "YES"
    values = [point.f for point in points]
    is_axial = len(points) == 2 * size + 1 and tools.value_of(DESIGN) == "AXIAL" and not tools.bounds.exist
    if is_axial and not is_convex and max(values) < math.inf:
        return through_axes(np.array(values))
    defined = sorted((point for point in points if point.f < math.inf), key=_BY_VALUE)
    kept = defined[: max(math.ceil(len(points) * (1 - tools.value_of(DROP) / 100)), 2 * size + 1)]
    places = (np.array([point.x for point in kept]) - centre) / radius
    return fitted(places, np.array([point.f for point in kept]), is_convex=is_convex, through_best=through_best)


def _surface_minimum(surface: Surface | None, tools: Tools) -> Vector | Note:
    """The surface's minimizer, in radii from the centre; or a note that says why it has none."""
    if surface is None:
        return Note("The points that are left do not determine a surface.")
    is_curved = surface.curvatures > _LEAST_CURVATURE
    if is_curved.all():
        return surface.slopes / (-2 * surface.curvatures)
    if tools.value_of(CONVEX) == "NO":
        advice = Advice(Remedy.SET_PARAMETER, (CONVEX.name, "YES"))
        return Note("The fitted surface is indefinite, so it has no minimum.", advice=advice)
    return np.where(is_curved, -surface.slopes / (2 * surface.curvatures), -np.sign(surface.slopes))


class FittedSurface(ShrinkingSearch[SurfaceState]):
    """Places points round the current one, fits a quadratic without cross terms, and evaluates f at its minimum.
    That is the first iteration, and the whole of Murray 1972; it ends at that minimum even if f is worse there. An
    indefinite fit is reported, and the best point taken. The thesis's proposals are the parameters CONVEX, THROUGH
    and REPEAT. Later iterations end at the best point so far. Our safeguards: DROP leaves at least the 2n + 1 points
    that a fit needs, and the region grows again while the best point lies at its edge.
    """

    name = "SURFACE"
    summary = "quadratics fitted to designs, Murray"
    parameters = (DESIGN, RADIUS, POINTS, DROP, CONVEX, THROUGH_BEST, REPEAT, SHRINKAGE)
    handles = Handles.BOUNDS
    keeps_matrix = True
    keeps_points = True

    def start(self, point: Point, tools: Tools) -> SurfaceState:
        return SurfaceState(point, point, tools.value_of(RADIUS), first_value=point.f)

    def progress(self, before: SurfaceState, after: SurfaceState) -> Progress:
        return Progress.SETTLED if after.is_single else super().progress(before, after)

    def diagnostics(self, state: SurfaceState) -> dict[str, float]:
        return {"RADIUS": state.radius, "INDEFINITE FITS": state.indefinite_fits}

    def geometry(self, state: SurfaceState, tools: Tools) -> list[Shape]:
        return [Box("next region", state.best.x, np.full(len(state.best.x), state.radius))]

    def explain(self, before: SurfaceState, after: SurfaceState, trials: Trials, tools: Tools) -> list[str]:
        fit = f"It fitted a quadratic to points within {before.radius:.3g} of the best one"
        if after.indefinite_fits > before.indefinite_fits:
            fit += ", but that has no minimum, so it took the best point."
        else:
            fit += f". At its minimum f is {trials.value(trials.points[-1])}." if trials.points else "."
        place, change = ("at the edge of", "grew") if after.radius > before.radius else ("inside", "shrank")
        return [fit, f"The best point lies {place} that region, so the radius {change} to {after.radius:.3g}."]

    def step(self, state: SurfaceState, tools: Tools) -> SurfaceState:
        centre, radius = state.best, state.radius
        points = _design_points(centre, radius, tools)
        place = _surface_minimum(_surface(points, radius, tools), tools)
        if not isinstance(place, Note):
            points.append(tools.at(tools.bounds.clip(centre.x + radius * place)))
        elif not state.indefinite_fits:
            tools.note(place)
        best = min(points, key=_BY_VALUE)
        takes_fitted_minimum = not state.fits and not isinstance(place, Note) and points[-1].f < math.inf
        is_at_edge = norm_inf(best.x - centre.x) > 0.9 * radius
        radius *= 2 if is_at_edge else tools.value_of(SHRINKAGE)
        return SurfaceState(
            points[-1] if takes_fitted_minimum else best,
            best,
            radius,
            state.fits + 1,
            state.indefinite_fits + isinstance(place, Note),
            tools.value_of(REPEAT) == "NO",
            first_value=state.first_value,
            has_shrunk=state.fits > 0 and radius < SHORTEST_STEP * float(tools.scales(best.x).min()),
        )
