"""Which cells of a Jacobian are measured, and which of its columns can share a call.

Cells are held in the form that suits the pattern, so that differences need not know whether it is sparse.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from interopt.numerics.arrays import Mask, Matrix, Vector

# Takes points, and gives a vector for each.
Batch = Callable[[Iterable[Any]], Iterable[Vector]]


class DensePattern:
    """Its cells are a matrix with a row for each variable."""

    def __init__(self, rows: int, columns: int) -> None:
        self._shape = columns, rows

    def measured(self, batch: Batch, x: Vector, targets: Any, chosen: Mask) -> Matrix:
        """What `batch` gives once a chosen variable has moved to its target. The other cells are 0."""

        def points() -> Iterator[Any]:
            for index in indices:
                moved = x.astype(targets.dtype)
                moved[index] = targets[index]
                yield moved

        cells, indices = np.zeros(self._shape), chosen.nonzero()[0].tolist()
        for index, values in zip(indices, batch(points()), strict=True):
            cells[index] = values
        return cells

    def spread(self, by_column: Any) -> Any:
        return by_column[:, None]

    def lengths(self, cells: Matrix) -> Vector:
        return np.asarray(np.sqrt(np.einsum("jr,jr->j", cells, cells)))

    def term_sizes(self, cells: Matrix, x: Vector, residuals: Vector) -> Any:
        """For each column, the size of the numbers whose rounding is in its residuals."""
        return np.linalg.norm(np.abs(residuals) + np.abs(x) @ np.abs(cells))

    def matrix(self, cells: Matrix) -> Any:
        return cells.T


class SparsePattern:
    """Columns with no row in common are moved together (Curtis, Powell and Reid 1974). Its cells are a flat array."""

    def __init__(self, structure: Any) -> None:
        from scipy.sparse import csc_array

        self._structure = structure = csc_array(csc_array(structure) != 0)
        self._rows, self._size = structure.indices, structure.shape[1]
        self._columns = np.repeat(np.arange(self._size), np.diff(structure.indptr))
        self._groups = _groups(structure)
        of_cells = self._groups[self._columns]
        ends = np.cumsum(np.bincount(of_cells, minlength=self._groups.max() + 1))
        self._cells_by_group = np.split(np.argsort(of_cells, kind="stable"), ends[:-1])

    def measured(self, batch: Batch, x: Vector, targets: Any, chosen: Mask) -> Vector:
        cells, groups = np.zeros(len(self._rows)), np.unique(self._groups[chosen]).tolist()
        points = (np.where(chosen & (self._groups == group), targets, x) for group in groups)
        for group, values in zip(groups, batch(points), strict=True):
            own = self._cells_by_group[group]
            cells[own] = values[self._rows[own]]
        return np.where(self.spread(chosen), cells, 0.0)

    def spread(self, by_column: Any) -> Any:
        return by_column[self._columns]

    def lengths(self, cells: Vector) -> Vector:
        return np.sqrt(np.bincount(self._columns, cells * cells, self._size))

    def term_sizes(self, cells: Vector, x: Vector, residuals: Vector) -> Any:
        by_row = np.abs(residuals) + np.bincount(self._rows, np.abs(cells * self.spread(x)), len(residuals))
        return self.lengths(by_row[self._rows])

    def matrix(self, cells: Vector) -> Any:
        from scipy.sparse import csc_array

        return csc_array((cells, self._rows, self._structure.indptr), self._structure.shape).tocsr()


def _groups(structure: Any) -> Any:
    """For each column, the first group that has none of its rows yet. The bits of an integer are a row's groups."""
    taken, rows, ends = [0] * structure.shape[0], structure.indices.tolist(), structure.indptr.tolist()
    groups = []
    for column in range(structure.shape[1]):
        own, excluded = rows[ends[column] : ends[column + 1]], 0
        for row in own:
            excluded |= taken[row]
        lowest_free = ~excluded & (excluded + 1)
        for row in own:
            taken[row] |= lowest_free
        groups.append(lowest_free.bit_length() - 1)
    return np.array(groups)


Pattern = DensePattern | SparsePattern
