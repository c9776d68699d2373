"""A sparse matrix as the list of its entries, which takes no import of SciPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector


class Entries(NamedTuple):
    """Entries at the same place add up. Of a symmetric matrix only the upper triangle is listed: row <= column."""

    rows: Indices
    columns: Indices
    values: Vector

    def dense(self, height: int, width: int) -> Matrix:
        sums = np.bincount(self.rows * width + self.columns, self.values, height * width)
        return sums.astype(float, copy=False).reshape(height, width)

    def dense_symmetric(self, size: int) -> Matrix:
        upper = self.dense(size, size)
        return upper + np.triu(upper, 1).T

    def times(self, vector: Vector, height: int) -> Vector:
        return np.bincount(self.rows, self.values * vector[self.columns], height).astype(float, copy=False)

    def transposed_times(self, vector: Vector, width: int) -> Vector:
        return np.bincount(self.columns, self.values * vector[self.rows], width).astype(float, copy=False)

    def symmetric_times(self, vector: Vector) -> Vector:
        halved = self._replace(values=np.where(self.rows == self.columns, self.values / 2, self.values))
        return halved.times(vector, len(vector)) + halved.transposed_times(vector, len(vector))

    def scaled(self, by_row: Vector, by_column: Vector) -> "Entries":
        return self._replace(values=self.values * by_row[self.rows] * by_column[self.columns])

    def row_norms(self, height: int) -> Vector:
        """The largest absolute entry of each row, where entries at the same place count one by one."""
        largest = np.zeros(height)
        np.maximum.at(largest, self.rows, np.abs(self.values))
        return largest

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def chosen(self, mask: Mask) -> "Entries":
        return Entries(self.rows[mask], self.columns[mask], self.values[mask])


NO_ENTRIES = Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


def entries_of(matrix: Matrix) -> Entries:
    rows, columns = np.nonzero(matrix)
    return Entries(rows, columns, matrix[rows, columns])


def diagonal_entries(values: Vector) -> Entries:
    return Entries(np.arange(len(values)), np.arange(len(values)), values)


def joined(parts: Sequence[Entries]) -> Entries:
    """The sum of matrices of one shape."""
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(NO_ENTRIES, *parts, strict=True)))
