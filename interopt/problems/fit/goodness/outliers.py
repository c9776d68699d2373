"""Rows that lie too far from the model for the scatter of the others."""

import math
from collections.abc import Sequence

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector

# So many rows at most are tried, and a fifth of the degrees of freedom.
_MOST_SUSPECTS = 200
# A row with less than this share of its own error left in its residual decides a parameter alone.
_LEAST_FREEDOM = 1e-6
# The scatter near a row is that of so many others. It is rough, so an outlier must exceed it by a wide factor.
_NEIGHBOURS, _LOCAL_FACTOR = 12, 4.5
# Noise that grows with the signal is taken not to fall below that at this share of the largest signal.
_LEAST_SIGNAL = 0.01
# A law for the noise is plausible unless its -2 log L is worse by this much than that of even noise.
_PLAUSIBLE = 2.0


def studentized_outliers(residuals: Vector, basis: Matrix, freedom: int, chance: float) -> tuple[Indices, Vector]:
    """The outliers, the worst first, and the residuals of the linearized fit without them.

    The worst rows are taken out one by one, as in Rosner's test, so that several cannot hide each other. `basis` has
    orthonormal columns that span the Jacobian's; it may have none where no row has much leverage.
    """
    count = len(residuals)
    suspects = np.argpartition(-np.abs(residuals), min(_MOST_SUSPECTS, count) - 1)[:_MOST_SUSPECTS]
    projector = np.eye(len(suspects)) - basis[suspects] @ basis[suspects].T
    covariance, left, total = projector.copy(), residuals[suspects], float(residuals @ residuals)
    taken: list[int] = []
    found = 0
    for step in range(min(max(freedom // 5, 1), freedom - 2, len(suspects))):
        variances = np.diag(covariance)
        gains = np.where(variances > _LEAST_FREEDOM, left**2 / variances, 0.0)
        worst = int(gains.argmax())
        if not gains[worst] > 1e-12 * (residuals[suspects[taken[0]]] ** 2 if taken else 0.0):
            break
        total, rest = max(total - gains[worst], 0.0), freedom - step - 1
        taken.append(worst)
        if _is_beyond(float(np.sqrt(gains[worst] * rest / np.float64(total))), rest, chance / count):
            found = len(taken)
        pull = covariance[worst] / variances[worst]
        left, covariance = left - pull * left[worst], covariance - np.outer(pull, covariance[worst])
    rows, taken = suspects[taken[:found]], taken[:found]
    errors = np.linalg.solve(projector[np.ix_(taken, taken)], residuals[rows])
    return rows, residuals + basis @ (basis[rows].T @ errors)


def _is_beyond(t: float, freedom: int, chance: float) -> bool:
    # The normal tail is the thinner one, and needs no import.
    if not math.erfc(t / math.sqrt(2)) < chance:
        return False
    from scipy.special import stdtr

    return bool(2 * stdtr(freedom, -t) < chance)


def stand_out_locally(rows: Indices, residuals: Vector, orders: Sequence[Indices]) -> Mask:
    """Whether each row is also far beyond its neighbours in each order, for the scatter may be larger there.

    The rows next to it in the first order that err on the same side are no measure: they may be one missed feature.
    """
    places = [np.empty(len(residuals), np.intp) for _ in orders]
    for place, order in zip(places, orders, strict=True):
        place[order] = np.arange(len(order))
    signs = residuals[orders[0]] > 0
    streaks = np.cumsum(np.append(False, signs[1:] != signs[:-1]))[places[0]]
    lengths, stands_out = np.bincount(streaks), np.ones(len(rows), bool)
    for index, row in enumerate(rows.tolist()):
        reach = _NEIGHBOURS + int(lengths[streaks[row]])
        for place, order in zip(places, orders, strict=True):
            near = order[max(place[row] - reach, 0) : place[row] + reach + 1]
            near = near[streaks[near] != streaks[row]]
            near = near[np.argsort(np.abs(place[near] - place[row]), kind="stable")[:_NEIGHBOURS]]
            # The largest may be another outlier.
            sizes = np.sort(residuals[near] ** 2)[: -1 if np.isin(near, rows).any() else None]
            stands_out[index] &= not len(sizes) or residuals[row] ** 2 > _LOCAL_FACTOR**2 * sizes.mean()
    return stands_out


def stand_out_from_growing_noise(
    rows: Indices, residuals: Vector, basis: Matrix, fitted: Vector, freedom: int, chance: float
) -> Mask:
    """Whether each row is also an outlier if the noise grows with the signal, wherever the other rows allow that."""
    is_other, stands_out = np.ones(len(residuals), bool), np.ones(len(rows), bool)
    is_other[rows] = False

    def refitted(sigma: Vector, chosen: Mask | slice) -> tuple[Vector, Matrix]:
        own, values = np.linalg.qr((basis / sigma[:, None])[chosen])[0], (residuals / sigma)[chosen]
        return values - own @ (values @ own), own

    def misfit(sigma: Vector) -> float:
        left = refitted(sigma, is_other)[0]
        return float(len(left) * np.log(left @ left) + 2 * np.log(sigma[is_other]).sum())

    signal = np.maximum(np.abs(fitted) / np.abs(fitted).max(), _LEAST_SIGNAL)
    even = misfit(np.ones(len(signal)))
    for sigma in (np.sqrt(signal), signal) if np.isfinite(signal).all() else ():
        if misfit(sigma) < even + _PLAUSIBLE:
            stands_out &= np.isin(rows, studentized_outliers(*refitted(sigma, slice(None)), freedom, chance)[0])
    return stands_out


def are_unlikely_counts(counts: Vector, expected: Vector, chance: float) -> Mask:
    """By the exact tails of Poisson's law, since a small count is far from normal."""
    from scipy.special import pdtr, pdtrc

    above = np.where(counts >= 1, pdtrc(np.maximum(counts - 1, 0), expected), 1.0)
    return np.asarray(2 * np.minimum(above, pdtr(counts, expected)) < chance)
