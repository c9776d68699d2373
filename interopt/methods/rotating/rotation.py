"""Turning the directions, which are rows, so that the first points along a stage's whole move.

In Esterby 1970, chapter II, `advances` are the d, and the rows of `tails` are the vectors alpha.
"""

import numpy as np

from interopt.numerics.arrays import Matrix, Vector, norm


def _tails(directions: Matrix, advances: Vector) -> Matrix:
    return np.cumsum((advances[:, None] * directions)[::-1], axis=0)[::-1]


def gram_schmidt(directions: Matrix, advances: Vector) -> Matrix:
    """It breaks down where a direction has made next to no advance; Palmer's formula then stands in."""
    advances = advances / norm(advances)
    if np.abs(advances).min() < 1e-7:
        return palmer(directions, advances)
    turned = _tails(directions, advances).copy()
    for index, row in enumerate(turned):
        row -= (turned[:index] @ row) @ turned[:index]
        row /= norm(row)
    return turned


def palmer(directions: Matrix, advances: Vector) -> Matrix:
    """The same directions up to their signs, in closed form."""
    advances = advances / norm(advances)
    tails, squares = _tails(directions, advances), np.cumsum(advances[::-1] ** 2)[::-1]
    moved = int((squares > 1e-100).sum())
    turned, earlier, later = directions.copy(), slice(moved - 1), slice(1, moved)
    turned[0] = tails[0]
    turned[later] = advances[earlier, None] * tails[later] - squares[later, None] * directions[earlier]
    turned[later] /= np.sqrt(squares[earlier] * squares[later])[:, None]
    return turned


ROTATIONS = {"GRAM-SCHMIDT": gram_schmidt, "PALMER": palmer}
