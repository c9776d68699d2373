"""The confidence region of two variables, with the others minimized out, as MINUIT's MNCONTOUR has it.

It is cut into chords. At each of some values of the first variable, the second is profiled both ways. So a region may
bend like a banana, as long as each chord is in one piece.
"""

import math
from functools import partial

import numpy as np

from interopt.engine.studies.uncertainty.held import HeldSolver
from interopt.engine.studies.uncertainty.profile import Centre, Profile
from interopt.engine.uncertainty.estimates import End, HeldMinimum, Side
from interopt.numerics.arrays import Matrix, Vector

_CHORDS = 13
# The points of the smooth line through their ends.
_LINE_POINTS = 120
# Towards an open end, the region is drawn for so many times its expected reach.
_OPEN_REACH = 4.0


def region_border(solver: HeldSolver, centre: Centre, first: int, second: int, rise: float) -> tuple[Matrix, ...]:
    """The border as lines, each with a row (first, second) for each point. There is none where the region is open."""
    profile = Profile(centre, first)
    sides = [profile.side(solver, sign, rise) for sign in (-1, 1)]
    if any(side.end is End.LOWER for side in sides):
        return ()
    reach = _OPEN_REACH * (profile.error * math.sqrt(rise / centre.errordef) or abs(profile.best.value) or 1.0)
    low, high = (
        profile.best.value + sign * reach if math.isnan(side.value) else side.value
        for sign, side in zip((-1, 1), sides, strict=True)
    )

    def value_at(angles: Vector) -> Vector:
        # At equal angles an ellipse's chords crowd where it turns, and their ends are smooth functions of the angle.
        return np.clip((low + high) / 2 - (high - low) / 2 * np.cos(angles), low, high)

    angles = np.linspace(0, math.pi, _CHORDS)
    ends = np.full((_CHORDS, 2), np.nan)

    def find_chord(index: int, solver: HeldSolver) -> None:
        value = float(value_at(angles)[index])
        side = sides[value > profile.best.value]
        middle = profile.best if value == profile.best.value else profile.at(solver, value, side.points)
        is_tip = index in (0, _CHORDS - 1) and side.end is End.CROSSING
        ends[index] = _chord(solver, profile, middle, second, 0.0 if is_tip else centre.f + rise - middle.f)

    solver.do_all([partial(find_chord, index) for index in range(_CHORDS)])
    lines = [
        np.column_stack([value_at(fine), values])
        for column in ends.T
        for fine, values in _smooth_stretches(angles, column)
    ]
    cuts = [
        np.column_stack([(side.value, side.value), chord])
        for side, chord in zip(sides, ends[[0, -1]], strict=True)
        if _is_cut_off(side) and np.isfinite(chord).all()
    ]
    return (*lines, *cuts)


def _is_cut_off(side: Side) -> bool:
    return side.end in (End.BOUND, End.EDGE)


def _chord(solver: HeldSolver, profile: Profile, middle: HeldMinimum, second: int, rise: float) -> list[float]:
    """The values of the second variable at which f has risen so far above `middle`."""
    if middle.f == math.inf:
        return [math.nan] * 2
    if rise <= 0:
        return [float(middle.x[second])] * 2
    across = Profile(profile.centre_at(middle), second)
    return [across.side(solver, sign, rise).value for sign in (-1, 1)]


def _smooth_stretches(angles: Vector, values: Vector) -> list[tuple[Vector, Vector]]:
    """A smooth line through each stretch of known values. Akima's does not overshoot at the corner of a bound."""
    from scipy.interpolate import Akima1DInterpolator

    stretches = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2)
    return [
        (fine, Akima1DInterpolator(angles[start:stop], values[start:stop])(fine))
        for start, stop in stretches
        if stop - start > 2
        for fine in [np.linspace(angles[start], angles[stop - 1], _LINE_POINTS)]
    ]
