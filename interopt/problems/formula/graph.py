"""A formula as a graph of elementary operations, and its derivatives by the chain rule.

A node inside `sum` holds an array, with one value for each pass through the sum, so a sum of 100,000
terms costs a few NumPy calls. Nothing is simplified: the arithmetic is the arithmetic that was typed,
and a formula is undefined exactly where it would be on paper.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from interopt.numerics.arrays import Indices

Value = Any  # a NumPy scalar, or an array of them inside a sum


@dataclass(frozen=True, eq=False)
class Scope:
    """The passes through one sum. `owner` tells to which pass of the enclosing sum each belongs."""

    parent: Scope | None
    owner: Indices
    depth: int

    @property
    def size(self) -> int:
        return len(self.owner)


OUTERMOST = Scope(None, np.zeros(1, dtype=np.intp), 0)


@dataclass(frozen=True, eq=False)
class Operation:
    """An elementary operation and its partial derivatives.

    `partials` has, for each argument, a rule from (result, *arguments) to the partial derivative, or None if no
    derivative passes through that argument.
    """

    compute: Callable[..., Value]
    partials: tuple[Callable[..., Node] | None, ...]
    # Stands in for `compute` where values have a last axis for many points, if that makes a difference.
    for_many: Callable[..., Value] | None = None
    # False for the user's code, which has no derivatives here.
    is_exact: bool = True


@dataclass(eq=False, slots=True)
class Node:
    """A constant (it has a `value`), variables (their `numbers`), or an operation on other nodes."""

    scope: Scope
    operation: Operation | None = None
    arguments: tuple[Node, ...] = ()
    value: Value = None
    numbers: int | Indices | None = None
    # Variables read from the direction of a Hessian-vector product, not from the point.
    of_direction: bool = False
    serial: int = field(default_factory=itertools.count().__next__)

    @property
    def is_constant(self) -> bool:
        return self.value is not None

    def __add__(self, other: Node) -> Node:
        return apply(ADD, self, other)

    def __sub__(self, other: Node) -> Node:
        return apply(SUBTRACT, self, other)

    def __mul__(self, other: Node) -> Node:
        return apply(MULTIPLY, self, other)

    def __truediv__(self, other: Node) -> Node:
        return apply(DIVIDE, self, other)

    def __neg__(self) -> Node:
        return apply(NEGATE, self)


def constant(value: float) -> Node:
    return Node(OUTERMOST, value=np.float64(value))


ONE, MINUS_ONE, TWO = constant(1), constant(-1), constant(2)

ADD = Operation(operator.add, (lambda *_: ONE, lambda *_: ONE))
SUBTRACT = Operation(operator.sub, (lambda *_: ONE, lambda *_: MINUS_ONE))
NEGATE = Operation(operator.neg, (lambda *_: MINUS_ONE,))
MULTIPLY = Operation(operator.mul, (lambda y, u, v: v, lambda y, u, v: u))
DIVIDE = Operation(operator.truediv, (lambda y, u, v: ONE / v, lambda y, u, v: -y / v))
# A product made by the chain rule. See `Tape` for why it is kept apart from MULTIPLY.
CHAIN = Operation(operator.mul, MULTIPLY.partials)


_depth = operator.attrgetter("depth")


def apply(operation: Operation, *arguments: Node) -> Node:
    scope = max(arguments[0].scope, arguments[-1].scope, key=_depth)
    for inner in arguments[1:-1]:
        scope = max(scope, inner.scope, key=_depth)
    if scope is not OUTERMOST:
        # NumPy broadcasts a lone constant by itself, and no derivative has to find its way back to it.
        arguments = tuple(
            node if node.is_constant and node.scope is OUTERMOST else spread(node, scope) for node in arguments
        )
    return _node(operation, arguments, scope)


def _node(operation: Operation, arguments: tuple[Node, ...], scope: Scope) -> Node:
    if arguments[0].is_constant and all(node.is_constant for node in arguments):
        with np.errstate(all="ignore"):
            return Node(scope, value=operation.compute(*(node.value for node in arguments)))
    return Node(scope, operation, arguments)


def spread(node: Node, scope: Scope) -> Node:
    """Repeat a value for each pass through a sum inside its own scope."""
    if node.scope is scope or scope.parent is None:
        return node
    outer = spread(node, scope.parent)
    repeat = Operation(
        lambda value: np.ravel(value)[scope.owner], (None,), lambda rows: np.atleast_2d(rows)[scope.owner]
    )
    return _node(repeat, (outer,), scope)


def total(node: Node) -> Node:
    """Add up the passes through the node's sum."""
    scope, parent = node.scope, node.scope.parent
    assert parent is not None
    if parent is OUTERMOST:
        return _node(Operation(np.add.reduce, (None,)), (node,), parent)

    def add_up_rows(rows: Value) -> Value:
        sums = np.zeros((parent.size, rows.shape[1]))
        np.add.at(sums, scope.owner, rows)
        return sums

    add_up = Operation(lambda value: np.bincount(scope.owner, value, parent.size), (None,), add_up_rows)
    return _node(add_up, (node,), parent)


def chain(outer: Node, inner: Node) -> Node:
    """The product of two derivatives in the chain rule."""
    if inner is ONE:
        return outer
    return -outer if inner is MINUS_ONE else apply(CHAIN, outer, inner)


def topological_order(results: Iterable[Node]) -> list[Node]:
    """Every node that the results depend on, each after its arguments."""
    found = set(results)
    waiting = list(found)
    while waiting:
        for argument in waiting.pop().arguments:
            if argument not in found:
                found.add(argument)
                waiting.append(argument)
    return sorted(found, key=operator.attrgetter("serial"))


def is_exact(node: Node) -> bool:
    """Whether the node's derivatives can be found."""
    return all(each.operation is None or each.operation.is_exact for each in topological_order([node]))


def reverse_derivatives(weights: Iterable[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    """Reverse differentiation of a sum of (node, weight) products, as (variables, derivative) pairs."""
    adjoints: dict[Node, Node] = {}

    def accumulate(node: Node, amount: Node) -> None:
        adjoints[node] = adjoints[node] + amount if node in adjoints else amount

    for node, weight in weights:
        accumulate(node, weight)
    derivatives = []
    for node in reversed(topological_order(adjoints)):
        if node not in adjoints or node.is_constant:
            continue
        adjoint, first = adjoints[node], node.arguments[0] if node.arguments else node
        if node.operation is None:
            derivatives.append((node, adjoint))
        elif first.scope is node.scope.parent and len(node.arguments) == 1:
            accumulate(first, total(adjoint))
        elif first.scope.parent is node.scope:
            accumulate(first, spread(adjoint, first.scope))
        else:
            for argument, partial in zip(node.arguments, node.operation.partials, strict=True):
                if partial is not None and not argument.is_constant:
                    accumulate(argument, chain(adjoint, partial(node, *node.arguments)))
    return derivatives
