"""The user's gradient against differences."""

from typing import NamedTuple

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.curvature import Survey
from interopt.engine.verdict.neighbourhood import Ground
from interopt.numerics.arrays import Vector, axis

_MOST_CHECKED = 200


class Mismatch(NamedTuple):
    variable: int
    given: float
    measured: float


def contradicts(ground: Ground, survey: Survey, gradient: Vector) -> bool:
    """Whether the slopes that the survey measured differ from the gradient's."""
    return any(
        _differs(ground, float(gradient @ move), slope, bend)
        for model in survey.measured[:1]
        for move, slope, bend in zip(model.moves.T, model.slopes, np.diag(model.curvatures), strict=True)
    )


def wrong_components(ground: Ground, gradient: Vector) -> list[Mismatch]:
    """`ground.noise` must have been measured."""
    wrong, size = [], len(gradient)
    for index in range(min(size, _MOST_CHECKED)):
        try:
            along = models.section(ground, axis(index, size) * ground.sizes)
        except models.Unmeasurable:
            continue
        step = float(along.move[index])
        if _differs(ground, gradient[index] * step, along.slope, along.bend):
            wrong.append(Mismatch(index, float(gradient[index]), along.slope / step))
    return wrong


def _differs(ground: Ground, given: float, measured: float, bend: float) -> bool:
    """At a kink any slope between the two sides' is right, hence the allowance for the bend."""
    return not abs(given - measured) <= 1e-3 * abs(measured) + 0.6 * abs(bend) + ground.threshold
