"""The distinct minima that runs from several starts have reached."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.run import Run
from interopt.errors import FunctionError
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import norm_inf
from interopt.numerics.bounds import Bounds

# Two runs agree in f to this share of it: looser than the accuracy of a verified minimum.
_SAME_VALUE = 1e-6
# They agree in x to this share of each variable's scale, since x is found to half the digits of f.
_SAME_POINT = 1e-3
# Within this share of the region, they reached one flat minimum unless f rises between them.
_NEARBY = 5e-3


def distinct_minima(runs: Sequence[Run], box: Bounds) -> list[list[Run]]:
    """The runs that reached each minimum, the best minimum first."""
    found = sorted((run for run in runs if run.termination.verdict.outcome == Outcome.MINIMUM), key=_value)
    widths = np.where(box.upper > box.lower, box.upper / 2 - box.lower / 2, 1.0)
    total_decrease = min(
        (run.start.objective - _value(run) for run in found if run.start.objective > _value(run)), default=0.0
    )
    groups: list[list[Run]] = []
    for run in found:
        x = run.state.point.x
        for group in groups:
            other = group[0].state.point.x
            units = np.minimum(widths, np.maximum(np.maximum(np.abs(x), np.abs(other)), 1e-3 * widths))
            is_level = math.isclose(_value(run), _value(group[0]), rel_tol=_SAME_VALUE, abs_tol=1e-8 * total_decrease)
            # At a degenerate minimum, x is found to few digits.
            is_near, is_same = norm_inf((x - other) / widths) <= _NEARBY, norm_inf((x - other) / units) <= _SAME_POINT
            if is_level and (is_same or (is_near and _is_level_between(run, group[0], total_decrease, runs[-1]))):
                group.append(run)
                break
        else:
            groups.append([run])
    return groups


def _value(run: Run) -> float:
    return run.state.point.objective


def _is_level_between(run: Run, other: Run, total_decrease: float, last: Run) -> bool:
    """Whether f is no higher between the ends of two runs, so that no barrier parts them. The `last` run pays."""
    share = (math.sqrt(5) - 1) / 2
    payer = last if last.settings.budget else run
    with suppress(FunctionError, BudgetSpent), payer.aside(), np.errstate(all="ignore"):
        between = payer.evaluator.value(share * run.state.point.x + (1 - share) * other.state.point.x)
        return between <= _value(run) + max(_SAME_VALUE * abs(_value(run)), 1e-10 * total_decrease)
    return True
