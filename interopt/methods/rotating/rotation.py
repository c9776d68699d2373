"""Turning the directions, which are rows, so that the first points along a stage's whole move.

In Esterby 1970, chapter II, `advances` are the d, and the rows of `partial_moves` are the vectors alpha.
"""

import numpy as np

from interopt.numerics.arrays import Matrix, Vector, norm

# With an advance below this share of the whole move, Gram-Schmidt loses half its digits to cancellation.
_LEAST_ADVANCE = 1e-7
# Directions whose remaining advances square to less than this are kept. Products of two such squares do not underflow.
_NEGLIGIBLE_SQUARE = 1e-100


def _partial_moves(directions: Matrix, advances: Vector) -> Matrix:
    """Row i is the part of the stage's move made along directions i and later."""
    return np.cumsum((advances[:, None] * directions)[::-1], axis=0)[::-1]


def gram_schmidt(directions: Matrix, advances: Vector) -> Matrix:
    """The rotated directions, by orthogonalizing the partial moves.

    That breaks down where a direction has made next to no advance, and Palmer's formula is then used.
    """
    advances = advances / norm(advances)
    if np.abs(advances).min() < _LEAST_ADVANCE:
        return palmer(directions, advances)
    rotated = _partial_moves(directions, advances).copy()
    for index, row in enumerate(rotated):
        row -= (rotated[:index] @ row) @ rotated[:index]
        row /= norm(row)
    return rotated


def palmer(directions: Matrix, advances: Vector) -> Matrix:
    """The directions of `gram_schmidt` up to their signs, by the closed form of Palmer 1969."""
    advances = advances / norm(advances)
    partial_moves, squares = _partial_moves(directions, advances), np.cumsum(advances[::-1] ** 2)[::-1]
    moved = int((squares > _NEGLIGIBLE_SQUARE).sum())
    rotated, earlier, later = directions.copy(), slice(moved - 1), slice(1, moved)
    rotated[0] = partial_moves[0]
    rotated[later] = advances[earlier, None] * partial_moves[later] - squares[later, None] * directions[earlier]
    rotated[later] /= np.sqrt(squares[earlier] * squares[later])[:, None]
    return rotated


ROTATIONS = {"GRAM-SCHMIDT": gram_schmidt, "PALMER": palmer}
