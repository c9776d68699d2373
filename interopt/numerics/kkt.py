"""The symmetric systems [H + P, Jᵀ; J, -D] of Newton's method under constraints, with P and D diagonal.

QDLDL does not pivot. So the matrix is equilibrated, its zeros on the diagonal are perturbed, and iterative refinement
takes the perturbation out of the solution again. A small or full matrix goes to LAPACK, which pivots.
"""

from typing import Any, Protocol

import numpy as np

from interopt.numerics.arrays import Indices, Vector, all_finite, norm
from interopt.numerics.entries import Entries
from interopt.numerics.fill_in import check_fill_in

# LAPACK is the quicker up to the first order, and up to the second if this share of the triangle is filled.
_ALWAYS_DENSE, _LARGEST_DENSE, _FILLED = 120, 5_000, 0.1
# Each pass halves the exponent of what is left to equilibrate (Ruiz 2001).
_EQUILIBRATION_PASSES = 3
# Residuals, as shares of the right side: refinement aims at the first, and has succeeded at the second.
_AIM, _ACCURATE = 1e-11, 1e-7
# If the least perturbation leaves this share, the constraints contradict each other.
_CONTRADICTORY = 0.5
# Refinement ends when a step leaves more than this share of the residual. GMRES then has so many.
_SLOW, _MOST_REFINEMENTS, _KRYLOV_STEPS = 0.1, 8, 25


class _Factorization(Protocol):
    # Least sizes for the diagonal of the equilibrated matrix. The later ones are tried if refinement fails.
    least_pivots: tuple[float, ...]

    def assemble(self, values: Vector) -> None: ...

    def diagonal(self) -> Vector: ...

    def row_norms(self, scales: Vector) -> Vector:
        """The largest entry of each row, once the columns are scaled."""

    def scale(self, scales: Vector) -> None:
        """Both rows and columns."""

    def factorize(self, shift: Vector) -> int | None:
        """With `shift` added to the diagonal: the count of negative pivots, or None if one is 0."""

    def times(self, vector: Vector) -> Vector:
        """By the scaled matrix, without the shift."""

    def solve(self, right: Vector) -> Vector: ...


class _Dense:
    # With pivoting, the perturbation has only to make dependent constraints harmless.
    least_pivots: tuple[float, ...] = (1e-12,)

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        self._rows, self._columns, self._order = rows, columns, order

    def assemble(self, values: Vector) -> None:
        self._matrix = Entries(self._rows, self._columns, values).dense_symmetric(self._order)
        self._sizes = np.abs(self._matrix)

    def diagonal(self) -> Vector:
        return np.diag(self._matrix)

    def row_norms(self, scales: Vector) -> Vector:
        return np.asarray((self._sizes * scales).max(axis=1))

    def scale(self, scales: Vector) -> None:
        self._matrix = self._matrix * scales * scales[:, None]

    def factorize(self, shift: Vector) -> int | None:
        from scipy.linalg.lapack import dsytrf

        shifted = self._matrix.copy()
        shifted.flat[:: self._order + 1] += shift
        factor, pivots, failure = dsytrf(shifted.T, lwork=64 * self._order, overwrite_a=True)
        self._factors = factor, pivots
        # Each of Bunch and Kaufman's 2-by-2 pivots has one negative eigenvalue.
        return None if failure else int((pivots < 0).sum() // 2 + (np.diag(factor)[pivots > 0] < 0).sum())

    def times(self, vector: Vector) -> Vector:
        return self._matrix @ vector

    def solve(self, right: Vector) -> Vector:
        from scipy.linalg.lapack import dsytrs

        return np.asarray(dsytrs(*self._factors, right[:, None])[0][:, 0])


class _Sparse:
    # At the root of the rounding unit, a pivot's quotients add as much error as the perturbation does. But with nearly
    # dependent constraints the perturbation does more harm.
    least_pivots: tuple[float, ...] = (1e-8, 1e-12, 1e-15)

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        from scipy.sparse import csc_matrix

        places, self._place_of = np.unique(columns * order + rows, return_inverse=True)
        self._columns, self._rows = np.divmod(places, order)
        starts = np.searchsorted(self._columns, np.arange(order + 1))
        self._on_diagonal = starts[1:] - 1
        self._upper, self._shifted = (
            csc_matrix((np.ones(len(places)), self._rows, starts), (order, order)) for _ in range(2)
        )
        # It shares the values of `_upper`.
        self._lower = self._upper.T
        check_fill_in(self._upper)
        self._solver: Any = None

    def assemble(self, values: Vector) -> None:
        self._values = np.bincount(self._place_of, values, len(self._rows))

    def diagonal(self) -> Vector:
        return np.asarray(self._values[self._on_diagonal], float)

    def row_norms(self, scales: Vector) -> Vector:
        sizes = np.abs(self._values)
        largest: Vector = np.maximum.reduceat(sizes * scales[self._rows], self._upper.indptr[:-1])
        np.maximum.at(largest, self._rows, sizes * scales[self._columns])
        return largest

    def scale(self, scales: Vector) -> None:
        self._upper.data[:] = self._shifted.data[:] = self._values * scales[self._rows] * scales[self._columns]
        self._diagonal = self._upper.data[self._on_diagonal]

    def factorize(self, shift: Vector) -> int | None:
        import qdldl

        self._shifted.data[self._on_diagonal] = self._diagonal + shift
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._shifted, upper=True)
            else:
                self._solver.update(self._shifted, upper=True)
        except RuntimeError:
            return None
        pivots = self._solver.factors()[1]
        return int((pivots < 0).sum()) if pivots.all() and all_finite(pivots) else None

    def times(self, vector: Vector) -> Vector:
        return np.asarray(self._upper @ vector + self._lower @ vector - self._diagonal * vector)

    def solve(self, right: Vector) -> Vector:
        return np.asarray(self._solver.solve(right))


class KKTSystem:
    """Holds one factorization at a time. The places of the entries are analysed anew only when they change."""

    def __init__(self) -> None:
        self._pattern: tuple[Indices, ...] = ()
        self._shape = (0, 0)

    def factorize(self, hessian: Entries, jacobian: Entries, primal: Vector, dual: Vector) -> int | None:
        """The number of directions that J allows in which H + P curves downward; None if the matrix is singular.

        `primal` and `dual` are the diagonals of P and D. Raises `TooMuchFillIn` before it would take too long.
        """
        size = len(primal)
        self._analyse(hessian, jacobian, size, len(dual))
        values, matrix = np.concatenate([hessian.values, jacobian.values, primal, -dual]), self._factorization
        if not all_finite(values):
            return None
        matrix.assemble(values)
        scales = np.ones(size + len(dual))
        for _ in range(_EQUILIBRATION_PASSES):
            norms = matrix.row_norms(scales) * scales
            scales = scales / np.sqrt(np.where(norms > 0, norms, 1.0))
        # The constraints' rows are made exactly as large as they can be, for their perturbation is not relative.
        of_variables = np.concatenate([scales[:size], np.zeros(len(dual))])
        norms = np.maximum(matrix.row_norms(of_variables)[size:], np.sqrt(dual))
        scales[size:] = 1 / np.where(norms > 0, norms, 1.0)
        self._scales, self._diagonal, self._size = scales, np.abs(matrix.diagonal()) * scales**2, size
        matrix.scale(scales)
        self._negative, self._may_do_better = self._perturbed(matrix.least_pivots[0]), True
        return None if self._negative is None or self._negative < len(dual) else self._negative - len(dual)

    def solve(self, right: Vector) -> Vector:
        """Where the constraints are dependent and contradict each other, the solution of the perturbed system."""
        matrix, right = self._factorization, right * self._scales
        solution, error = self._refined(matrix.solve(right), right, 0.0)
        if error <= _ACCURATE * norm(right):
            return solution * self._scales
        if self._may_do_better and (better := self._with_less_perturbation(right)) is not None:
            return better * self._scales
        self._may_do_better = False
        return self._refined(matrix.solve(right), right, self._shift)[0] * self._scales

    def _perturbed(self, least_pivot: float) -> int | None:
        self._shift = 2 * least_pivot * (self._diagonal < least_pivot).astype(float)
        self._shift[self._size :] *= -1
        return self._factorization.factorize(self._shift)

    def _with_less_perturbation(self, right: Vector) -> Vector | None:
        """If none does better, the first factorization is made again."""
        matrix, error = self._factorization, 0.0
        first, *others = matrix.least_pivots
        for least_pivot in others:
            if self._perturbed(least_pivot) == self._negative:
                solution, error = self._refined(matrix.solve(right), right, 0.0)
                if error <= _ACCURATE * norm(right):
                    return solution
        if others:
            self._perturbed(first)
        return None if error > _CONTRADICTORY * norm(right) else self._by_gmres(right)

    def _refined(self, solution: Vector, right: Vector, shift: Vector | float) -> tuple[Vector, float]:
        matrix, aim = self._factorization, _AIM * norm(right)
        residual = right - matrix.times(solution) - shift * solution
        error = norm(residual)
        for _ in range(_MOST_REFINEMENTS):
            if not error > aim:
                break
            trial = solution + matrix.solve(residual)
            residual = right - matrix.times(trial) - shift * trial
            before, after = error, norm(residual)
            if after < before / 2:
                solution, error = trial, after
            if not after < _SLOW * before:
                break
        return solution, error

    def _by_gmres(self, right: Vector) -> Vector | None:
        """The perturbation hides a few of the smoothest modes of a finely discretized model, which GMRES finds."""
        from scipy.sparse.linalg import LinearOperator, gmres

        matrix, shape = self._factorization, (len(right),) * 2
        operator = LinearOperator(shape, lambda vector: matrix.times(matrix.solve(vector)), dtype=float)
        solution = matrix.solve(gmres(operator, right, rtol=_AIM, restart=_KRYLOV_STEPS, maxiter=1)[0])
        solution, error = self._refined(solution, right, 0.0)
        return solution if error <= _ACCURATE * norm(right) else None

    def _analyse(self, hessian: Entries, jacobian: Entries, size: int, count: int) -> None:
        pattern = (hessian.rows, hessian.columns, jacobian.rows, jacobian.columns)
        is_same = (size, count) == self._shape and all(
            one is other or np.array_equal(one, other) for one, other in zip(pattern, self._pattern, strict=True)
        )
        if is_same:
            return
        order = size + count
        rows = np.concatenate([hessian.rows, jacobian.columns, np.arange(order)]).astype(np.intp, copy=False)
        columns = np.concatenate([hessian.columns, jacobian.rows + size, np.arange(order)]).astype(np.intp, copy=False)
        is_dense = order <= _ALWAYS_DENSE or (order <= _LARGEST_DENSE and len(rows) >= _FILLED * order**2 / 2)
        self._factorization: _Factorization = (_Dense if is_dense else _Sparse)(rows, columns, order)
        self._pattern, self._shape = pattern, (size, count)
