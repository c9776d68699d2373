"""What TRUST's models say, at no cost in calls: the outputs anywhere, the best point, and whether to go on."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from interopt.methods.beliefs import Outlook
from interopt.methods.tools import Constraints, Tools, Traits
from interopt.methods.trust.descent import descent, is_infeasible, merit_error
from interopt.methods.trust.design import rim
from interopt.methods.trust.experiment import AT_EDGE, dialled
from interopt.methods.trust.learning import learnt
from interopt.methods.trust.models import Models
from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import Mask, Matrix, Vector, axis, norm
from interopt.numerics.bounds import Bounds

# A gain below this share of what the run has gained is not worth a costly call.
_WORTHWHILE_SHARE = 1e-4
# The steps of learning that suit the models to a wider region.
_REFITS = 10
# The settings that are tried to each side of the best one, across the region.
_SETTINGS = 20


class Prediction(NamedTuple):
    """A row for each point: f as it is minimized, and then each constraint. The deviations leave out the noise."""

    outputs: Matrix
    deviations: Matrix


def has_models(state: TrustState) -> bool:
    """Whether there are more calls than a plane needs. Until then, nothing shows how wrong a model may be."""
    return len(state.xs) > len(state.point.x) + 1 and bool(state.amplitudes.any())


def predict(state: TrustState, xs: Matrix) -> Prediction:
    """Beyond the region, or in a new state, the models are fitted afresh to all its calls, on the scale of `xs`."""
    models = Models(state)
    widening = float(np.linalg.norm(models.z(xs), axis=1).max()) / models.reach
    if (widening > 1 or not state.amplitudes.any()) and not state.is_measured:
        wide = replace(state, radius=state.radius * widening, amplitudes=0 * state.amplitudes)
        for _ in range(_REFITS):
            wide = replace(learnt(Models(wide, len(state.xs))), noise=state.noise)
        models = Models(wide, len(state.xs))
    zs = models.z(xs)
    return Prediction(models.base + models.changes(zs), models.deviations(zs))


def outlook(state: TrustState, tools: Tools) -> Outlook:
    """The state must have models. For a measured f, x is a setting that can be dialled."""
    models, bounds, equality, traits = Models(state), tools.bounds, tools.use(Constraints).equality, tools.use(Traits)
    step = descent(models, bounds, equality, models.reach)
    xs = bounds.clip(models.x(step.z[None]))
    xs = dialled(xs, state, bounds) if state.is_measured else xs
    zs = models.z(xs)
    f, error = float(models.base[0] + models.changes(zs)[0, 0]), merit_error(models, step.weights, equality)
    # Besides the best point's gain, there may be one anywhere that the models are unsure of.
    around = np.vstack([zs, rim(models, bounds, models.reach).zs])
    hopes = models.deviations(around, of_change=True)[:, 0] - np.maximum(models.changes(around)[:, 0], 0.0)
    worthwhile = max(error / 2, _WORTHWHILE_SHARE * abs(traits.first_value - f))
    is_held_back = norm(step.z) >= AT_EDGE * models.reach and step.gain > 2 * error
    may_pay = step.gain + max(float(hopes.max()), 0.0) > worthwhile or is_held_back or is_infeasible(models, equality)
    deviation = float(models.deviations(zs)[0, 0])
    ranges = _as_good(xs[0], deviation, models, bounds, equality) if state.is_measured else None
    return Outlook(xs[0], f, deviation, float(models.errors[0]), step.gain, may_pay and not state.is_settled, ranges)


def _as_good(best: Vector, deviation: float, models: Models, bounds: Bounds, equality: Mask) -> Matrix:
    """For each variable alone: the feasible settings round the best whose fitted f is within `deviation` of it."""
    shares, ranges = np.linspace(0, 1, _SETTINGS + 1)[1:, None], np.column_stack([best, best])
    lowest = models.changes(models.z(best[None]))[0, 0]
    for index, side in product(range(len(best)), (0, 1)):
        moves = (2 * side - 1) * shares * models.state.half_widths * axis(index, len(best))
        xs = dialled(bounds.clip(best + moves), models.state, bounds)
        outputs = models.rises(models.z(xs))
        is_as_good = (outputs[:, 0] <= lowest + deviation) & (outputs[:, 1:][:, ~equality] >= 0).all(axis=1)
        if count := int(np.cumprod(is_as_good).sum()):
            ranges[index, side] = xs[count - 1, index]
    return ranges
