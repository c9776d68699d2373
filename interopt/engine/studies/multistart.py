"""Starts that fill a region, and the distinct minima that runs from them reach."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.run import Run
from interopt.errors import FunctionError
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Matrix, Vector, norm_inf
from interopt.numerics.bounds import Bounds

# Half the width of the region for a variable without bounds, in units of its scale.
_REACH = 5.0
# With more variables the lattice's increments are nearly equal, and its first points lie along a few lines.
_MOST_FOR_A_LATTICE = 12
# Two runs agree in f to this share of it: looser than the accuracy of a verified minimum.
_SAME_VALUE = 1e-6
# They agree in x to this share of each variable's scale, since x is found to half the digits of f.
_SAME_POINT = 1e-3
# Within this share of the region, they reached one flat minimum unless f rises between them.
_NEARBY = 5e-3


def region(start: Vector, bounds: Bounds) -> Bounds:
    """The box to draw starts from: the bounds, or `_REACH` scales round the start where a variable lacks one."""
    start = bounds.clip(start)
    reach = _REACH * np.where((start != 0) & (np.abs(start) < 0.01), np.abs(start), np.maximum(np.abs(start), 1.0))
    is_boxed = np.isfinite(bounds.lower) & np.isfinite(bounds.upper)
    return Bounds(
        np.where(is_boxed, bounds.lower, bounds.clip(start - reach)),
        np.where(is_boxed, bounds.upper, bounds.clip(start + reach)),
    )


def space_filling_starts(box: Bounds, count: int, seed: int) -> Matrix:
    """`count` starts that fill the box evenly, as rows.

    They are multiples of a generalized golden ratio, shifted at random; with many variables, a Latin hypercube.
    """
    size, random = len(box.lower), np.random.default_rng(seed)
    if size <= _MOST_FOR_A_LATTICE:
        # The root of r^(n+1) = r + 1, by fixed-point iteration.
        ratio = 2.0
        for _ in range(60):
            ratio = (1 + ratio) ** (1 / (size + 1))
        shares = (random.random(size) + np.outer(np.arange(count), ratio ** -np.arange(1.0, size + 1))) % 1
    else:
        shares = (
            random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + random.random((count, size))
        ) / count
    return box.clip(box.lower * (1 - shares) + box.upper * shares)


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
