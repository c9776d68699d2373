"""The verdict where TRUST has ended. For a costly function it rests on the calls that were made, as far as it can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from interopt.methods.advice import Advice, Remedy
from interopt.methods.tools import Constraints, Tools, Traits
from interopt.methods.trust.confirmation import confirmed, is_within_constraints
from interopt.methods.trust.descent import is_infeasible
from interopt.methods.trust.explanation import noise_of_f
from interopt.methods.trust.models import Models
from interopt.methods.trust.outlook import has_models
from interopt.methods.trust.state import TrustState
from interopt.methods.verdict import Outcome, StallCause, Verdict

# A point is a minimum if what the noise may hide is below this share of the run's gain, or the second share of |f|.
_SHARE_OF_GAIN, _SHARE_OF_F = 1e-3, 3e-5
# Probes miss a gain of up to about so many standard deviations of the noise.
_HIDDEN = 6.0


def verdict(state: TrustState, judge: Callable[[], Verdict], tools: Tools) -> Verdict:
    """`judge` probes f from scratch, which takes some n² calls, and many more if f is rough."""
    if state.is_measured:
        return _of_experiment(state, tools)
    models, noise = Models(state), noise_of_f(state)
    is_feasible = is_within_constraints(state.point, tools) or not is_infeasible(
        models, tools.use(Constraints).equality
    )
    if tools.use(Traits).is_costly and models.is_rough and has_models(state) and is_feasible:
        if _hides_too_much(noise, state, tools):
            return _drowned(noise, state, tools)
        if not np.ptp(models.outputs[:, 0]):
            # The nearest calls all round to the same f, and only those further off show its slope.
            models = Models(state, len(state.xs))
        if (minimum := confirmed(models, _HIDDEN, tools)) and not _hides_too_much(minimum.noise / 2, state, tools):
            return minimum
    probed = judge()
    is_level = probed.stall_cause is StallCause.PLATEAU and probed.lower is None
    # A verdict's noise is two standard deviations.
    if (
        (probed.outcome == Outcome.MINIMUM or is_level)
        and noise
        and _hides_too_much(max(noise, probed.noise / 2), state, tools)
    ):
        return replace(_drowned(max(noise, probed.noise / 2), state, tools), multipliers=probed.multipliers)
    return probed


def _of_experiment(state: TrustState, tools: Tools) -> Verdict:
    """Nobody can dial the steps of a probe, so there are none."""
    if is_infeasible(Models(state), tools.use(Constraints).equality):
        reason = "No setting that can be dialled was found that meets the constraints."
        return Verdict(Outcome.STALLED, reason, Advice(Remedy.CHECK_CONSTRAINTS))
    reason = (
        "No setting that is left could well be better by more than the scatter of the readings, so more "
        "measurements are unlikely to pay. They cannot show the optimum more exactly than that."
    )
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.REDUCE_NOISE), StallCause.NOISE)


def _gain(state: TrustState, tools: Tools) -> float:
    return abs(tools.use(Traits).first_value - state.point.objective)


def _hides_too_much(noise: float, state: TrustState, tools: Tools) -> bool:
    return _HIDDEN * noise > max(_SHARE_OF_GAIN * _gain(state, tools), _SHARE_OF_F * abs(state.point.f))


def _drowned(noise: float, state: TrustState, tools: Tools) -> Verdict:
    reason = (
        f"No point that was tried nearby is clearly better, but the values of f are uncertain by {noise:.2g}. Beside "
        f"the run's gain of {_gain(state, tools):.2g}, that may hide one that is better by enough to matter."
    )
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.REDUCE_NOISE), StallCause.NOISE, noise=2 * noise)
