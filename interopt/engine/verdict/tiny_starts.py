"""A start such as 1e-18 or 1e-300 may be a variable's true size, or only keep it off 0. The function tells which."""

from dataclasses import replace

import numpy as np

from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.thresholds import SIGNIFICANT
from interopt.methods.point import Point
from interopt.numerics.arrays import Indices, Vector, is_zero
from interopt.numerics.scales import variable_scales

# From a scale above this, the usual probes see any slope that matters.
_TINY = 1e-8
# A move is not felt if it changes f by less than this share, and no constraint by more than this or this share.
_UNFELT = 1e-8
# More variables than these are tried together, a decade of scale at a time.
_MOST_TRIED_ALONE = 16


def without_accidental_scales(candidate: Candidate) -> Candidate:
    """The candidate as if from a start at 0, in those variables whose tiny scale neither f nor a constraint feels."""
    point, origin, bounds = candidate.point, candidate.origin, candidate.evaluator.problem.bounds
    start = origin.x if candidate.start is None else candidate.start
    scales = variable_scales(point.x, start)
    if is_zero(is_tiny := scales < _TINY):
        return candidate
    is_idle = np.zeros(len(start), bool)
    for group in _groups(np.flatnonzero(is_tiny & (start != 0) & (bounds.upper - bounds.lower > _TINY)), scales):
        is_idle[group] = not _is_felt(candidate, group, scales)
    if is_zero(is_idle):
        return candidate
    return replace(
        candidate,
        # Differences on that scale were blind too, and so is the curvature that the method learnt.
        point=point if candidate.exact else point.without_derivatives(),
        inverse_hessian_factor=None,
        origin=origin._replace(x=np.where(is_idle, 0.0, origin.x)),
        start=np.where(is_idle, 0.0, start),
    )


def _groups(variables: Indices, scales: Vector) -> list[Indices]:
    labels = variables if len(variables) <= _MOST_TRIED_ALONE else np.round(np.log10(scales[variables]))
    return [variables[labels == label] for label in sorted(set(labels.tolist()))]


def _is_felt(candidate: Candidate, group: Indices, scales: Vector) -> bool:
    """Whether a move of these variables, by about their scales, changes anything."""
    evaluator, point, x = candidate.evaluator, candidate.point, candidate.point.x.copy()
    # Unequal shares, so that the effects do not cancel.
    move = scales[group] * np.linspace(0.7, 1.3, len(group))
    x[group] += np.where(x[group] + move <= evaluator.problem.bounds.upper[group], move, -move)
    change = _change(point, evaluator.point(evaluator.problem.bounds.clip(x)))
    least = _UNFELT * np.append(abs(point.objective), np.maximum(np.abs(point.constraints), 1.0))
    if not (change <= least).all() and not candidate.exact:
        # A noisy f changes without any move.
        least += SIGNIFICANT * _change(point, evaluator.point(point.x))
    return not (change <= least).all()


def _change(one: Point, other: Point) -> Vector:
    return np.asarray(np.abs(np.append(one.objective - other.objective, one.constraints - other.constraints)))
