"""What may be claimed where TRUST has ended."""

from dataclasses import replace

from interopt.methods.advice import Advice, Remedy
from interopt.methods.tools import Tools, Traits
from interopt.methods.trust.explanation import noise_of_f
from interopt.methods.trust.state import TrustState
from interopt.methods.verdict import Outcome, StallCause, Verdict

# A point is a minimum if what the noise may hide is below this share of the run's gain, or the second share of |f|.
_SHARE_OF_GAIN, _SHARE_OF_F = 1e-3, 3e-5
# Probes miss a gain of up to about so many standard deviations of the noise.
_HIDDEN = 6.0


def of_experiment() -> Verdict:
    """Nobody can dial the steps of a probe, so the verdict rests on the measurements that there are."""
    reason = (
        "No setting that was left could well be better by more than the scatter of the readings, so more "
        "measurements are unlikely to pay. They cannot show a minimum more exactly than that."
    )
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.REDUCE_NOISE), StallCause.NOISE)


def within_noise(verdict: Verdict, state: TrustState, tools: Tools) -> Verdict:
    """The verdict, but no minimum where the noise may hide a gain that matters."""
    if verdict.outcome != Outcome.MINIMUM:
        return verdict
    point = state.point
    # A verdict's noise is two standard deviations.
    noise, gain = max(noise_of_f(state), verdict.noise / 2), abs(tools.use(Traits).first_value - point.objective)
    if not noise_of_f(state) or _HIDDEN * noise <= max(_SHARE_OF_GAIN * gain, _SHARE_OF_F * abs(point.f)):
        return verdict
    reason = (
        f"No point nearby is clearly better, but the values of f are uncertain by {noise:.2g}. Beside the run's gain "
        f"of {gain:.2g}, that may hide a point that is better by enough to matter."
    )
    stalled = replace(verdict, outcome=Outcome.STALLED, reason=reason, advice=Advice(Remedy.REDUCE_NOISE))
    return replace(stalled, stall_cause=StallCause.NOISE, polished=None, lower=None)
