"""Starts for a fit, from the structure of its formula and from its data. The same fit always gets the same starts."""

from collections.abc import Mapping

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit
from interopt.problems.fit.start.costly import costly_start, ranked_draws
from interopt.problems.fit.start.groups import for_all_groups, grouped_start, parameters_of, rows_by_group, sample_of
from interopt.problems.fit.start.sample import Sample
from interopt.problems.fit.start.search import Search
from interopt.problems.fit.start.structure import Structure
from interopt.problems.fit.start.symmetry import conventional, rounded, without_strays
from interopt.problems.fit.statement import LossKind

_SEED = 1963
# With more variables in the formula than this, the start is the default one.
_MOST_VARIABLES = 100
# Counts are raised by so many of their standard deviations, in turn, until the model of them is positive.
_LIFTS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# For each of several starts, so many points are drawn, and so many of the best are followed to see where they lead.
_DRAWN_EACH, _FOLLOWED_EACH = 30, 3
_LEAST_FOLLOWED, _MOST_FOLLOWED = 80, 300
# Points lead to the same minimum if their losses there differ by less than this share.
_SAME_MINIMUM = 1e-3
# So many rows of a group tell whether two points have the same curve.
_ROWS_OF_A_CURVE = 500


@np.errstate(all="ignore")
def likely_start(fit: Fit, bounds: Bounds, given: Mapping[str, float] | None = None) -> Vector:
    """A start for the fit, within the bounds. Parameters in `given` keep their values."""
    given, random = given or {}, np.random.default_rng(_SEED)
    x = bounds.clip(np.array([given.get(name, 1.0) for name in fit.names]))
    free = np.array([name not in given for name in fit.names]) & (bounds.lower < bounds.upper)
    if not free.any():
        return x
    if not fit.is_exact:
        return costly_start(fit, x, free, bounds, random)
    structure = Structure(fit)
    if structure.size > _MOST_VARIABLES:
        return x
    if fit.groups:
        return _defined(structure, grouped_start(structure, x, free, bounds, random), x, free, bounds)
    own = parameters_of(structure, 0)
    search = Search(sample_of(structure, np.arange(len(fit.rows)), free, bounds), x[own], random)
    found, best = x.copy(), search.best()
    best = conventional(search.few, best)
    found[own] = rounded(search.many, search.many.solved(best[None])[0][0])
    return _defined(structure, found, x, free, bounds)


def _defined(structure: Structure, found: Vector, default: Vector, free: Mask, bounds: Bounds) -> Vector:
    """The point that was found, or one near it at which f has a value: a search sees neither all rows nor the loss."""
    fit = structure.fit
    if np.isfinite(fit.value(found)):
        return found
    others = [np.where(free, np.abs(found), found)]
    if fit.kind is LossKind.POISSON and not fit.groups:
        own, sample = parameters_of(structure, 0), sample_of(structure, np.arange(len(fit.rows)), free, bounds)
        for lift in _LIFTS:
            others.append(found.copy())
            others[-1][own] = sample.solved(found[own][None], lift)[0][0]
    for index in np.flatnonzero(free)[:_MOST_VARIABLES]:
        others += [np.where(np.arange(len(found)) == index, factor * found, found) for factor in (0.5, 0.9, 1.1, 2.0)]
    for candidates in (others[: 1 + len(_LIFTS)], others[1 + len(_LIFTS) :], [default]):
        values = [fit.value(bounds.clip(each)) for each in candidates]
        if np.isfinite(values).any():
            return bounds.clip(candidates[int(np.where(np.isfinite(values), values, np.inf).argmin())])
    return found


@np.errstate(all="ignore")
def tidied(fit: Fit, bounds: Bounds, x: Vector, start: Vector) -> Vector:
    """x without the changes of sign and the whole turns since the start, as far as they leave the curve the same."""
    free = bounds.lower < bounds.upper
    if not fit.is_exact or not (free & ~fit.linear).any() or (structure := Structure(fit)).size > _MOST_VARIABLES:
        return x
    if not structure.tones and not (~fit.linear & (x < 0) & (start > 0)).any():
        return x
    found = x.copy()
    for rows in rows_by_group(structure) if fit.groups else [np.arange(len(fit.rows))]:
        own, sample = parameters_of(structure, rows[0]), sample_of(structure, rows, free, bounds)
        found[own] = without_strays(sample.on_rows(rows[:: 1 + len(rows) // _ROWS_OF_A_CURVE]), x[own], start[own])
    return found if bounds.contain(found) else x


@np.errstate(all="ignore")
def varied_starts(fit: Fit, bounds: Bounds, first: Vector, count: int, seed: int) -> Matrix:
    """`count` starts, as rows: `first`, then one for each other minimum that draws lead to, then further draws."""
    random, free, first = np.random.default_rng([_SEED, seed]), bounds.lower < bounds.upper, bounds.clip(first)
    if not fit.is_exact or (structure := Structure(fit)).size > _MOST_VARIABLES:
        xs = ranked_draws(fit, first, free, bounds, _FOLLOWED_EACH * count, random)
        return np.vstack([first, xs[(xs != first).any(axis=1) | ~free.any()]])[:count]
    groups = rows_by_group(structure) if fit.groups else [np.arange(len(fit.rows))]
    own, whole = parameters_of(structure, groups[0][0]), sample_of(structure, groups[0], free, bounds)
    search, starts = Search(whole, first[own], random), np.tile(first, (count, 1))
    if not whole.nonlinear.any():
        # There is one minimum, and any starts will show it.
        starts[1:] += free * (np.abs(first) + (first == 0)) * random.normal(size=starts[1:].shape)
        return bounds.clip(starts)
    drawn = search.drawn(
        first[own], np.flatnonzero(whole.nonlinear).tolist(), min(_DRAWN_EACH * count, 3 * count + 3000)
    )
    for start, point in zip(starts[1:], _varied(search.few, first[own], *drawn, count - 1), strict=False):
        if fit.groups:
            start[:] = for_all_groups(structure, groups, point, first, free, bounds, random, 0.0)
        start[own] = point
    return starts


def _varied(sample: Sample, first: Vector, xs: Matrix, losses: Vector, count: int) -> list[Vector]:
    """Draws that lead to different minima, the best first and each taken most of the way; then the other draws."""
    xs = xs[np.argsort(losses, kind="stable")]
    # The very best draws mostly share a basin, so those that are followed come from all of the better half.
    number = min(_LEAST_FOLLOWED + _FOLLOWED_EACH * count, _MOST_FOLLOWED)
    followed = np.unique(np.linspace(0, len(xs) // 2, number).astype(np.intp))
    ends, end_losses = sample.refined(np.vstack([first, xs[followed]]), 30)
    further = sample.refined(ends, 10)[1]
    known, leaders, repeats = [end_losses[0]], [], []
    for place in np.argsort(end_losses[1:], kind="stable"):
        end, loss = ends[place + 1], end_losses[place + 1]
        # A point that still gains is on its way to infinity, and a run from it would crawl.
        if not np.isfinite(loss) or sample.is_lower(further[place + 1], loss, 1e-6) or not sample.is_determined(end):
            continue
        if all(sample.is_lower(min(loss, each), max(loss, each), _SAME_MINIMUM) for each in known):
            known.append(loss)
            leaders.append(rounded(sample, conventional(sample, end)))
        else:
            repeats.append(followed[place])
    rest = np.setdiff1d(np.arange(len(xs)), followed)
    return [*leaders, *xs[sorted(repeats)], *xs[rest[:count]]][:count]
