"""What the graph of a model says about its variables: which are linear, which are locations, frequencies or phases.

A variable is a parameter, or a whole family such as `a[trace]`. Points are the rows of a matrix `xs`.
"""

import operator
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.problems.fit.model import Fit
from interopt.problems.formula.functions import FUNCTIONS, choose, power
from interopt.problems.formula.graph import (
    ADD,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    OUTERMOST,
    SUBTRACT,
    TWO,
    Node,
    Value,
    topological_order,
)

Variables = frozenset[int]

_U = Node(OUTERMOST, numbers=0)
_PERIODIC = {FUNCTIONS[name].build(_U).operation for name in ("sin", "cos", "tan")}
_BESSEL = FUNCTIONS["besselj"].build(TWO, _U).operation
# Operations for which no size of an argument is special.
_SCALE_FREE = {MULTIPLY, DIVIDE, NEGATE, power(_U, TWO).operation, choose(_U, _U, _U).arguments[0].operation} | {
    FUNCTIONS[name].build(_U).operation for name in ("sqrt", "log", "log2", "log10", "abs", "sign")
}


class Tone(NamedTuple):
    """The angle of a periodic function, with the variables that change its rate and those that only shift it."""

    angle: Node
    rates: tuple[int, ...]
    phases: tuple[int, ...]


class Structure:
    """The graph of a fit's residual, or of a row's log-likelihood."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.root, self.derivatives, places, self.parameters = fit.graph
        self.size, self.nodes = len(self.parameters), topological_order([self.root])
        self._orders: dict[tuple[Node, ...], list[Node]] = {}
        self._places: dict[Node, int] = {}
        self.variables: dict[Node, Variables] = {}
        # The nodes whose value differs from row to row.
        self.varying: set[Node] = set()
        for node in topological_order([self.root, *self.derivatives]):
            if node.numbers is not None:
                self._places[node] = int(places[node.numbers])
            own = frozenset([self._places[node]] if node in self._places else [])
            self.variables[node] = own.union(*(self.variables[each] for each in node.arguments))
            if np.ndim(node.value) or not self.varying.isdisjoint(node.arguments):
                self.varying.add(node)

    def evaluate(
        self, results: Sequence[Node], xs: Matrix, rows: Indices | slice, omitted: Collection[Node] = ()
    ) -> list[Value]:
        """The nodes' values, points by rows. `rows` may have a row for each point. `omitted` nodes count as 0."""
        key, values = tuple(results), dict[Node, Value]()
        if key not in self._orders:
            self._orders[key] = topological_order(key)
        for node in self._orders[key]:
            if node in omitted:
                values[node] = np.float64(0)
            elif node.operation is not None:
                values[node] = node.operation.compute(*[values[each] for each in node.arguments])
            elif node.value is None:
                values[node] = xs[:, self._places[node], None]
            else:
                values[node] = node.value[rows] if node in self.varying else node.value
        return [values[node] for node in key]

    def matrix(self, node: Node, xs: Matrix, rows: Indices, omitted: Collection[Node] = ()) -> Matrix:
        return np.broadcast_to(self.evaluate([node], xs, rows, omitted)[0], (len(xs), rows.shape[-1]))

    def linear_among(self, free: Mask) -> Mask:
        """A large set of the free variables in which, taken together, the model is linear."""
        chosen = np.zeros(self.size, bool)
        if not self.fit.has_residuals:
            return chosen
        inside = [{each for each in self.variables[node] if free[each]} for node in self.derivatives]
        for each in sorted(set(np.flatnonzero(free).tolist()) - self._stepwise, key=lambda v: (len(inside[v]), v)):
            chosen[each] = each not in inside[each] and not chosen[list(inside[each])].any()
        return chosen

    @cached_property
    def _stepwise(self) -> Variables:
        """The variables that act where derivatives do not show it, as in the condition of `if`."""
        return frozenset().union(
            *(
                self.variables[argument]
                for node in self.nodes
                if node.operation
                for argument, partial in zip(node.arguments, node.operation.partials, strict=True)
                if partial is None
            )
        )

    @staticmethod
    def compared(node: Node) -> list[tuple[Node, Node]]:
        """The pairs of arguments that have the same unit, as the terms of a sum or the sides of a comparison do."""
        if node.operation is None or node.operation in _SCALE_FREE or Structure.pure_number(node):
            return []
        return [(node.arguments[0], other) for other in node.arguments[1:]]

    @staticmethod
    def pure_number(node: Node) -> Node | None:
        """The argument that has no unit and matters where it is near 1, as that of exp or an exponent does."""
        operation = node.operation
        if operation is None or operation in _SCALE_FREE:
            return None
        is_last = len(node.arguments) == 1 or operation is _BESSEL or operation.compute is operator.pow
        return node.arguments[-1] if is_last else None

    def changes_sign(self, node: Node, variable: int) -> bool:
        """Whether a node that is the same in all rows takes both signs as the variable alone changes."""
        xs = np.ones((3, self.size))
        xs[:, variable] = -1.0, 0.5, 2.0
        values = self.matrix(node, xs, np.zeros(1, np.intp))
        return bool((values < 0).any() and (values > 0).any())

    @cached_property
    def locations(self) -> Variables:
        """The variables that are set against something which varies, as m is in x - m, or in x < m."""
        outer = set(self._summands(self.root))
        return frozenset(
            variable
            for node in self.nodes
            for pair in self.compared(node)
            for side, other in (pair, pair[::-1])
            if side not in self.varying and other in self.varying and side not in outer
            for variable in self.variables[side]
            if self.changes_sign(side, variable)
        )

    @cached_property
    def tones(self) -> list[Tone]:
        tones, rows = [], np.linspace(0, len(self.fit.rows) - 1, 23).astype(np.intp)
        for node in self.nodes:
            if (node.operation in _PERIODIC or node.operation is _BESSEL) and node in self.varying:
                angle = node.arguments[-1]
                changes = {each: self.change(angle, each, rows) for each in sorted(self.variables[angle])}
                rates = tuple(each for each, change in changes.items() if np.ptp(change) > 1e-9 * abs(change[0]))
                tones.append(Tone(angle, rates, tuple(each for each in changes if each not in rates)))
        return tones

    def change(self, node: Node, variable: int, rows: Indices) -> Vector:
        """The node's derivative by the variable, at an arbitrary point, up to a factor."""
        xs = np.tile(np.linspace(0.3, 0.7, self.size), (2, 1))
        xs[1, variable] = 1e3
        if not np.isfinite(values := self.matrix(node, xs, rows)).all():
            xs[1, variable] = 0.9
            values = self.matrix(node, xs, rows)
        return np.asarray(np.nan_to_num(values[1] - values[0], posinf=0.0, neginf=0.0))

    def _summands(self, node: Node) -> Iterator[Node]:
        """The terms of a sum, through any factor without variables."""
        waiting = [node]
        while waiting:
            node = waiting.pop()
            active = [each for each in node.arguments if self.variables[each]]
            is_scaled = node.operation in (MULTIPLY, NEGATE) and len(active) == 1 and active[0] in self.varying
            if node in self.varying and (node.operation in (ADD, SUBTRACT) or is_scaled):
                waiting += reversed(active)
            else:
                yield node

    @cached_property
    def terms(self) -> list[tuple[int, ...]]:
        """The variables of each term of the model, and of each in an inner sum of peaks or tones, in order of use."""
        marks = self.locations.union(*(tone.rates for tone in self.tones))
        found, inner = list(self._summands(self.root)), set[Node]()
        for node in reversed(self.nodes):
            if node.operation in (ADD, SUBTRACT):
                parts = [] if node in inner else list(self._summands(node))
                inner.update(node.arguments)
                marked = [each for each in parts if each in self.varying and self.variables[each] & marks]
                found += marked if len(marked) > 1 else []
        return list(dict.fromkeys(self._in_order_of_use(node) for node in found))

    def _in_order_of_use(self, node: Node) -> tuple[int, ...]:
        users = topological_order([node])
        leaves = [each for user in users for each in user.arguments] or users
        return tuple(dict.fromkeys(self._places[each] for each in leaves if each in self._places))
