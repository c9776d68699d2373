"""Whether the user's gradient is wrong by enough to mislead a method."""

import numpy as np

from interopt.engine.derivatives.checking import Component, Tolerance, check_gradient
from interopt.engine.verdict import models
from interopt.engine.verdict.curvature import CurvatureAnalysis
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import SIGNIFICANT
from interopt.numerics.arrays import Vector

# A gradient with three correct digits leads a method as well as an exact one.
_RELATIVE_ERROR = 1e-3
# At a kink any slope between the two sides' is right. They lie half the second difference from their mean.
_KINK_ALLOWANCE = 0.6


def contradicts(local: Neighbourhood, analysis: CurvatureAnalysis, gradient: Vector) -> bool:
    """Whether the slopes of the first model differ from the gradient's. It costs no call, and names no component."""
    return any(
        not abs(float(gradient @ move) - slope)
        <= _RELATIVE_ERROR * abs(slope) + _KINK_ALLOWANCE * abs(second_difference) + local.threshold
        for model in analysis.measured[:1]
        for move, slope, second_difference in zip(model.moves.T, model.slopes, np.diag(model.curvatures), strict=True)
    )


def wrong_components(local: Neighbourhood, gradient: Vector) -> list[Component]:
    """The components that differences contradict. `local.noise` must have been measured."""
    tolerance = Tolerance(_RELATIVE_ERROR, SIGNIFICANT * models.resolved_change(local))
    return check_gradient(local.evaluator, local.point, gradient, local.scales, local.noise, tolerance).wrong
