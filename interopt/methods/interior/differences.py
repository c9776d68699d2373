"""Hessians of short constraints, by differences of their sparse Jacobian (Curtis, Powell and Reid 1974).

Variables that share no row are moved together, so a few Jacobians do for any number of variables. A limited-memory
matrix cannot stand in for them: on a hanging chain it never converges.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Vector
from interopt.numerics.entries import Entries, joined

# Each group costs a Jacobian in every iteration, and a row takes as many groups as it has variables.
_LONGEST_ROW, _MOST_GROUPS = 16, 48


class Grouping(NamedTuple):
    # The rows whose Hessians are differenced, and each variable's group, or -1 if it is in none of those rows.
    rows: Mask
    groups: Indices


def grouping(jacobian: Entries, wanted: Mask, size: int) -> Grouping:
    rows = wanted & (np.bincount(jacobian.rows, minlength=len(wanted)) <= _LONGEST_ROW)
    chosen = jacobian.chosen(rows[jacobian.rows])
    groups = _groups((chosen.columns * len(rows) + chosen.rows).astype(np.intp).tobytes(), len(rows), size)
    return Grouping(rows, groups) if groups.max() < _MOST_GROUPS else Grouping(rows & False, np.full(size, -1))


@lru_cache(maxsize=2)
def _groups(places: bytes, count: int, size: int) -> Indices:
    """Each variable joins the first group that none of its rows has met."""
    columns, rows = np.divmod(np.unique(np.frombuffer(places, np.intp)), max(count, 1))
    starts, listed = np.searchsorted(columns, np.arange(size + 1)).tolist(), rows.tolist()
    # A bit for each group that the row has met.
    met, groups = [0] * count, np.full(size, -1)
    for column in np.unique(columns).tolist():
        own, taken = listed[starts[column] : starts[column + 1]], 0
        for row in own:
            taken |= met[row]
        first_free = ~taken & (taken + 1)
        groups[column] = first_free.bit_length() - 1
        for row in own:
            met[row] |= first_free
    return groups


def differenced_hessian(
    jacobian_at: Callable[[Vector], Entries],
    x: Vector,
    here: Entries,
    grouped: Grouping,
    steps: Vector,
    weights: Vector,
) -> Entries:
    """The upper triangle of the weighted sum, over the grouped rows. `here` is the Jacobian at x."""
    parts, before = [], here._replace(values=-here.values)
    for group in range(int(grouped.groups.max()) + 1):
        members = grouped.groups == group
        # For each row, the one variable of it that moves.
        moving, own = np.full(len(weights), -1), here.chosen(members[here.columns] & grouped.rows[here.rows])
        moving[own.rows] = own.columns
        change = _difference(jacobian_at(x + steps * members), before)
        rows, columns, values = change.chosen(moving[change.rows] >= 0)
        # An entry off the diagonal is found twice, once for each of its variables.
        values = values * weights[rows] / steps[moving[rows]] * np.where(columns == moving[rows], 1.0, 0.5)
        parts.append(Entries(np.minimum(columns, moving[rows]), np.maximum(columns, moving[rows]), values))
    return joined(parts)


def _difference(after: Entries, negated: Entries) -> Entries:
    if np.array_equal(after.rows, negated.rows) and np.array_equal(after.columns, negated.columns):
        return after._replace(values=after.values + negated.values)
    both = joined([after, negated])
    width = int(both.columns.max(initial=0)) + 1
    places, place_of = np.unique(both.rows * width + both.columns, return_inverse=True)
    return Entries(*np.divmod(places, width), np.bincount(place_of, both.values).astype(float))
