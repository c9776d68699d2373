"""A sparse matrix as the list of its entries, which takes no import of SciPy."""

from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Matrix, Vector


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
