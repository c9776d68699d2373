"""The user's gradient against differences."""

from typing import NamedTuple

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.curvature import CurvatureAnalysis
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.numerics.arrays import Vector, axis

_MOST_CHECKED = 200


class Mismatch(NamedTuple):
    variable: int
    given: float
    measured: float


def contradicts(local: Neighbourhood, analysis: CurvatureAnalysis, gradient: Vector) -> bool:
    """Whether the slopes that the models measured differ from the gradient's."""
    return any(
        _differs(local, float(gradient @ move), slope, second_difference)
        for model in analysis.measured[:1]
        for move, slope, second_difference in zip(model.moves.T, model.slopes, np.diag(model.curvatures), strict=True)
    )


def wrong_components(local: Neighbourhood, gradient: Vector) -> list[Mismatch]:
    """`local.noise` must have been measured."""
    wrong, size = [], len(gradient)
    for index in range(min(size, _MOST_CHECKED)):
        try:
            along = models.fit_parabola(local, axis(index, size) * local.scales)
        except models.Unmeasurable:
            continue
        step = float(along.move[index])
        if _differs(local, gradient[index] * step, along.slope, along.second_difference):
            wrong.append(Mismatch(index, float(gradient[index]), along.slope / step))
    return wrong


def _differs(local: Neighbourhood, given: float, measured: float, second_difference: float) -> bool:
    """At a kink any slope between the two sides' is right, hence the allowance for the bend."""
    return not abs(given - measured) <= 1e-3 * abs(measured) + 0.6 * abs(second_difference) + local.threshold
