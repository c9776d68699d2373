"""Which constraints and bounds hold a run's point."""

from typing import NamedTuple

import numpy as np

from interopt.engine.derivatives.lagrangian import is_large
from interopt.engine.run import Run
from interopt.numerics.arrays import Mask, norm_inf

# A constraint within the first of its limit is reached, and a bound within the second of its size.
REACHED_SLACK, _REACHED_SHARE = 1e-8, 1e-9
# INTERIOR never quite reaches a bound, so in a large model this share is near enough.
_NEAR_SHARE = 1e-7


class Active(NamedTuple):
    """Which inequality rows, lower bounds and upper bounds are active. A fixed variable's are not."""

    rows: Mask
    lower: Mask
    upper: Mask

    @classmethod
    def of(cls, run: Run) -> "Active":
        """Those that are reached, or that the verdict gives a multiplier: a run may end just short of them."""
        point, verdict, bounds = run.state.point, run.termination.verdict, run.problem.bounds
        equality = run.evaluator.rows.equality
        # A point that is only looked at may come without its constraints.
        rows = point.constraints <= REACHED_SLACK if len(point.constraints) else np.zeros_like(equality)
        if verdict.multipliers is not None:
            rows |= verdict.multipliers > 0
        below, above = point.x - bounds.lower, bounds.upper - point.x
        held = np.minimum(below, above) <= _REACHED_SHARE * np.abs(point.x)
        if verdict.bound_multipliers is not None:
            held |= verdict.bound_multipliers != 0
        if is_large(run.evaluator):
            sizes = np.maximum(np.abs(point.x), np.minimum(below + above, min(norm_inf(point.x), 1.0)))
            held |= np.minimum(below, above) <= _NEAR_SHARE * sizes
        held &= bounds.lower < bounds.upper
        return cls(rows & ~equality, held & (below <= above), held & (below > above))

    @property
    def total(self) -> int:
        return sum(int(each.sum()) for each in self)
