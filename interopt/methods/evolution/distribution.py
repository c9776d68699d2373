"""The normal distribution that CMA-ES draws from, and how it learns from a ranked generation.

The rates are the defaults of Hansen's tutorial (arXiv:1604.00772), with its negative weights. There `axes` is B,
`lengths` is the diagonal of D, the paths are p_sigma and p_c, and a row of `normals` is a z.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Matrix, Vector, norm

# Beyond this ratio of its axes, the covariance has a condition number of 1e16, and its short axes are rounding.
LARGEST_AXIS_RATIO = 1e8


def usual_population(size: int) -> int:
    return 4 + int(3 * math.log(size))


class _Rates(NamedTuple):
    # One for each rank, the best first. The better half are positive, and add up to 1.
    weights: Vector
    positive_weights: Vector
    # mu_eff: the number of equal weights that would average as well.
    selected: float
    sigma_path: float
    sigma_damping: float
    covariance_path: float
    rank_one: float
    rank_many: float
    # The expected length of a standard normal vector.
    usual_length: float
    # The covariance is decomposed every so many generations, which keeps a call's share of the work at O(n²).
    decomposition_period: int


@lru_cache(maxsize=32)
def _rates(size: int, population: int) -> _Rates:
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    better, worse = np.maximum(raw, 0.0), np.maximum(-raw, 0.0)
    selected, rejected = (float(each.sum() ** 2 / (each @ each)) for each in (better, worse))
    rank_one = 2 / ((size + 1.3) ** 2 + selected)
    rank_many = min(1 - rank_one, 2 * (selected - 1.75 + 1 / selected) / ((size + 2) ** 2 + selected))
    # The last of these keeps the covariance positive definite.
    negative = min(
        1 + rank_one / rank_many, 1 + 2 * rejected / (selected + 2), (1 - rank_one) / size / rank_many - 1 / size
    )
    sigma_path = (selected + 2) / (size + selected + 5)
    return _Rates(
        better / better.sum() - negative * worse / worse.sum(),
        better / better.sum(),
        selected,
        sigma_path,
        1 + sigma_path + 2 * max(0.0, math.sqrt((selected - 1) / (size + 1)) - 1),
        (4 + selected / size) / (size + 4 + 2 * selected / size),
        rank_one,
        rank_many,
        math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2)),
        max(1, int(0.5 / (size * (rank_one + rank_many)))),
    )


class Distribution(NamedTuple):
    """Its covariance is sigma² times `covariance`, with each variable measured in its entry of `units`."""

    mean: Vector
    units: Vector
    sigma: float
    covariance: Matrix
    axes: Matrix
    lengths: Vector
    sigma_path: Vector
    covariance_path: Vector
    generation: int = 0

    @classmethod
    def round(cls, mean: Vector, units: Vector, sigma: float) -> "Distribution":
        size = len(mean)
        return cls(mean, units, sigma, np.eye(size), np.eye(size), np.ones(size), np.zeros(size), np.zeros(size))

    @property
    def factor(self) -> Matrix:
        """The matrix that takes a standard normal vector to a move from the mean."""
        return (self.sigma * self.units)[:, None] * (self.axes * self.lengths)

    @property
    def deviations(self) -> Vector:
        """The standard deviation of each variable."""
        return np.asarray(self.sigma * self.units * np.sqrt(self.covariance.diagonal()))

    @property
    def spread(self) -> float:
        """The largest standard deviation in any direction, in units."""
        return self.sigma * float(self.lengths[-1])

    @property
    def axis_ratio(self) -> float:
        return float(self.lengths[-1] / self.lengths[0])

    def updated(self, normals: Matrix) -> "Distribution":
        """The distribution after a generation, whose standard normal vectors are the rows, the best first."""
        population, size = normals.shape
        rates, generation = _rates(size, population), self.generation + 1
        steps = (normals * self.lengths) @ self.axes.T
        shift, whitened_shift = rates.positive_weights @ steps, self.axes @ (rates.positive_weights @ normals)
        sigma_path = _accumulated(self.sigma_path, whitened_shift, rates.sigma_path, rates.selected)
        straightness = norm(sigma_path) / rates.usual_length
        # While sigma is far too small the path is long, and would stretch the covariance in sigma's place.
        is_stalled = straightness / math.sqrt(1 - (1 - rates.sigma_path) ** (2 * generation)) > 1.4 + 2 / (size + 1)
        path = _accumulated(self.covariance_path, shift * (not is_stalled), rates.covariance_path, rates.selected)
        weights = np.where(rates.weights < 0, size / (normals * normals).sum(axis=1), 1.0) * rates.weights
        lost = is_stalled * rates.covariance_path * (2 - rates.covariance_path)
        kept = 1 - rates.rank_one * (1 - lost) - rates.rank_many * float(rates.weights.sum())
        covariance = (
            kept * self.covariance
            + (rates.rank_one * path)[:, None] * path
            + (steps.T * (rates.rank_many * weights)) @ steps
        )
        axes, lengths = self.axes, self.lengths
        if not generation % rates.decomposition_period:
            variances, axes = np.linalg.eigh(covariance)
            lengths = np.sqrt(np.maximum(variances, variances[-1] / (2 * LARGEST_AXIS_RATIO) ** 2))
        growth = math.exp(min(rates.sigma_path / rates.sigma_damping * (straightness - 1), 1.0))
        mean = self.mean + self.sigma * self.units * shift
        return Distribution(
            mean, self.units, self.sigma * growth, covariance, axes, lengths, sigma_path, path, generation
        )


def _accumulated(path: Vector, shift: Vector, rate: float, selected: float) -> Vector:
    """A fading sum of the shifts, which stays standard normal as long as selection is random."""
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * selected) * shift
