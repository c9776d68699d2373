"""A variable far below its start may be on its way to 0, or tiny for a reason, as is a in a·exp(40·b)."""

from dataclasses import replace

import numpy as np

from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import FAR, GENERIC_WEIGHTS, NEARBY, THREE_DIGITS
from interopt.numerics.arrays import Mask, is_zero

# A variable below this share of its scale is smaller than the steps that measure curvature.
_FINER_THAN_PROBES = 1e-8


def with_own_sizes(local: Neighbourhood, tiny: float = _FINER_THAN_PROBES) -> Candidate:
    """The candidate, with its own size as the scale of each variable that is tiny for a reason."""
    shares, free = np.abs(local.x) / local.scales, ~local.active.at_bound
    is_tiny = free & (shares > 0) & (shares < tiny)
    least = FAR * abs(local.f)
    if is_zero(is_tiny) or not _is_held(local, is_tiny, least):
        return local.candidate
    # In a narrow valley the others hold a variable too, but no harder than its old scale explains.
    others = (free & ~is_tiny) * local.scales * local.random.uniform(*GENERIC_WEIGHTS, len(shares))
    usual = np.minimum(THREE_DIGITS * shares * local.total_decrease, abs(local.rise(NEARBY * others)))
    for index in np.flatnonzero(is_tiny):
        is_tiny[index] = _is_held(local, np.arange(len(shares)) == index, max(least, usual[index]))
    if is_zero(is_tiny):
        return local.candidate
    return replace(local.candidate, start=np.where(is_tiny, local.x, local.start))


def _is_held(local: Neighbourhood, chosen: Mask, least: float) -> bool:
    """Whether both halving and doubling these variables raise f by more than so much."""
    return all(least < local.rise(share * chosen * local.x) < np.inf for share in (-0.5, 1.0))
