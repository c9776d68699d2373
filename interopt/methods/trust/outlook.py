"""What TRUST's models say, at no cost in calls: the outputs anywhere, the best point, and whether to go on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interopt.methods.tools import Constraints, Tools, Traits
from interopt.methods.trust.descent import descent, is_infeasible, merit_error
from interopt.methods.trust.design import rim
from interopt.methods.trust.experiment import AT_EDGE, dialled
from interopt.methods.trust.learning import learnt
from interopt.methods.trust.models import Models
from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import Matrix, Vector, norm

# A gain below this share of what the run has gained is not worth a costly call.
_WORTHWHILE_SHARE = 1e-4
# The steps of learning that suit the models to a wider region.
_REFITS = 10


class Prediction(NamedTuple):
    """A row for each point: f as it is minimized, and then each constraint. The deviations leave out the noise."""

    outputs: Matrix
    deviations: Matrix


class Outlook(NamedTuple):
    """The models' best point in the region, which need not have been called."""

    x: Vector
    f: float
    # The standard deviation of that f, and of one call's rounding and noise.
    deviation: float
    noise: float
    # How much better it is than the state's point, with the violations weighed in.
    gain: float
    more_calls_may_pay: bool


def has_models(state: TrustState) -> bool:
    """Whether there are more calls than a plane needs. Until then, nothing shows how wrong a model may be."""
    return len(state.xs) > len(state.point.x) + 1 and bool(state.amplitudes.any())


def predict(state: TrustState, xs: Matrix) -> Prediction:
    """Beyond the region, the models are fitted afresh to all the calls in the state, on the scale of `xs`."""
    models = Models(state)
    if (widening := float(np.linalg.norm(models.z(xs), axis=1).max()) / models.reach) > 1 and not state.is_measured:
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
    return Outlook(xs[0], f, deviation, float(models.errors[0]), step.gain, may_pay and not state.is_settled)
