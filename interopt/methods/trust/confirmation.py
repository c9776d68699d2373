"""A minimum of the models, put to the test of a few calls.

The models give the multipliers and the Lagrangian's curvature (Nocedal and Wright, §12.5), and so predict how far one
must go, in each direction, for f to rise clearly above its noise. If calls there all rise as predicted, the
neighbourhood is understood, and its minimum is one of f. Any doubt leaves the verdict to the full probes.
"""

import math
from typing import NamedTuple

import numpy as np

from interopt.errors import counted
from interopt.methods.point import Point, violations
from interopt.methods.tools import Constraints, Tools, Traits
from interopt.methods.trust.models import Models
from interopt.methods.trust.state import outputs_of
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite
from interopt.numerics.least_squares import nonnegative_least_squares

# A test call is to rise by so many times the noise and the gain that is left, and may miss that by this share.
_RISE, _MISS = 50.0, 0.25
# The prediction is tested so many times. One test corrects a curvature by the second factor at most, and if all are
# within the third, the mixed terms are measured too.
_ATTEMPTS, _MOST_CORRECTION, _NEARLY_RIGHT = 4, 1e3, 4.0
# A call may fail by chance, so the move is then made a little shorter, and a little longer.
_LENGTHS = (1.0, 0.98, 1.02)
# As in the full verdict: the largest violation; and the gain that may be left without any noise, as a share of |f|
# or of the run's gain.
_FEASIBLE, _SHARE_OF_F, _SHARE_OF_GAIN = 1e-6, 1e-6, 1e-12
# A flatter direction, as a share of the most curved, is beyond what the models can know.
_LEAST_CURVATURE = 1e-12


class _Active(NamedTuple):
    """The constraints and bounds that hold the point back."""

    # A row for each, by z.
    normals: Matrix
    multipliers: Vector
    # Its value at the point, and its standard deviation.
    slacks: Vector
    errors: Vector
    is_equality: Mask
    # One for every constraint, active or not.
    of_constraints: Vector


class _Tests:
    """Calls at moves in z, each meant to raise the Lagrangian by `rise`."""

    def __init__(self, models: Models, weights: Vector, rise: float, tools: Tools) -> None:
        self._models, self._weights, self._rise, self._tools = models, weights, rise, tools
        self.count = 0

    def _changes(self, zs: Matrix) -> Matrix:
        """Of each output, in units of the rise; NaN or infinity where a call fails."""
        outputs = np.full((len(zs), len(self._weights)), math.inf)
        for factor in _LENGTHS:
            if (is_due := outputs[:, 0] == math.inf).any():
                points = self._tools.at_each(list(self._tools.bounds.clip(self._models.x(factor * zs[is_due]))))
                outputs[is_due] = [outputs_of(each) for each in points]
                self.count += len(points)
        return np.asarray((outputs - self._models.base) / self._rise)

    def _along(self, directions: Matrix) -> Vector:
        return self._changes(np.sqrt(2 * self._rise) * directions.T) @ self._weights

    def _both_ways(self, directions: Matrix) -> tuple[Vector, Vector]:
        """The curvature along each column, and the part of the change that is due to the slope."""
        ahead, behind = self._along(np.hstack([directions, -directions])).reshape(2, -1)
        return (ahead + behind) / 2, (ahead - behind) / 2

    def gain_along(self, free: Matrix) -> float:
        """What is left to gain along the columns, whose curvatures are predicted to be 1; infinity if it is not shown.

        Where the prediction is wrong, the calls correct it, and others test the correction.
        """
        size = free.shape[1]
        for attempts_left in reversed(range(_ATTEMPTS)):
            curvatures, slopes = self._both_ways(free)
            if not all_finite(curvatures) or (curvatures < -_MISS).any():
                break
            if _are_as_predicted(curvatures):
                # Two more directions mix all the others, so that a valley between those cannot go unseen.
                mixtures = self._tools.random(self._models.state.point, self.count).normal(size=(size, 2 * (size > 1)))
                if _are_as_predicted(self._both_ways(free @ (mixtures / np.linalg.norm(mixtures, axis=0)))[0]):
                    return self._rise * float((slopes**2 / (4 * curvatures)).sum())
            hessian = np.diag(np.clip(curvatures, 1 / _MOST_CORRECTION, _MOST_CORRECTION))
            if attempts_left and (np.abs(np.log(np.diag(hessian))) < np.log(_NEARLY_RIGHT)).all():
                first, second = np.triu_indices(size, 1)
                alone = curvatures + slopes
                together = self._along(free[:, first] + free[:, second])
                hessian[first, second] = hessian[second, first] = (together - alone[first] - alone[second]) / 2
            if not all_finite(hessian) or (found := np.linalg.eigh(hessian))[0].min() <= -_MISS:
                break
            free = free @ found[1] / np.sqrt(np.maximum(found[0], 1 / _RISE if hessian[0, 1:].any() else 0.0))
        return math.inf

    def rise_inwards(self, active: _Active) -> bool:
        """Whether f rises on leaving each active inequality. Its curvature adds to what the multiplier predicts."""
        inequality = ~active.is_equality
        moves = np.linalg.pinv(active.normals).T[inequality] * (self._rise / active.multipliers[inequality])[:, None]
        rises = self._changes(moves)[:, 0]
        return bool(((rises >= 1 - _MISS) & (rises <= _NEARLY_RIGHT)).all())


def is_within_constraints(point: Point, tools: Tools) -> bool:
    return bool(violations(point.constraints, tools.use(Constraints).equality).max(initial=0.0) <= _FEASIBLE)


def confirmed(models: Models, allowed: float, tools: Tools) -> Verdict | None:
    """A minimum, if the test calls show that at most `allowed` times the noise is left to gain."""
    point, equality, traits = models.state.point, tools.use(Constraints).equality, tools.use(Traits)
    gradients = models.fit.gradients(origin := np.zeros(len(point.x)))
    if not is_within_constraints(point, tools) or not all_finite(gradients):
        return None
    active = _active(models, gradients, tools)
    weights = np.append(1.0, -active.of_constraints)
    noise = float(models.errors[0] + np.abs(active.multipliers) @ active.errors)
    gain, slack = abs(traits.first_value - point.objective), float(np.abs(active.multipliers * active.slacks).sum())
    tolerance = max(allowed * noise, _SHARE_OF_F * abs(point.f), _SHARE_OF_GAIN * gain)
    tangents = np.linalg.svd(active.normals)[2][len(active.normals) :].T
    curvatures, directions = np.linalg.eigh(tangents.T @ models.fit.hessian(origin, weights) @ tangents)
    if slack > tolerance or (np.abs(curvatures) <= _LEAST_CURVATURE * np.abs(curvatures).max(initial=0.0)).any():
        return None
    # A curvature that the models hold negative is mostly one that the noise hides, and its size is still a guide.
    free = tangents @ directions / np.sqrt(np.abs(curvatures))
    expected = slack + float(((gradients[0] @ free) ** 2).sum()) / 2
    tests = _Tests(models, weights, _RISE * max(noise, min(expected, tolerance)), tools)
    if (remaining := slack + tests.gain_along(free)) > tolerance or not tests.rise_inwards(active):
        return None
    reason = _reason(noise, len(active.normals), len(models.used), tests.count, is_maximum=traits.is_maximized)
    multipliers = active.of_constraints if len(equality) or tools.bounds.exist else None
    return Verdict(Outcome.MINIMUM, reason, remaining=remaining, noise=2 * noise, multipliers=multipliers)


def _are_as_predicted(curvatures: Vector) -> bool:
    return bool((np.abs(curvatures - 1) <= _MISS).all())


def _active(models: Models, gradients: Matrix, tools: Tools) -> _Active:
    """Of those that the region reaches, the equalities and those whose least-squares multiplier is positive."""
    bounds, x, count = tools.bounds, models.centre, len(gradients) - 1
    normals = np.vstack([gradients[1:], models.frame, -models.frame])
    slacks = np.concatenate([models.base[1:], x - bounds.lower, bounds.upper - x])
    is_equality = np.append(tools.use(Constraints).equality, np.zeros(2 * len(x), bool))
    is_near = is_equality | (slacks <= models.reach * np.linalg.norm(normals, axis=1))
    multipliers = np.zeros(len(slacks))
    if is_near.any():
        multipliers[is_near] = nonnegative_least_squares(normals[is_near].T, gradients[0], is_equality[is_near])
    kept, errors = is_equality | (multipliers > 0), np.append(models.errors[1:], np.zeros(2 * len(x)))
    return _Active(normals[kept], multipliers[kept], slacks[kept], errors[kept], is_equality[kept], multipliers[:count])


def _reason(noise: float, active: int, fitted: int, tests: int, *, is_maximum: bool) -> str:
    held = f", held by {counted(active, 'active constraint')}" if active else ""
    return (
        f"A local {'maximum' if is_maximum else 'minimum'}, within the noise of {noise:.2g}: models of "
        f"{counted(fitted, 'call')} have one here{held}, and {tests} more around it bear that out."
    )
