"""The summary table of a run (Guirguis 1976, §2.6), packed so that a million rows stay small."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Matrix, Vector

# With more variables than this, x is kept for the first row and the latest few only.
MOST_VARIABLES_KEPT = 1_000
_LATEST_KEPT = 10


class Row(NamedTuple):
    """`f` is the user's objective with the user's sign, and `penalized` what the method saw, signed alike."""

    iteration: int
    sub_iteration: int
    evaluations: int
    f: float
    penalized: float
    violation: float


_WIDTH = len(Row._fields)


class History:
    """Another thread may read while rows are added: every read copies a slice, which is atomic."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._numbers = array("d")
        self._all_x = array("d")
        self.some_x: dict[int, Vector] = {}
        # How many rows have stayed as they were since a job file last took them.
        self.saved = 0

    def __len__(self) -> int:
        return len(self._numbers) // _WIDTH

    def __iter__(self) -> Iterator[Row]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Row:
        first = range(len(self))[index] * _WIDTH
        iteration, sub_iteration, evaluations, *values = self._numbers[first : first + _WIDTH]
        return Row(int(iteration), int(sub_iteration), int(evaluations), *values)

    def append(self, row: Row, x: Vector) -> None:
        if self._size <= MOST_VARIABLES_KEPT:
            self._all_x.frombytes(x.tobytes())
        else:
            self.some_x[len(self)] = x
            if len(self) > _LATEST_KEPT:
                self.some_x.pop(len(self) - _LATEST_KEPT, None)
        self._numbers.fromlist(list(row))

    def packed(self, first: int, last: int) -> tuple[bytes, bytes]:
        """The rows from `first` up to `last` and their x, as little-endian doubles."""
        numbers = self._numbers[first * _WIDTH : last * _WIDTH]
        xs = self._all_x[first * self._size : last * self._size]
        return np.asarray(numbers, "<f8").tobytes(), np.asarray(xs, "<f8").tobytes()

    def unpack(self, first: int, numbers: bytes, xs: bytes) -> None:
        self.truncate(first)
        self._numbers.frombytes(np.frombuffer(numbers, "<f8").astype(float).tobytes())
        self._all_x.frombytes(np.frombuffer(xs, "<f8").astype(float).tobytes())

    def path(self, variables: list[int], last: int) -> Matrix:
        """A row for each row up to `last` that has its x."""
        if self._size > MOST_VARIABLES_KEPT:
            return np.array([x[variables] for index, x in self.some_x.copy().items() if index <= last])
        end = min(len(self), last + 1) * self._size
        return np.column_stack([np.array(self._all_x[index : end : self._size]) for index in variables])

    def truncate(self, length: int) -> None:
        self.saved = min(self.saved, length)
        del self._numbers[length * _WIDTH :]
        del self._all_x[length * self._size :]
        self.some_x = {index: x for index, x in self.some_x.items() if index < length}

    def x(self, index: int) -> Vector | None:
        if self._size > MOST_VARIABLES_KEPT:
            return self.some_x.get(index)
        return np.array(self._all_x[index * self._size : (index + 1) * self._size])

    def first_x(self, count: int) -> Matrix:
        """A row for each of the first so many rows that has its x."""
        if self._size > MOST_VARIABLES_KEPT:
            return np.array([x for index, x in self.some_x.copy().items() if index < count])
        return np.array(self._all_x[: count * self._size]).reshape(-1, self._size)

    def column(self, name: str, first: int = 0, last: int | None = None) -> Vector:
        end = (len(self) if last is None else last) * _WIDTH
        return np.array(self._numbers[first * _WIDTH + Row._fields.index(name) : end : _WIDTH])
