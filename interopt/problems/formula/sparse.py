"""Sparse Jacobians and Hessians of a graph.

The places of the entries are found once, with arrays of indices. Their values are further nodes of the graph, so what
is constant is computed once, and the rest runs as a tape of whole arrays.

The Hessian is that of Fiacco and McCormick's factorable functions: the sum, over the operations z(u, v), of the
adjoint of z, times its second derivative by u and v, times the outer product of the gradients of u and v.
"""

from collections.abc import Callable, Container, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Indices, Vector
from interopt.numerics.entries import Entries
from interopt.problems import limits
from interopt.problems.formula.graph import (
    ADD,
    NEGATE,
    ONE,
    OUTERMOST,
    SUBTRACT,
    Node,
    adjoints_of,
    chain,
    reverse_derivatives,
    runs,
    topological_order,
)
from interopt.problems.formula.patterns import Pattern, Support, outer_products, product, summed, taken
from interopt.problems.formula.tape import Tape


class TooManyEntries(UserError):
    def __init__(self, count: int) -> None:
        super().__init__(
            f"The derivatives of a formula have over {limits.SPARSE_ENTRIES:,} entries, which is the limit. "
            "A long sum inside a function or a family fills them: make it a variable, defined by a constraint."
        )
        self.count = count


class _Gradients:
    """The gradients of nodes, as patterns with a row for each pass."""

    def __init__(self, places: Indices, support: Support) -> None:
        self._places, self._support = places, support
        self._known: dict[Node, Pattern] = {}
        self._entries = 0

    def of(self, root: Node, shared: Container[Node] = ()) -> Pattern:
        """The root's gradient. Those of the `shared` nodes beneath it are found on the way, and kept."""
        if root not in self._known:
            nodes = topological_order([root], self._known.__contains__)
            moved = {node.arguments[0] for node in nodes if node.changes_scope}
            for node in nodes:
                if node not in self._known and (node is root or node in moved or node in shared or node.changes_scope):
                    self._known[node] = self._moved(node) if node.changes_scope else self._within_scope(node)
                    self._entries += len(self._known[node].rows)
        return self._known[root]

    def of_single(self, root: Node) -> Pattern:
        """For a single formula one reverse sweep does, however its sums depend on each other."""
        mentions = [self._of_variables(*each) for each in reverse_derivatives([(root, ONE)])]
        return summed([each._replace(rows=np.zeros_like(each.rows)) for each in mentions], len(self._places))

    def _of_variables(self, variables: Node, factor: Node) -> Pattern:
        columns = np.atleast_1d(self._places[variables.numbers])
        return Pattern(np.arange(len(columns)), columns, factor).where(self._support.of(factor))

    def _within_scope(self, node: Node) -> Pattern:
        parts = []
        for leaf, factor in adjoints_of([(node, ONE)], self._known.__contains__).items():
            if leaf in self._known:
                inner = self._known[leaf]
                inner = inner.where(self._support.at(factor, inner.rows))
                parts.append(inner._replace(values=product(taken(factor, inner.rows), inner.values)))
            elif leaf.operation is None:
                parts.append(self._of_variables(leaf, factor))
        self._check(sum(len(each.rows) for each in parts))
        return summed(parts, len(self._places))

    def _moved(self, node: Node) -> Pattern:
        assert node.operation is not None
        inner, picks, targets = self._known[node.arguments[0]], node.operation.picks, node.operation.targets
        if targets is not None:
            return summed([inner._replace(rows=targets[inner.rows])], len(self._places))
        starts, counts = inner.row_spans(node.arguments[0].scope.size)
        self._check(int(counts[picks].sum()))
        entries, rows = runs(starts[picks], counts[picks])
        return Pattern(rows, inner.columns[entries], taken(inner.values, entries))

    def _check(self, count: int) -> None:
        """The gradients on the way may hold a few times as many entries as the result."""
        if count > limits.SPARSE_ENTRIES or self._entries + count > 4 * limits.SPARSE_ENTRIES:
            raise TooManyEntries(self._entries + count)


class _Curvature(NamedTuple):
    """An operation's second derivative by two of its arguments, times its adjoint."""

    factor: Node
    first: Node
    second: Node


def _curvatures(root: Node, weights: Node) -> Iterator[_Curvature]:
    for node, adjoint in reversed(adjoints_of([(root, weights)]).items()):
        if node.operation in (None, ADD, SUBTRACT, NEGATE) or node.changes_scope:
            continue
        is_argument = node.arguments.__contains__
        slopes = {each: slope for each, slope in adjoints_of([(node, ONE)], is_argument).items() if each is not node}
        for first, slope in slopes.items():
            for second, factor in adjoints_of([(slope, ONE)], is_argument).items():
                if second in slopes and first.serial <= second.serial:
                    yield _Curvature(chain(adjoint, factor), first, second)


class _Matrix:
    """A pattern whose values can be computed."""

    def __init__(self, pattern: Pattern, places: Indices) -> None:
        self._pattern, self._tape = pattern, Tape([pattern.values], places)

    def at(self, x: Vector, weights: Vector | None = None) -> Entries:
        values = self._tape.run(x, weights)[0]
        if np.isnan(values).any():
            values = self._tape.run(x, weights, guard_zeros=True)[0]
        return Entries(self._pattern.rows, self._pattern.columns, np.array(values, float, ndmin=1))


class SparseFormula:
    """See `SparseDerivatives`. Nothing is built before it is needed, and no place is listed twice.

    Where a count of entries is over the limit, asking for that matrix raises `TooManyEntries`.
    """

    def __init__(self, root: Node, places: Indices) -> None:
        self._root, self._places = root, places

    @cached_property
    def jacobian_entries(self) -> int:
        try:
            return len(self._jacobian_pattern.rows)
        except TooManyEntries as error:
            return max(error.count, self._root.scope.size * len(self._places))

    @cached_property
    def hessian_entries(self) -> int:
        try:
            return sum(count for count, _ in self._hessian_terms)
        except TooManyEntries as error:
            return max(error.count, len(self._places) * (len(self._places) + 1) // 2)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether no variable passes through abs, min, max, a comparison or the like."""
        return all(each.operation is None or each.operation.is_smooth for each in topological_order([self._root]))

    def jacobian(self, x: Vector) -> Entries:
        return self._jacobian.at(x)

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        if self._root.scope is not OUTERMOST:
            return self._hessian.at(x, weights)
        # A single formula gets its weight last, so that a quadratic's Hessian is computed only once.
        entries = self._hessian.at(x)
        return entries._replace(values=entries.values * weights[0] if weights[0] else np.zeros(len(entries.rows)))

    @cached_property
    def _jacobian_pattern(self) -> Pattern:
        gradients = _Gradients(self._places, Support())
        return gradients.of_single(self._root) if self._root.scope is OUTERMOST else gradients.of(self._root)

    @cached_property
    def _jacobian(self) -> _Matrix:
        return _Matrix(self._jacobian_pattern, self._places)

    @cached_property
    def _hessian_terms(self) -> list[tuple[int, Callable[[], Pattern]]]:
        scope, support = self._root.scope, Support()
        weights = ONE if scope is OUTERMOST else Node(scope, numbers=np.arange(scope.size), of_direction=True)
        curvatures = list(_curvatures(self._root, weights))
        shared = {node for each in curvatures for node in (each.first, each.second)}
        gradients, terms = _Gradients(self._places, support), []
        for factor, *arguments in curvatures:
            patterns = [gradients.of(each, shared) for each in dict.fromkeys(arguments)]
            patterns = [each.where(support.at(factor, each.rows)) for each in patterns]
            terms.append(outer_products(factor, patterns[0], patterns[-1], arguments[0].scope.size))
        return terms

    @cached_property
    def _hessian(self) -> _Matrix:
        if self.hessian_entries > limits.SPARSE_ENTRIES:
            raise TooManyEntries(self.hessian_entries)
        parts = [build() for count, build in self._hessian_terms if count]
        del self._hessian_terms
        return _Matrix(summed(parts, len(self._places)), self._places)
