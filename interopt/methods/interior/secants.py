"""A limited-memory BFGS matrix for the part of the Lagrangian's Hessian that the problem does not give.

It is diag(`curvature`) + Σ ±u·uᵀ, with two vectors u for each step (Nocedal and Wright, §7.2).
"""

import numpy as np

from interopt.methods.interior.state import Secants
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, norm

# Steps that are kept: the second number, but fewer, down to the first, where they would hold more than the third.
_FEWEST, _MOST, _MOST_NUMBERS = 10, 40, 20_000
# Powell's damping leaves this share of the curvature along a step over which none was found.
_DAMPING = 0.2
_LEAST_CURVATURE, _MOST_CURVATURE = 1e-8, 1e8
_MANY = 50


def no_secants(size: int, *, has_objective_hessian: bool) -> Secants:
    """The constraints alone may well be linear, so no curvature is assumed of them."""
    return Secants(np.zeros((0, size)), np.zeros((0, size)), np.full(size, 0.0 if has_objective_hessian else 1.0))


def low_rank_part(secants: Secants) -> tuple[Matrix, Vector]:
    """The vectors u, one in each row, and their signs."""
    vectors = np.zeros((2 * len(secants.steps), secants.steps.shape[1]))
    signs = np.tile([1.0, -1.0], len(secants.steps))
    for index, (step, change) in enumerate(zip(secants.steps, secants.changes, strict=True)):
        expected = secants.curvature * step + (signs * (vectors @ step)) @ vectors
        if step @ expected > EPSILON * (secants.curvature * step) @ step:
            vectors[2 * index] = change / np.sqrt(step @ change)
            vectors[2 * index + 1] = expected / np.sqrt(step @ expected)
    return vectors, signs


def updated(secants: Secants, step: Vector, change: Vector) -> Secants:
    if len(step) >= _MANY and (step * change >= 0).all():
        # So many signs agree only if each variable has a term of its own, whose curvature the step has then measured.
        curvature = np.where(step != 0, change / np.where(step != 0, step, 1.0), secants.curvature)
        return Secants(secants.steps[:0], secants.changes[:0], curvature) if all_finite(curvature) else secants
    vectors, signs = low_rank_part(secants)
    expected = secants.curvature * step + (signs * (vectors @ step)) @ vectors
    found, believed = float(step @ change), float(step @ expected)
    curvature = secants.curvature
    if found > 0:
        # Among many variables, some are apt to enter linearly.
        is_curved = (change != 0) | (step == 0) | (len(step) < _MANY)
        curvature = is_curved * np.clip(found / (step @ (step * is_curved)), _LEAST_CURVATURE, _MOST_CURVATURE)
    if found < _DAMPING * believed:
        share = (1 - _DAMPING) * believed / (believed - found)
        change = share * change + (1 - share) * expected
    if not (all_finite(change) and step @ change > np.sqrt(EPSILON) * norm(step) * norm(change)):
        return secants
    kept = min(max(_MOST_NUMBERS // len(step), _FEWEST), _MOST)
    return Secants(np.vstack([secants.steps, step])[-kept:], np.vstack([secants.changes, change])[-kept:], curvature)
