"""The pictures of uncertainty: profiles, and the confidence region on a map."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.uncertainty.held import HeldSolver
from interopt.engine.studies.uncertainty.profile import Centre
from interopt.engine.studies.uncertainty.region import region_border
from interopt.engine.uncertainty.covariance import ONE_SIGMA, Uncertainty
from interopt.engine.uncertainty.estimates import End, Side
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Matrix, Vector
from interopt.problems.fit.statement import LossKind
from interopt.session.drawings.overlays import ellipse
from interopt.session.pictures import Overlay, OverlayKind, ProfileCurve, Profiles
from interopt.session.reports.uncertainty import percent, side_text

_CURVE_POINTS = 201
# A profile is drawn so far beyond its end, and towards an open end so many times as far as its other end.
_BEYOND, _OPEN_REACH = 1.35, 3.0
# A region that spans less than this share of a map would hide behind the current point.
_LEAST_SHARE = 0.02
# Two variables that are correlated more closely than this are tied by a constraint, and their region is a line.
_TIED = 1 - 1e-10


def _rise_name(run: Run, found: Uncertainty) -> str:
    fit = run.problem.fit
    if fit is None:
        return "|Δf| / ERRORDEF"
    if found.is_estimated:
        return "Δf / s²"
    return "Δχ²" if fit.kind is LossKind.SQUARES else "-2 Δlog L"


def profiles_picture(run: Run, indices: list[int]) -> Profiles:
    """Of variables whose profiles are finished."""
    found, level = run.uncertainty, run.estimates.profile_level
    assert found is not None
    curves = [_curve(run, found, index, found.quantile(level)) for index in indices]
    return Profiles(curves, percent(level), found.quantile(level) ** 2, _rise_name(run, found))


def _curve(run: Run, found: Uncertainty, index: int, quantile: float) -> ProfileCurve:
    name, best, least = run.problem.names[index], float(run.state.point.x[index]), run.state.point.objective
    sides, error = run.estimates.profiles[name], float(found.errors[index])
    latest = {best: least} | {each.value: each.f for side in sides for each in side.points if each.f < math.inf}
    values, fs = np.array(sorted(latest.items())).T
    # The signed root of the rise is nearly straight, so few points give a smooth curve.
    roots = np.sign(values - best) * np.sqrt(np.maximum(fs - least, 0.0) / found.errordef)
    usual = np.fmax.reduce([abs(side.value - best) for side in sides] + [quantile * error]) or math.nan
    low, high = (_reach(side, best, usual if usual < math.inf else abs(best) or 1.0) for side in sides)
    for side, place, reach in zip(sides, (0, -1), (-low, high), strict=True):
        if side.end is End.CROSSING and len(side.points) < 2:
            # A side that needed no more points is a parabola.
            values[place], roots[place] = best + reach, reach / abs(side.value - best) * quantile
    xs = np.linspace(max(best - low, values[0]), min(best + high, values[-1]), _CURVE_POINTS)
    # A steep stretch needs its own points, and an end must lie on the curve.
    known = np.append(values, [side.value for side in sides])
    xs = np.union1d(xs, known[(xs[0] < known) & (known < xs[-1])])
    ends, texts = (sides[0].value, sides[1].value), (side_text(sides[0], best), side_text(sides[1], best))
    return ProfileCurve(name, xs, np.interp(xs, values, roots) ** 2, ((xs - best) / error) ** 2, best, ends, texts)


def _reach(side: Side, best: float, usual: float) -> float:
    return _OPEN_REACH * usual if math.isnan(side.value) else _BEYOND * abs(side.value - best)


class Region:
    """The confidence region of two variables at a minimum, at the level of the latest ERRORS or PROFILE."""

    def __init__(self, run: Run, found: Uncertainty, variables: list[int]) -> None:
        self._run, self._found, self._variables = run, found, variables
        self._level = run.estimates.level or ONE_SIGMA
        self._rise = found.region_rise(self._level)
        self._here = run.state.point.x[variables]
        self._half_axes = found.root[variables].T * math.sqrt(self._rise / found.errordef)

    @classmethod
    def of(cls, run: Run, variables: list[int]) -> "Region | None":
        """None unless the run is at a minimum, with errors that leave both variables free."""
        bounds = run.problem.bounds
        if run.termination.verdict.outcome != Outcome.MINIMUM or (bounds.lower == bounds.upper)[variables].any():
            return None
        found = run.uncertainty
        if found is None or not found.root.size or not found.errordef > 0 or found.undetermined[variables].any():
            return None
        return None if abs(found.correlations[*variables]) > _TIED else cls(run, found, variables)

    def shows_within(self, sides: Vector) -> bool:
        return bool((2 * np.linalg.norm(self._half_axes, axis=0) > _LEAST_SHARE * sides).any())

    def overlay(self, on_progress: Callable[[], None]) -> Overlay | None:
        """For a costly function it is the ellipse of the covariance, which takes no calls."""
        run, label = self._run, f"{percent(self._level)} region"
        if run.evaluator.caller.is_costly:
            return Overlay(OverlayKind.REGION, f"{label}, as an ellipse", [self._here + ellipse(self._half_axes)])
        if run.estimates.region_key != (key := (*self._variables, self._level)):
            solver, (first, second) = HeldSolver(run, on_progress), self._variables
            border = region_border(solver, Centre.of(run, self._found), first, second, self._rise)
            run.kept_estimates = replace(run.estimates, region=border, region_key=key)
        has_others = np.count_nonzero(run.problem.bounds.lower < run.problem.bounds.upper) > 2
        parts = run.estimates.region
        return Overlay(OverlayKind.REGION, label + ", the others free" * bool(has_others), parts) if parts else None

    def frame(self, overlay: Overlay) -> list[tuple[float, float] | None]:
        """For each variable, a range that shows the region with a margin."""
        points: Matrix = np.vstack([*overlay.parts, self._here])
        ends = zip(points.min(axis=0).tolist(), points.max(axis=0).tolist(), strict=True)
        return [
            (low - (high - low) / 3, high + (high - low) / 3) if high - low > 1e-12 * abs(high) else None
            for low, high in ends
        ]
