"""Quadratic models with a smooth remainder, fitted to scattered values that may be noisy.

Each output is a power series in z. Its constant and linear terms are free. The higher ones are random, with variances
that fall with the degree, and the model is their mean given the data (universal kriging). With the quadratic terms
alone that is Powell's interpolation of least Frobenius norm. The remainder lets distant points count for as much as
they deserve, so that there need be no fixed number of points, and it gives each prediction an uncertainty.
"""

from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Matrix, Vector

# The covariance of the terms of degree 2, 3, ... at z and w is these times (z·w)², (z·w)³, ...
_SERIES = (1.0, 1 / 3, 1 / 12, 1 / 60, 1 / 360)
# The series of its first derivative, of its terms weighted by their degree less 2, and of its second derivative.
_FIRST = tuple((degree + 2) * each for degree, each in enumerate(_SERIES))
_EXCESS = tuple(degree * each for degree, each in enumerate(_SERIES))
_SECOND = tuple((degree + 1) * each for degree, each in enumerate(_FIRST))
# The variance of the next degree, which stands for all that is left and is treated as noise.
_TRUNCATION = 1 / 2520
# The width of a hill in z, and the variance of its height.
_HILL_WIDTH, _HILL_VARIANCE = 0.45, 2.0
# Added to the scaled system's diagonal, so that points which nearly coincide or lie in a plane leave it regular.
_NUGGET, _RIDGE = 1e-11, 1e-13


def _polynomial(coefficients: tuple[float, ...], t: Matrix) -> Matrix:
    total = coefficients[-1] * t
    for each in coefficients[-2:0:-1]:
        total += each
        total *= t
    return total + coefficients[0]


def _covariance(products: Matrix) -> Matrix:
    """Of the terms above the linear, from z·w, for an amplitude of 1."""
    return products * products * _polynomial(_SERIES, products)


class Evidence(NamedTuple):
    """For a source of variance: how much of it the data show, and how much they would if it were rightly sized.

    Multiplying the variance by their ratio is MacKay's step towards the greatest likelihood.
    """

    found: Vector
    expected: Vector

    def ratio(self, inertia: float) -> Vector:
        """`inertia` counts as so many observations that agree with the present size."""
        return (np.maximum(self.found, 0.0) + inertia) / (np.maximum(self.expected, 0.0) + inertia)


class Kriging:
    """Models of several outputs, from a row of `values` and of `errors` (standard deviations) for each row of `zs`.

    An output's amplitude is the size of its quadratic terms at |z| = 1. `reach` is the |z| that matters most.
    """

    def __init__(self, zs: Matrix, values: Matrix, errors: Matrix, amplitudes: Vector, reach: float) -> None:
        count = len(zs)
        self.zs, self.amplitudes = zs, amplitudes
        self._products = zs @ zs.T
        squares = self._products.diagonal()
        self._kernel = self._covariances(zs)
        self._noise = (errors / amplitudes).T ** 2
        scatter = self._noise + _TRUNCATION * squares ** (len(_SERIES) + 2)
        # Near and far points differ by many orders of magnitude, so the system is equilibrated.
        row_scales = (self._kernel.diagonal() + scatter + (reach / 10) ** 4) ** -0.5
        linear = np.column_stack([np.ones(count), zs])
        column_scales = (row_scales**2 @ (linear**2 + (reach / 1e3) ** 2)) ** -0.5
        scales = np.hstack([row_scales, column_scales])
        scaling = scales[:, :, None] * scales[:, None, :]
        system = np.zeros_like(scaling)
        system[:, :count, :count], system[:, :count, count:], system[:, count:, :count] = self._kernel, linear, linear.T
        system *= scaling
        diagonal = np.einsum("kii->ki", system)
        diagonal[:, :count] += scatter * row_scales**2 + _NUGGET
        diagonal[:, count:] = -_RIDGE
        self._inverse = np.linalg.inv(system) * scaling
        self._precision = self._inverse[:, :count, :count]
        self._system, self._scales = system, scales
        self.refit(values)

    def refit(self, values: Matrix) -> None:
        """Fit other values at the same points."""
        count = len(self.zs)
        self._values, scaled = values, (values / self.amplitudes).T
        solution = (self._inverse[:, :, :count] @ scaled[:, :, None])[:, :, 0]
        # One step of refinement, since multiplying by an inverse leaves a large residual.
        residual = -(self._system @ (solution / self._scales)[:, :, None])[:, :, 0] / self._scales
        residual[:, :count] += scaled
        solution += (self._inverse @ residual[:, :, None])[:, :, 0]
        self._duals = solution[:, :count]
        self._coefficients = solution * self.amplitudes[:, None]

    @property
    def smoothed(self) -> Matrix:
        """The values without their noise."""
        return np.asarray(self._values - (self._noise * self._duals).T * self.amplitudes)

    def _covariances(self, zs: Matrix) -> Matrix:
        """Of the random part, between each row of `zs` and each fitted point."""
        return _covariance(zs @ self.zs.T)

    def _variances(self, squares: Vector) -> Vector:
        """Of the random part, where |z|² is `squares`. It is 0 at z = 0."""
        return _covariance(squares)

    def _basis(self, zs: Matrix) -> Matrix:
        return np.hstack([self._covariances(zs), np.ones((len(zs), 1)), zs])

    def mean(self, zs: Matrix) -> Matrix:
        """A row of outputs for each row of `zs`."""
        return np.asarray(self._basis(zs) @ self._coefficients.T)

    def deviation(self, zs: Matrix, *, of_change: bool = False) -> Matrix:
        """The standard deviations of `mean`, or of its change from z = 0."""
        basis = self._basis(zs)
        basis[:, len(self.zs)] = not of_change
        variance = self._variances((zs * zs).sum(axis=1)) - ((basis @ self._inverse) * basis).sum(axis=2)
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)).T * self.amplitudes)

    def gradients(self, z: Vector) -> Matrix:
        """A row for each output."""
        count, products = len(self.zs), self.zs @ z
        duals = self._coefficients[:, :count]
        return np.asarray(
            duals * (products * _polynomial(_FIRST, products)) @ self.zs + self._coefficients[:, count + 1 :]
        )

    def hessian(self, z: Vector, weights: Vector) -> Matrix:
        """Of the weighted sum of the outputs."""
        duals = weights @ self._coefficients[:, : len(self.zs)]
        return np.asarray(self.zs.T * (duals * _polynomial(_SECOND, self.zs @ z)) @ self.zs)

    def slope_covariance(self) -> Matrix:
        """Of the first output's gradient at z = 0, for an amplitude of 1."""
        first = len(self.zs) + 1
        return np.asarray(-self._inverse[0, first:, first:])

    def misfits(self, candidates: Matrix) -> Vector:
        """For each column, as values of the first output: its squared size in the metric of the likelihood."""
        return np.asarray(((self._precision[0] @ candidates) * candidates).sum(axis=0))

    def evidence_of_amplitudes(self) -> Evidence:
        return self._evidence(self._kernel)

    def _evidence(self, kernel: Matrix) -> Evidence:
        found = ((self._duals @ kernel) * self._duals).sum(axis=1)
        return Evidence(found, self._precision.reshape(len(found), -1) @ kernel.ravel())

    def evidence_of_noise(self, errors: Matrix) -> Evidence:
        """For a part of the errors."""
        variances = (errors / self.amplitudes).T ** 2
        expected = (variances * np.einsum("kii->ki", self._precision)).sum(axis=1)
        return Evidence((variances * self._duals**2).sum(axis=1), expected)

    def evidence_of_degree(self) -> Evidence:
        """For the terms above the quadratic, each counted by how far above it is."""
        return self._evidence(self._products**2 * _polynomial(_EXCESS, self._products))

    def evidence_of_directions(self, shares: Vector, corrections: Vector) -> Evidence:
        """As two matrices, for the variance along each direction. `corrections` multiply the outputs' variances."""
        slopes = self._products * _polynomial(_FIRST, self._products)
        found = (self._duals.T * (shares / corrections)) @ self._duals
        expected = (shares @ self._precision.reshape(len(shares), -1)).reshape(slopes.shape)
        return Evidence(self.zs.T @ (found * slopes) @ self.zs, self.zs.T @ (expected * slopes) @ self.zs)


class HillyKriging(Kriging):
    """With hills and hollows added, which level off where a power series would not: for a look at a whole range.

    They are a Gaussian random field, less its value at z = 0.
    """

    def _field(self, squares: Matrix) -> Matrix:
        """The field's covariance, from the squared distance."""
        return _HILL_VARIANCE * np.exp(-squares / (2 * _HILL_WIDTH**2))

    def _covariances(self, zs: Matrix) -> Matrix:
        between = self._field(((zs[:, None] - self.zs) ** 2).sum(axis=2))
        ends = self._field((zs * zs).sum(axis=1))[:, None] + self._field((self.zs * self.zs).sum(axis=1))
        return super()._covariances(zs) + between - ends + _HILL_VARIANCE

    def _variances(self, squares: Vector) -> Vector:
        return super()._variances(squares) + 2 * (_HILL_VARIANCE - self._field(squares))

    def gradients(self, z: Vector) -> Matrix:
        # The duals sum to 0, so the terms that z = 0 brings in cancel.
        offsets = self.zs - z
        heights = self._coefficients[:, : len(self.zs)] * self._field((offsets * offsets).sum(axis=1))
        return np.asarray(super().gradients(z) + heights @ offsets / _HILL_WIDTH**2)

    def hessian(self, z: Vector, weights: Vector) -> Matrix:
        offsets = self.zs - z
        heights = weights @ self._coefficients[:, : len(self.zs)] * self._field((offsets * offsets).sum(axis=1))
        hills = (offsets.T * heights) @ offsets / _HILL_WIDTH**2 - heights.sum() * np.eye(len(z))
        return np.asarray(super().hessian(z, weights) + hills / _HILL_WIDTH**2)
