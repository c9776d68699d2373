"""Of the points that give the same curve, the one that reads best: widths positive, phases within a turn."""

import itertools
from collections.abc import Iterator

import numpy as np

from interopt.numerics.arrays import Matrix, Vector
from interopt.problems.fit.start.sample import Sample

# Two curves are the same if they differ by less than this share of the residuals, besides rounding.
_SAME_CURVE = 1e-8
# A start is rounded as far as it can be without its loss rising by this share.
_ROUNDING_LOSS = 1e-3
# All the signs of a term are tried, up to so many variables.
_MOST_SIGNS = 5


def conventional(sample: Sample, x: Vector) -> Vector:
    """An equivalent of x within the bounds, with few negative values, small phases, and like terms in rising order."""
    x = _with_few_negatives(sample, x)
    return _in_order(sample, _with_small_phases(sample, x, _turns(sample, x)))


def without_strays(sample: Sample, x: Vector, start: Vector) -> Vector:
    """An equivalent of x in which widths that began positive are so again, and phases that began in a turn are in one.

    Terms keep their places, and what began negative may stay so, since the user may have meant it.
    """
    turns, found = _turns(sample, x), x
    is_signed = sample.nonlinear.copy()
    is_signed[list(turns)] = False
    if (is_signed & (x < 0) & (start > 0)).any():
        other = _with_few_negatives(sample, x)
        if not (is_signed & (other > 0) & (x < 0) & (start < 0)).any():
            # The linear variables were solved for on these rows alone, so only their signs are taken.
            found = np.where(sample.linear, np.copysign(x, other), other)
    strays = {
        phase: turn
        for phase, turn in turns.items()
        if abs(start[phase]) <= abs(turn) and (abs(found[phase]) > abs(turn) or found[phase] != x[phase])
    }
    return _with_small_phases(sample, found, strays)


def _with_few_negatives(sample: Sample, x: Vector) -> Vector:
    terms = [[each for each in term if sample.nonlinear[each]] for term in sample.structure.terms]
    # A sign may be shared between terms, as that of a frequency is between a sine and a cosine.
    for term in [*terms, np.flatnonzero(sample.nonlinear).tolist()]:
        if term and _negatives(sample, x[None])[0]:
            xs = _equivalents(sample, x, sample.solved(np.array(list(_reflections(sample, x, term))))[0])
            if len(xs) and (counts := _negatives(sample, xs)).min() < _negatives(sample, x[None])[0]:
                x = xs[counts.argmin()]
    return x


def _with_small_phases(sample: Sample, x: Vector, turns: dict[int, float]) -> Vector:
    for phase, turn in turns.items():
        nearest = x[phase] - turn * np.round(x[phase] / turn)
        xs = np.tile(x, (3, 1))
        xs[:, phase] = nearest, nearest + abs(turn), nearest - abs(turn)
        x = next(iter(_equivalents(sample, x, xs)), x)
    return x


def _equivalents(sample: Sample, x: Vector, xs: Matrix) -> Matrix:
    """Those of the points that keep to the bounds and have the curve of x."""
    xs = xs[(sample.bounds.clip(xs) == xs).all(axis=1)]
    # The linear variables of x may be those of other rows, so both sides have them solved for here.
    residuals = sample.residuals(sample.solved(np.vstack([x, xs]))[0])
    distances = ((residuals[1:] - residuals[0]) ** 2).sum(axis=1)
    return np.asarray(xs[distances <= _SAME_CURVE * (residuals[0] @ residuals[0]) + sample.rounding])


def _negatives(sample: Sample, xs: Matrix) -> Vector:
    """How many values are negative. A width or a frequency counts for more than all amplitudes, and a phase not."""
    weights = np.where(sample.nonlinear, sample.structure.size, sample.linear * 1.0)
    weights[[each for tone in sample.structure.tones for each in tone.phases]] = 0.0
    return np.asarray((xs < 0) @ weights)


def _turns(sample: Sample, x: Vector) -> dict[int, float]:
    """For each free phase, the change that turns its angle once. A location that is a phase too stays in the data."""
    structure, turns = sample.structure, dict[int, float]()
    for tone in structure.tones:
        for phase in (each for each in tone.phases if sample.nonlinear[each]):
            xs = np.tile(x, (2, 1))
            xs[:, phase] = 0.0, 1.0 + abs(x[phase])
            change = np.diff(structure.matrix(tone.angle, xs, sample.rows[:1])[:, 0])[0]
            if np.isfinite(turn := 2 * np.pi * xs[1, phase] / change) and abs(turn) > abs(turns.get(phase, 0.0)):
                turns[phase] = float(turn)
    return turns


def _reflections(sample: Sample, x: Vector, term: list[int]) -> Iterator[Vector]:
    """x with any signs of the term's variables changed, and with or without half a turn of its phases."""
    turns = {phase: turn for phase, turn in _turns(sample, x).items() if phase in term}
    if len(term) <= _MOST_SIGNS:
        choices = [list(each) for size in range(len(term) + 1) for each in itertools.combinations(term, size)]
    else:
        negative = [each for each in term if x[each] < 0 and each not in turns]
        choices = [negative + list(turns), *([each] + list(turns) * both for each in negative for both in (0, 1))]
    for chosen, share in itertools.product(choices, (0.0, 0.5, 0.25) if turns else (0.0,)):
        other = x.copy()
        other[chosen] *= -1
        for phase, turn in turns.items():
            other[phase] += share * turn
            low = sample.bounds.lower[phase]
            other[phase] = low + (other[phase] - low) % abs(turn) if np.isfinite(low) else other[phase]
        yield other


def _in_order(sample: Sample, x: Vector) -> Vector:
    """x with terms that can change places, such as two peaks, in the rising order of their first variables."""
    terms = [[each for each in term if sample.nonlinear[each]] for term in sample.structure.terms]
    for one, other in itertools.combinations(dict.fromkeys(map(tuple, terms)), 2):
        first, second = [each for each in one if each not in other], [each for each in other if each not in one]
        if first and len(first) == len(second):
            rates = {each for tone in sample.structure.tones for each in tone.rates}
            marks = rates.intersection(first) or sample.structure.locations.intersection(first) or first
            lead = next(place for place, each in enumerate(first) if each in marks)
            if x[first[lead]] > x[second[lead]]:
                swapped = x.copy()
                swapped[first + second] = x[second + first]
                if len(_equivalents(sample, x, swapped[None])):
                    x = sample.solved(swapped[None])[0][0]
    return x


def rounded(sample: Sample, x: Vector) -> Vector:
    """x with as few digits as leave its loss nearly the same, and four at least."""
    loss = sample.losses(sample.residuals(x[None]))[0]
    for index in np.flatnonzero(sample.free):
        xs = np.tile(x, (6, 1))
        xs[:, index] = [float(f"{x[index]:.{digits}g}") for digits in range(4, 16, 2)]
        losses = sample.losses(sample.residuals(xs := sample.bounds.clip(xs)))
        x = next(
            (each for each, its in zip(xs, losses, strict=True) if not sample.is_lower(loss, its, _ROUNDING_LOSS)), x
        )
    return x
