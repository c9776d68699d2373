"""An estimate of the work of a sparse factorization, made before it begins, for nothing can interrupt it.

Rows with few entries are eliminated as a minimum degree ordering would. The rest is taken in Cuthill and McKee's order,
whose envelope bounds its fill-in, with the few fullest rows last. The true ordering usually does better.
"""

from typing import Any

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Mask, Vector

# The sum of the squared lengths of the factor's columns: that of a full matrix of order 5,000, some 20 s of work.
MOST_OPERATIONS = 5_000**3 / 3
# Rows with up to so many entries are eliminated, in rounds, for as long as a round takes this share of all.
_LOW_DEGREE, _LEAST_ROUND = 16, 0.03
# A row is kept for last if it has so many times the median's entries, and is among so many of the fullest.
_FULL_ROW, _MOST_FULL_ROWS = 10, 500


class TooMuchFillIn(UserError):
    """The factor of a sparse matrix would be too full."""


def check_fill_in(upper: Any) -> None:
    """`upper` is the upper triangle, with its diagonal, as one of SciPy's sparse matrices."""
    if (operations := estimated_operations(upper)) > MOST_OPERATIONS:
        raise TooMuchFillIn(
            "The variables are coupled too widely: with its fill-in, each sparse factorization would take about "
            f"{operations:.0e} operations, and the limit is {MOST_OPERATIONS:.0e}. Make the model smaller."
        )


def estimated_operations(upper: Any) -> float:
    """It stops refining the estimate once that is within the limit."""
    if upper.shape[0] ** 3 / 3 <= MOST_OPERATIONS:
        return float(upper.shape[0] ** 3 / 3)
    graph, done, random = (upper + upper.T).astype(bool).tocsr(), 0.0, np.random.default_rng(0)
    while (whole := done + graph.shape[0] ** 3 / 3) > MOST_OPERATIONS:
        degrees = np.diff(graph.indptr).astype(float)
        chosen = _independent(graph, degrees + random.random(len(degrees)))
        if chosen.sum() < _LEAST_ROUND * len(degrees):
            return done + _by_envelope(graph, degrees)
        done += float(degrees[chosen] @ degrees[chosen])
        rest = graph[~chosen]
        links = rest[:, chosen]
        graph = (rest[:, ~chosen] + links @ links.T).tocsr()
    return float(whole)


def _independent(graph: Any, ranks: Vector) -> Mask:
    """Rows of low degree that rank below all their neighbours, and so can be eliminated at once."""
    return np.asarray((ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])) & (ranks < _LOW_DEGREE))


def _by_envelope(graph: Any, degrees: Vector) -> float:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    is_full = degrees > max(_FULL_ROW * np.median(degrees), np.sort(degrees)[-_MOST_FULL_ROWS:][0])
    graph, full = graph[~is_full][:, ~is_full], int(is_full.sum())
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    # A column of the factor reaches each later row whose envelope has begun.
    lengths = np.cumsum(np.bincount(first, minlength=len(place))) - np.arange(len(place), dtype=float) + full
    return float(lengths @ lengths + full**3 / 3)
