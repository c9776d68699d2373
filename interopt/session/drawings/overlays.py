"""A method's beliefs and its last iteration, projected on the two variables of a map."""

from collections.abc import Sequence

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.beliefs import geometry
from interopt.methods.beliefs import Arrow, Axes, Box, Ellipsoid, Points, Polytope, Shape
from interopt.methods.free_variables import FreeVariables
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm
from interopt.session.pictures import Overlay, OverlayKind

# The length of a direction that has none of its own, as a share of the map's side.
_UNSCALED_LENGTH = 0.2
# More axes than these would blot out the point. Those that lie nearest the map's plane are kept.
_MOST_AXES = 6
_ELLIPSE_CORNERS = 361


class _Projection:
    """From the free variables to the map's. Along a fixed variable everything lies at that variable's value."""

    def __init__(self, run: Run, variables: list[int]) -> None:
        bounds = run.problem.bounds
        free = FreeVariables(bounds).free_part(np.arange(run.problem.size, dtype=float))
        self._matrix: Matrix = (free[:, None] == variables).astype(float)
        self._offset: Vector = np.where(self._matrix.any(axis=0), 0.0, bounds.lower[variables])

    def points(self, xs: Matrix | Vector) -> Matrix:
        return np.atleast_2d(xs) @ self._matrix + self._offset

    def moves(self, rows: Matrix | Vector) -> Matrix:
        return np.atleast_2d(rows) @ self._matrix

    def rows(self, matrix: Matrix | Vector) -> Matrix:
        """As `moves`, but a vector stands for a diagonal matrix."""
        return matrix[:, None] * self._matrix if matrix.ndim == 1 else self.moves(matrix)


@np.errstate(all="ignore")
def overlays(run: Run, variables: list[int], ranges: Sequence[tuple[float, float]]) -> list[Overlay]:
    """In the order of drawing. What has no shadow on the map's plane is left out."""
    projection, sides = _Projection(run, variables), np.array([high - low for low, high in ranges])
    found = []
    if trace := run.state.trace:
        lines = [
            projection.points(np.array([search.origin, search.origin + search.step * search.direction]))
            for search in trace.searches
            if search.origin is not None and search.direction is not None
        ]
        found.append(Overlay(OverlayKind.SEARCH, "last search" + "es" * (trace.search_count > 1), lines))
    found += [_projected(shape, projection, sides) for shape in geometry(run)]
    if trace and len(trace.tried):
        found.append(Overlay(OverlayKind.TRIALS, "trials", [projection.points(trace.tried)]))
    found = [each._replace(parts=[part for part in each.parts if _shows(each.kind, part)]) for each in found]
    return [each for each in found if each.parts]


def _shows(kind: OverlayKind, part: Matrix) -> bool:
    is_marked = kind in (OverlayKind.POINTS, OverlayKind.TRIALS, OverlayKind.FAILURES)
    return len(part) > 0 and all_finite(part) and (is_marked or bool((part != part[0]).any()))


def _projected(shape: Shape, projection: _Projection, sides: Vector) -> Overlay:
    match shape:
        case Points(label, xs, are_failures):
            return Overlay(OverlayKind.FAILURES if are_failures else OverlayKind.POINTS, label, [projection.points(xs)])
        case Polytope(label, vertices):
            corners = projection.points(vertices)
            return Overlay(OverlayKind.OUTLINE, label, [convex_hull(corners)], corners)
        case Box(label, centre, half_widths):
            signs = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
            outline = projection.points(centre) + signs * projection.moves(half_widths)
            return Overlay(OverlayKind.OUTLINE, label, [outline])
        case Ellipsoid(label, centre, factor):
            return Overlay(OverlayKind.ELLIPSE, label, [projection.points(centre) + ellipse(projection.rows(factor.T))])
        case Axes(label, centre, directions, is_scaled):
            moves = projection.rows(directions)
            lengths = np.linalg.norm(moves / sides, axis=1)
            longest = moves[np.sort(np.argsort(-lengths)[:_MOST_AXES])]
            longest = longest if is_scaled else longest * (_UNSCALED_LENGTH / lengths.max())
            return Overlay(OverlayKind.AXES, label, [projection.points(centre) + np.array([-m, m]) for m in longest])
        case Arrow(label, origin, move, is_scaled):
            start, shadow = projection.points(origin)[0], projection.moves(move)[0]
            shadow = shadow if is_scaled else shadow / norm(shadow / sides) * _UNSCALED_LENGTH
            return Overlay(OverlayKind.ARROW, label, [np.array([start, start + shadow])])


def ellipse(half_axes: Matrix) -> Matrix:
    """The outline of the sums of the rows, under weights of unit length: an ellipsoid's shadow."""
    if not all_finite(half_axes):
        return np.zeros((0, 2))
    _, lengths, directions = np.linalg.svd(np.vstack([half_axes, np.zeros(2)]), full_matrices=False)
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)
    return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) * lengths @ directions)


def convex_hull(points: Matrix) -> Matrix:
    """The closed outline of points in the plane, by Andrew's monotone chain."""
    ordered, outline = sorted(map(complex, points[:, 0], points[:, 1]), key=lambda z: (z.real, z.imag)), []
    for half in (ordered, ordered[::-1]):
        chain: list[complex] = []
        for point in half:
            while len(chain) > 1 and ((chain[-1] - chain[-2]).conjugate() * (point - chain[-2])).imag <= 0:
                chain.pop()
            chain.append(point)
        outline += chain[:-1]
    return np.array([[point.real, point.imag] for point in (*outline, ordered[0])])
