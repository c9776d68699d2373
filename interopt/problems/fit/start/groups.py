"""A start for a fit with parameters by group: the shared ones from a few groups, and then each group on its own."""

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.start.sample import Sample, Work
from interopt.problems.fit.start.search import Search
from interopt.problems.fit.start.structure import Structure
from interopt.problems.fit.start.symmetry import conventional, rounded

# So many of the largest groups each propose values for the shared parameters, as do all the rows taken as one group.
_PROPOSING_GROUPS = 2
# Up to so many groups get a search each. Beyond, they begin where the first did, and only take steps.
_MOST_SEARCHED = 60


def parameters_of(structure: Structure, row: int) -> Indices:
    """The parameter that each variable stands for in a row."""
    return np.array([each if isinstance(each, int) else each[row] for each in structure.parameters], np.intp)


def sample_of(structure: Structure, rows: Indices, free: Mask, bounds: Bounds) -> Sample:
    """The rows as a fit of the parameters that act in the first of them."""
    own = parameters_of(structure, rows[0])
    return Sample(structure, rows, free[own], Bounds(bounds.lower[own], bounds.upper[own]), Work())


def rows_by_group(structure: Structure) -> list[Indices]:
    """The rows of each group, the largest group first."""
    groups = structure.fit.groups
    assert groups is not None
    parts = np.split(np.argsort(groups.codes, kind="stable"), np.cumsum(np.bincount(groups.codes))[:-1])
    return sorted((part for part in parts if len(part)), key=len, reverse=True)


def grouped_start(structure: Structure, x: Vector, free: Mask, bounds: Bounds, random: np.random.Generator) -> Vector:
    groups, proposals = rows_by_group(structure), []
    everything = np.concatenate(groups)
    for rows in [everything, *groups[:_PROPOSING_GROUPS]]:
        sample = sample_of(structure, rows, free, bounds)
        search = Search(sample, x[parameters_of(structure, rows[0])], random, 0.3)
        proposals.append(conventional(search.few, search.best()))
    effort = 0.3 / len(groups) if len(groups) <= _MOST_SEARCHED else 0.0
    xs = np.array([for_all_groups(structure, groups, each, x, free, bounds, random, effort) for each in proposals])
    return np.asarray(xs[np.argmin([np.nan_to_num(structure.fit.value(each), nan=np.inf) for each in xs])])


def for_all_groups(
    structure: Structure,
    groups: list[Indices],
    proposal: Vector,
    x: Vector,
    free: Mask,
    bounds: Bounds,
    random: np.random.Generator,
    effort: float,
) -> Vector:
    """x with the shared parameters as proposed, and the others fitted group by group, from the proposal."""
    x, free = x.copy(), free.copy()
    for variable, index in enumerate(structure.parameters):
        if isinstance(index, int) and free[index]:
            x[index], free[index] = proposal[variable], False
    for rows in groups:
        own, sample = parameters_of(structure, rows[0]), sample_of(structure, rows, free, bounds)
        here = sample.bounds.clip(np.where(sample.free, proposal, x[own]))
        if effort and sample.nonlinear.any():
            search = Search(sample, here, random, effort)
            here = rounded(search.few, conventional(search.few, search.best()))
        else:
            here = sample.refined(here[None], 6)[0][0]
        x[own[sample.free]], free[own] = here[sample.free], False
    return x
