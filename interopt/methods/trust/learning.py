"""What the calls teach about the models' axes, length, amplitudes and noise.

Each iteration takes one step towards the values that make the data most likely. So the region grows long where the
outputs are nearly linear, as along a valley, and how the variables were scaled soon stops mattering.
"""

import math
from dataclasses import replace

import numpy as np

from interopt.methods.trust.models import Models, points_wanted
from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import Matrix, Vector

# So many imagined observations agree with the present values, which keeps a few real ones from swinging them.
_AMPLITUDE_INERTIA, _NOISE_INERTIA, _SHAPE_INERTIA, _LENGTH_INERTIA = 1e-4, 1.0, 2.0, 1.0
_CAUTIOUS_INERTIA = 0.1
# In one iteration, no axis changes by more than the first factor, and no variance or length by more than the second.
_MOST_STRETCH, _MOST_CHANGE = 1.5, 2.0
# Beyond this condition of the axes, scaled by rows, their inverse would lose too many digits.
_MOST_ELONGATION = 1e7
# An output counts as linear while its variance falls to this share at a time, or it bends by this share of its slope.
_COLLAPSING, _STRAIGHT = 0.02, 1e-9
# The calls that are remembered, as a multiple of those that are fitted.
_MEMORY = 2


def learnt(models: Models) -> TrustState:
    """The models' state, with what their fit has shown."""
    fit, state = models.fit, models.state
    sizes, degrees = fit.evidence_of_amplitudes(), fit.evidence_of_degree()
    corrections = sizes.ratio(_AMPLITUDE_INERTIA)
    shares = _shares(models, sizes.expected, corrections)
    found, expected = max(float(shares @ (degrees.found / corrections)), 0), max(float(shares @ degrees.expected), 0)
    shrinkage = math.sqrt((found + _LENGTH_INERTIA) / (expected + _LENGTH_INERTIA))
    shrinkage = min(max(shrinkage, 1 / _MOST_CHANGE), _MOST_CHANGE)
    mean_degree = 2 + expected / max(float(shares @ sizes.expected), 1.0)
    return replace(
        state,
        axes=_stretched(state.axes, *fit.evidence_of_directions(shares, corrections), _shape_rate(models)),
        length=models.length / shrinkage,
        amplitudes=fit.amplitudes * np.sqrt(corrections) / shrinkage**mean_degree,
        noise=_noise(models),
    )


def relearnt_sizes(models: Models) -> TrustState:
    """As `learnt`, but only the amplitudes and the noise: a few noisy readings cannot show a shape."""
    corrections = models.fit.evidence_of_amplitudes().ratio(_CAUTIOUS_INERTIA)
    amplitudes = models.fit.amplitudes * np.sqrt(corrections)
    return replace(models.state, length=models.length, amplitudes=amplitudes, noise=_noise(models))


def _shares(models: Models, observations: Vector, corrections: Vector) -> Vector:
    """Each output's say in the axes and the length: its share of the bending of the merit function.

    A constraint that the region cannot reach has none, and nor has an output that is linear as far as can be seen.
    """
    slopes = np.linalg.norm(models.fit.gradients(np.zeros(len(models.centre))), axis=1) * models.reach
    bends = models.fit.amplitudes * np.sqrt(corrections) * models.reach**2
    matters = np.append(1.0, models.state.weights * (models.base < slopes + bends)[1:])
    shares = bends * matters * (corrections > _COLLAPSING) * (bends > _STRAIGHT * slopes)
    return np.asarray(shares / (shares.sum() or 1.0) * np.clip(observations, 0, 1))


def _noise(models: Models) -> Matrix:
    levels, outputs = models.state.noise, models.outputs
    if not levels.any():
        return levels
    parts = (np.broadcast_to(levels[0], outputs.shape), levels[1] * outputs)
    ratios = np.array([models.fit.evidence_of_noise(part).ratio(_NOISE_INERTIA) for part in parts])
    return np.asarray(levels * np.sqrt(np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE)))


def _shape_rate(models: Models) -> float:
    """Slow while the points are too few to fix a quadratic, or the axes would follow their chance pattern."""
    size = len(models.centre)
    return min((len(models.used) - size - 1) / (size * (size + 1) / 2), 1.0) ** 2


def _stretched(axes: Matrix, found: Matrix, expected: Matrix, rate: float) -> Matrix:
    """The axes, shorter where the outputs bend more than expected and longer where less, at the same volume."""
    sizes, directions = np.linalg.eigh(expected)
    whitening = (directions / np.sqrt(np.maximum(sizes, 0.0) + _SHAPE_INERTIA)) @ directions.T
    excess, directions = np.linalg.eigh(whitening @ (found - expected) @ whitening)
    # The variance of a quadratic term goes with the fourth power of the axis.
    logarithms = rate * np.log(np.clip(1 + excess, _MOST_STRETCH**-4, _MOST_STRETCH**4)) / -4
    stretched: Matrix = axes @ (directions * np.exp(logarithms - logarithms.mean())) @ directions.T
    rows = stretched / np.abs(stretched).max(axis=1, keepdims=True)
    return stretched if np.abs(np.linalg.inv(rows)).max() < _MOST_ELONGATION else axes


def trimmed(state: TrustState) -> TrustState:
    """The state without its most distant calls and its oldest failures, once there are too many."""
    most = _MEMORY * points_wanted(state)
    if len(state.xs) > most:
        distances = np.linalg.norm(np.linalg.solve(state.axes, (state.xs - state.point.x).T), axis=0)
        kept = np.sort(np.argsort(distances, kind="stable")[:most])
        state = replace(state, xs=state.xs[kept], outputs=state.outputs[kept])
    return replace(state, failed=state.failed[-most:]) if len(state.failed) > most else state
