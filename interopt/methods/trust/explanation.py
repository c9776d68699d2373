"""What an iteration of TRUST did and why, in words."""

import math

import numpy as np

from interopt.methods.trust import noise
from interopt.methods.trust.state import DESIGN, GEOMETRY, NOISE_TEST, TrustState, outputs_of
from interopt.numerics.arrays import EPSILON


def noise_of_f(state: TrustState) -> float:
    """The standard deviation of f at the point, from rounding and noise; 0 if it has all its digits."""
    error = float(noise.errors(state, outputs_of(state.point)[None])[0, 0])
    return error if error > EPSILON * abs(state.point.f) else 0.0


def sentences(before: TrustState, after: TrustState) -> list[str]:
    if after.is_settled:
        return ["The models promise no further gain that a call could show."]
    if after.purpose == DESIGN:
        where = "spread across the range" if after.is_measured else "a step along each variable"
        return [f"The models need points to start from, {where}. They now have {len(after.xs)}."]
    return [_purpose(before, after), _region(before, after)]


def _purpose(before: TrustState, after: TrustState) -> str:
    has_failed = after.achieved == -math.inf
    if after.purpose == NOISE_TEST:
        found = "none" if np.array_equal(before.noise.any(axis=0), after.noise.any(axis=0)) else "some"
        found = "failed" if has_failed else f"found {found} that was new"
        return f"{before.setbacks} steps had fallen short, so a call very near the point tested for noise, and {found}."
    if after.purpose == GEOMETRY:
        result = ", but it failed" if has_failed else ""
        return f"The models were too unsure to step by, so a call went where they knew least{result}."
    if after.is_measured:
        return f"This setting had the best hope, by its fitted gain of {after.predicted:.3g} and its uncertainty."
    what = "f and the weighted violations" if len(after.weights) else "f"
    result = "failed" if has_failed else f"{'gained' if after.achieved >= 0 else 'lost'} {abs(after.achieved):.3g}"
    return f"The models' best point promised a gain of {after.predicted:.3g} in {what}. The call {result}."


def _region(before: TrustState, after: TrustState) -> str:
    if after.radius == before.radius:
        text = f"The radius stays at {after.radius:.3g}"
    else:
        change = "grew" if after.radius > before.radius else "shrank"
        text = f"The radius {change} from {before.radius:.3g} to {after.radius:.3g}"
    error = noise_of_f(after)
    return f"{text}, and the models allow for an error of {error:.2g} in each f." if error else f"{text}."
