"""An iteration on a computed f: choose the next calls, make them, and move the point and the region."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from interopt.methods.self_terminating import TOLERANCE, has_converged
from interopt.methods.tools import Calls, Constraints, Tools
from interopt.methods.trust import design, noise
from interopt.methods.trust.descent import descent, is_infeasible, merit_error, merits
from interopt.methods.trust.learning import learnt
from interopt.methods.trust.models import Models
from interopt.methods.trust.state import DESCENT, GEOMETRY, NOISE_TEST, TrustState, outputs_of
from interopt.numerics.arrays import EPSILON, Matrix, Vector, norm, norm_inf

# A descent that gains less than the first share of the prediction halves the region, and above the second doubles it.
_POOR, _GOOD = 0.1, 0.6
# In standard deviations of the noise: a gain too faint to be seen, a gain that counts as progress, and the change
# across the region below which nothing can be learnt from it.
_FAINT, _CLEAR, _DROWNED = 0.5, 2.0, 4.0
# The factors of the radius when it is drowned; after a call that fails; and when there is nothing left to gain.
_WIDENING, _AFTER_FAILURE, _CLOSING = 1.5, 0.9, 0.1
# In the variables' scales: the widest region that noise can ask for, that in which convergence is believed, and
# that in which x has no digits left to change.
_WIDEST, _NARROW, _NARROWEST = 10.0, 1e-3, 1e-11
# Noise is tested for after so many setbacks, by a step of this share of the radius, and again in a region so much
# smaller.
_TEST_SETBACKS, _TEST_STEP, _TEST_SHRINKAGE = 2, 1e-6, 30.0
# A shorter test, in the variables' scales, would measure the rounding of x.
_LEAST_TEST = 1e-13
# It ends after so many times n + 1 calls without progress. Averaging can beat noise, but not rounding.
_PATIENCE_WITH_ROUNDING, _PATIENCE = 6, 15


class Iteration:
    """The models of one state, their best step, and what follows from them."""

    def __init__(self, state: TrustState, tools: Tools) -> None:
        self._tools, self._bounds, self._equality = tools, tools.bounds, tools.use(Constraints).equality
        self._models = models = Models(state)
        self._descent = step = descent(models, self._bounds, self._equality, models.reach)
        self._state = replace(state, weights=step.weights)
        self._error = merit_error(models, step.weights, self._equality)
        self._extent = norm_inf(state.half_widths / tools.scales(state.point.x))
        self._is_precise = bool(models.errors[0] <= EPSILON * abs(models.base[0]))
        x = self._x(step.z)
        self._is_useless = step.gain <= 0 or state.has_tried(x)
        is_unseen = step.gain <= _FAINT * self._error and not is_infeasible(models, self._equality)
        self._is_faint = self._is_useless or is_unseen
        hidden = 0.0 if self._is_precise else self._error
        self._has_converged = has_converged(max(step.gain, hidden), x - models.centre, state.point, tools)

    def next_state(self, batch: int) -> TrustState:
        state = self._state
        if self._is_over():
            return replace(state, is_settled=True)
        is_due = state.setbacks >= _TEST_SETBACKS and state.radius < state.tested_radius / _TEST_SHRINKAGE
        if is_due and _TEST_STEP * self._extent > _LEAST_TEST and not self._is_drowned():
            return self._after(NOISE_TEST, _TEST_STEP * self._rim.zs[0], batch)
        if self._needs_geometry():
            return self._after(GEOMETRY, self._rim.zs[0], batch)
        return self._after(DESCENT, self._descent.z, batch)

    def _x(self, z: Vector) -> Vector:
        return self._bounds.snap(self._bounds.clip(self._models.x(z)), self._models.centre)

    def _merits(self, outputs: Matrix) -> Vector:
        return merits(outputs, self._descent.weights, self._equality)

    @cached_property
    def _rim(self) -> design.Rim:
        return design.rim(self._models, self._bounds, self._models.reach)

    def _is_over(self) -> bool:
        state = self._state
        patience = _PATIENCE if self._is_precise or state.noise.any() else _PATIENCE_WITH_ROUNDING
        if state.idle_calls > patience * (len(state.point.x) + 1):
            return True
        return self._extent < (_NARROW if self._has_converged else _NARROWEST)

    def _is_drowned(self) -> bool:
        """Whether the outputs vary too little across the region to be told from their noise."""
        if self._is_precise or not (self._is_faint or self._state.setbacks):
            return False
        values = self._merits(self._models.rises(np.vstack([0 * self._descent.z, self._rim.zs])))
        return float(np.median(np.abs(values[1:] - values[0]) + self._rim.doubts)) < _DROWNED * self._error

    def _needs_geometry(self) -> bool:
        """Whether a call is better spent on the models than on their best point. Under noise the two take turns."""
        state, models = self._state, self._models
        if self._is_useless or self._has_converged:
            return True
        if self._is_faint:
            return state.purpose == DESCENT or not state.noise.any()
        if not state.setbacks or state.purpose != DESCENT:
            return False
        # With points well spread, the models err by less than the outputs bend.
        return bool(self._rim.doubts[0] > max(models.fit.amplitudes[0] * models.reach**2, self._descent.gain))

    def _batch(self, first: Vector, count: int) -> list[Vector]:
        """The points to call: the first, a descent in a larger or smaller region, and some for the geometry."""
        models, zs = self._models, [first]
        if count > 1:
            other = descent(models, self._bounds, self._equality, models.reach * (0.5 if self._state.setbacks else 2))
            zs += [other.z] * (other.gain > 0 and norm(other.z - first) > _POOR * norm(other.z))
            zs = design.companions(models, self._bounds, zs, count)
        xs = [self._x(z) for z in zs]
        return list({x.tobytes(): x for x in xs if not self._state.has_tried(x)}.values())

    def _after(self, purpose: str, z: Vector, batch: int) -> TrustState:
        state, models = self._state, self._models
        points = self._tools.at_each(xs) if (xs := self._batch(z, batch)) else []
        after = replace(
            learnt(models).with_calls(points),
            weights=state.weights,
            purpose=purpose,
            predicted=self._descent.gain if purpose == DESCENT else 0.0,
            achieved=-math.inf,
            idle_calls=state.idle_calls + max(len(points), 1),
        )
        if points and points[0].f < math.inf:
            before, reached = self._merits(np.array([models.base, outputs_of(points[0])]))
            after = replace(after, achieved=float(before - reached))
            if purpose == NOISE_TEST:
                after = self._tested(after, z, outputs_of(points[0]) - models.base)
        if len(after.xs) > len(state.xs):
            after = self._moved(after)
        is_setback = purpose == DESCENT and after.achieved > -math.inf and self._ratio(after) < _POOR
        setbacks = 0 if purpose == DESCENT and self._ratio(after) >= _POOR else state.setbacks + is_setback
        radius = self._radius(after, norm(z) * models.length)
        return replace(after, radius=radius, setbacks=setbacks, rounding=self._rounding(after))

    def _rounding(self, after: TrustState) -> Vector | None:
        """Of a simulator's outputs, and of its input fields: no output can be set more finely than they allow."""
        if (found := self._tools.use(Calls).rounding(after.point.x, after.xs)) is None:
            return None
        printed, spacing = found
        steps = self._models.z(self._models.centre + np.diag(spacing))
        changes = self._models.fit.gradients(np.zeros(len(spacing))) @ steps.T
        return np.asarray(np.hypot(printed, np.hypot.reduce(changes, axis=1, initial=0.0) / 12**0.5))

    def _tested(self, after: TrustState, z: Vector, change: Vector) -> TrustState:
        models, zs = self._models, self._rim.zs
        across = np.maximum(np.abs(models.changes(zs)), models.fit.deviation(zs)).max(axis=0)
        along = np.abs(models.fit.gradients(0 * z) @ z)
        # An output may well be level along z, so no change is a surprise only if its own slope promised one.
        expected = np.where(change == 0, along, _TEST_STEP * across)
        levels = noise.after_test(after.noise, models.base, change, expected, models.errors)
        return replace(after, noise=levels, tested_radius=after.radius)

    def _moved(self, after: TrustState) -> TrustState:
        """The state at its best point. Under noise the fitted values say which that is, and not the luckiest call."""
        models, old = self._models, len(self._state.xs)
        rows, outputs = (
            np.append(models.used[:1], range(old, len(after.xs))),
            np.vstack([models.base, after.outputs[old:]]),
        )
        if self._state.noise.any():
            rows = np.append(models.used, rows[1:])
            outputs = np.vstack([models.smoothed(), models.updated(after.xs[old:], after.outputs[old:])])
        best = int(self._merits(outputs).argmin())
        after, reached = after.centred_on(int(rows[best])), outputs[best]
        earlier, now = self._merits(np.array([after.checkpoint, reached]))
        if abs(earlier - now) > max(_CLEAR * self._error, self._tools.value_of(TOLERANCE) * abs(now)):
            return replace(after, checkpoint=reached, idle_calls=0 if now < earlier else after.idle_calls)
        return after

    def _ratio(self, after: TrustState) -> float:
        """The gain over its prediction. The noise is added to both, so that it cannot fake a setback."""
        return (after.achieved + self._error) / (after.predicted + self._error)

    def _radius(self, after: TrustState, step: float) -> float:
        radius = self._state.radius
        if after.achieved == -math.inf:
            # A call that fails may be chance. Two in a row are a wall.
            radius = step if after.purpose == DESCENT else radius
            return radius * (0.5 if self._state.achieved == -math.inf else _AFTER_FAILURE)
        if after.purpose == NOISE_TEST:
            return radius
        if self._has_converged:
            return radius * _CLOSING
        if self._is_drowned():
            return radius * (_WIDENING if self._can_widen() else 1.0)
        if after.purpose == GEOMETRY:
            return radius / 2 if self._is_faint else radius
        if self._is_faint:
            return radius
        if (ratio := self._ratio(after)) < _POOR:
            return radius / 2
        return max(radius, 2 * step) if ratio > _GOOD else radius

    def _can_widen(self) -> bool:
        is_room = (self._state.half_widths < self._bounds.upper - self._bounds.lower).any()
        return bool(is_room) and self._extent < _WIDEST
