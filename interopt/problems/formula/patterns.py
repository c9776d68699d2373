"""Sparse matrices whose places are known, and whose values are a node of the graph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.problems.formula.graph import (
    ADD,
    CHAIN,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    ONE,
    OUTERMOST,
    SUBTRACT,
    Node,
    Operation,
    Value,
    combine,
    new_scope,
    runs,
    topological_order,
)

# Of the nodes that hold entries. They are never differentiated, so their number does not matter.
_ENTRIES = new_scope(0)
_JOIN = Operation(lambda *parts: np.concatenate(parts, axis=None), ())
# A tape gathers the arguments of a step in time that grows as their square.
_MOST_ARGUMENTS = 64
# A product of dense matrices does about so many multiplications while indexed arrays do one.
_DENSE_SPEEDUP = 30
# Fewer pairs than this do not repay the setting up of dense matrices.
_FEWEST_DENSE_PAIRS = 500


class Pattern(NamedTuple):
    rows: Indices
    columns: Indices
    # An array with a value for each entry, or else one value for all.
    values: Node

    def where(self, is_kept: Mask | bool) -> "Pattern":
        if is_kept is True or np.all(is_kept):
            return self
        kept = np.flatnonzero(is_kept)
        return Pattern(self.rows[kept], self.columns[kept], taken(self.values, kept))

    def row_spans(self, height: int) -> tuple[Indices, Indices]:
        """Where each row's entries begin, and how many they are. They must be in order."""
        counts = np.bincount(self.rows, minlength=height)
        return np.cumsum(counts) - counts, counts


def taken(node: Node, indices: Indices) -> Node:
    """The node's values at the indices. A single value stays one."""
    if node.scope is OUTERMOST:
        return node
    if len(indices) and indices[-1] == len(indices) - 1 and np.array_equal(indices, np.arange(len(indices))):
        return combine(Operation(lambda values: values[: len(indices)], ()), (node,), _ENTRIES)
    return combine(Operation(lambda values: values.take(indices), ()), (node,), _ENTRIES)


def product(first: Node, second: Node) -> Node:
    for one, other in ((first, second), (second, first)):
        if one is ONE or (one.is_constant and other.scope is not OUTERMOST and np.all(one.value == 1)):
            return other
    return combine(CHAIN, (first, second), OUTERMOST if first.scope is second.scope is OUTERMOST else _ENTRIES)


def summed(parts: Sequence[Pattern], width: int) -> Pattern:
    """The sum of the parts, with its places in order, each once, and an array of values."""
    parts = [each for each in parts if len(each.rows)]
    if not parts:
        return Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp), Node(_ENTRIES, value=np.zeros(0)))
    fixed = [each for each in parts if each.values.is_constant]
    varying = [each for each in parts if not each.values.is_constant]
    keys = np.concatenate([each.rows * width + each.columns for each in fixed + varying])
    is_in_order = len(keys) == 1 or bool((keys[1:] > keys[:-1]).all())
    distinct, which = (keys, np.arange(len(keys))) if is_in_order else np.unique(keys, return_inverse=True)
    rows, columns = np.divmod(distinct, width)
    constants = np.concatenate([np.zeros(0), *(np.full(len(each.rows), each.values.value) for each in fixed)])
    base = np.bincount(which[: len(constants)], constants, len(distinct))
    if not varying:
        return Pattern(rows, columns, Node(_ENTRIES, value=base)).where(base != 0)
    values, targets = _joined([each.values for each in varying]), which[len(constants) :]
    if is_in_order and not fixed:
        return Pattern(rows, columns, values)
    add_up = Operation(lambda each: np.bincount(targets, each, len(base)) + base, ())
    return Pattern(rows, columns, combine(add_up, (values,), _ENTRIES))


def _joined(nodes: Sequence[Node]) -> Node:
    if len(nodes) == 1 and nodes[0].scope is not OUTERMOST:
        return nodes[0]
    if len(nodes) <= _MOST_ARGUMENTS:
        return combine(_JOIN, tuple(nodes), _ENTRIES)
    return _joined([_joined(nodes[at : at + _MOST_ARGUMENTS]) for at in range(0, len(nodes), _MOST_ARGUMENTS)])


def outer_products(factor: Node, first: Pattern, second: Pattern, height: int) -> tuple[int, Callable[[], Pattern]]:
    """The upper triangle of Σ factor·(a·bᵀ + b·aᵀ) over the rows a and b, or of Σ factor·a·aᵀ if `first is second`.

    It comes as a bound on the number of its entries, and a function that builds it.
    """
    counts, other_counts = first.row_spans(height)[1], second.row_spans(height)[1]
    pairs = int(counts @ other_counts)
    if pairs >= _FEWEST_DENSE_PAIRS and pairs > len(first.rows) + len(second.rows):
        width, other_width = (int(np.count_nonzero(np.bincount(each.columns))) for each in (first, second))
        if width * other_width <= pairs and height * width * other_width <= _DENSE_SPEEDUP * pairs:
            count = width * (width + 1) // 2 if first is second else width * other_width
            return count, partial(_as_dense_product, factor, first, second, height)
    count = (pairs + len(first.rows)) // 2 if first is second else pairs
    return count, partial(_pair_by_pair, factor, first, second, height)


def _pair_by_pair(factor: Node, first: Pattern, second: Pattern, height: int) -> Pattern:
    starts, counts = (each[first.rows] for each in second.row_spans(height))
    if first is second:
        own = np.arange(len(first.rows))
        starts, counts = own, starts + counts - own
    right, left = runs(starts, counts)
    values = product(taken(first.values, left), taken(second.values, right))
    pairs = _mirrored(Pattern(first.columns[left], second.columns[right], values), first is second)
    return pairs._replace(values=product(taken(factor, first.rows[left]), pairs.values))


def _as_dense_product(factor: Node, first: Pattern, second: Pattern, height: int) -> Pattern:
    (columns, across), (other_columns, other_across) = (
        np.unique(each.columns, return_inverse=True) for each in (first, second)
    )
    cells, other_cells = (first.rows, across), (second.rows, other_across)

    def multiply(factors: Value, values: Value, other_values: Value) -> Matrix:
        left, right = np.zeros((height, len(columns))), np.zeros((height, len(other_columns)))
        left[cells], right[other_cells] = values, other_values
        factors = np.broadcast_to(factors, height)
        # As in the chain rule, a row that does not count may be undefined.
        left[factors == 0] = right[factors == 0] = 0
        return np.asarray((left.T * factors) @ right)

    is_filled = multiply(1.0, 1.0, 1.0) > 0
    rows, others = np.nonzero(np.triu(is_filled) if first is second else is_filled)
    kept = rows * len(other_columns) + others

    def entries(*arguments: Value) -> Vector:
        return multiply(*arguments).take(kept)

    values = combine(Operation(entries, ()), (factor, first.values, second.values), _ENTRIES)
    return _mirrored(Pattern(columns[rows], other_columns[others], values), first is second)


def _mirrored(pattern: Pattern, is_upper: bool) -> Pattern:
    """The upper triangle of the matrix plus its transpose, unless it is an upper triangle already."""
    if is_upper:
        return pattern
    rows, columns, values = pattern
    twice_on_diagonal = Node(_ENTRIES, value=1.0 + (rows == columns))
    return Pattern(np.minimum(rows, columns), np.maximum(rows, columns), product(values, twice_on_diagonal))


class Support:
    """In which passes nodes can differ from 0. Zeros in a table, say, leave holes in the derivatives."""

    def __init__(self) -> None:
        self._known: dict[Node, Mask | bool] = {}

    def of(self, root: Node) -> Mask | bool:
        if root not in self._known:
            for node in topological_order([root], lambda each: each in self._known or not _keeps_zeros(each)):
                if node not in self._known:
                    mask = self._from_arguments(node)
                    self._known[node] = mask if mask is True or not np.all(mask) else True
        return self._known[root]

    def at(self, node: Node, passes: Indices) -> Mask | bool:
        mask = self.of(node)
        return mask[passes] if isinstance(mask, np.ndarray) else mask

    def _from_arguments(self, node: Node) -> Mask | bool:
        if node.is_constant:
            return node.value != 0 if np.ndim(node.value) else bool(node.value != 0)
        if node.operation is None or not _keeps_zeros(node):
            return True
        first, last = self._known[node.arguments[0]], self._known[node.arguments[-1]]
        if node.operation in (ADD, SUBTRACT):
            return first | last
        if node.operation in (MULTIPLY, CHAIN):
            return first & last
        if node.operation.picks is not None:
            mask = self.at(node.arguments[0], node.operation.picks)
            return bool(np.all(mask)) if node.scope is OUTERMOST else mask
        return first


def _keeps_zeros(node: Node) -> bool:
    operation = node.operation
    return operation in (ADD, SUBTRACT, MULTIPLY, CHAIN, DIVIDE, NEGATE) or (
        operation is not None and operation.picks is not None
    )
