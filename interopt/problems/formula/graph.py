"""A formula as a graph of elementary operations, and its derivatives by the chain rule.

A node inside `sum` holds an array, with one value for each pass through the sum, so a sum of 100,000
terms costs a few NumPy calls. Nothing is simplified: the arithmetic is the arithmetic that was typed,
and a formula is undefined exactly where it would be on paper.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from interopt.numerics.arrays import Indices

Value = Any  # a NumPy scalar, or an array of them inside a sum


@dataclass(frozen=True, eq=False)
class Scope:
    """The passes through one sum or `FOR`. `owner` tells to which pass of the enclosing one each belongs."""

    parent: Scope | None
    owner: Indices
    depth: int

    @property
    def size(self) -> int:
        return len(self.owner)


OUTERMOST = Scope(None, np.zeros(1, dtype=np.intp), 0)


def new_scope(size: int) -> Scope:
    """So many passes, inside no sum."""
    return Scope(OUTERMOST, np.zeros(size, np.intp), 1)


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
    # False if it has a kink or a jump.
    is_smooth: bool = True
    # Only for one that moves values between scopes: the argument's pass that each pass of the result copies,
    picks: Indices | None = None
    # or the result's pass to which each pass of the argument is added.
    targets: Indices | None = None


@dataclass(eq=False, slots=True)
class Node:
    """A constant (it has a `value`), variables (their `numbers`), or an operation on other nodes."""

    scope: Scope
    operation: Operation | None = None
    arguments: tuple[Node, ...] = ()
    value: Value = None
    numbers: int | Indices | None = None
    # Read from a second vector, such as the direction of a Hessian-vector product. `numbers` are then places in that.
    of_direction: bool = False
    serial: int = field(default_factory=itertools.count().__next__)

    @property
    def is_constant(self) -> bool:
        return self.value is not None

    @property
    def changes_scope(self) -> bool:
        return self.operation is not None and (self.operation.picks is not None or self.operation.targets is not None)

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
    return combine(operation, arguments, scope)


def combine(operation: Operation, arguments: tuple[Node, ...], scope: Scope) -> Node:
    """The operation on the arguments as they are, which is done at once if they are constants."""
    if arguments[0].is_constant and all(node.is_constant for node in arguments):
        with np.errstate(all="ignore"):
            return Node(scope, value=operation.compute(*(node.value for node in arguments)))
    return Node(scope, operation, arguments)


def spread(node: Node, scope: Scope) -> Node:
    """Repeat a value for each pass through a sum inside its own scope."""
    if node.scope is scope or scope.parent is None:
        return node
    return pick(spread(node, scope.parent), scope.owner, scope)


def total(node: Node) -> Node:
    """Add up the passes through the node's sum."""
    assert node.scope.parent is not None
    return add_into(node, node.scope.owner, node.scope.parent)


def pick(node: Node, picks: Indices, scope: Scope) -> Node:
    """For each pass of `scope`, the node's value in the pass that `picks` names."""
    index = picks[0] if scope is OUTERMOST else picks
    copy = Operation(
        lambda value: np.ravel(value)[index], (None,), lambda rows: np.atleast_2d(rows)[index], picks=picks
    )
    return combine(copy, (node,), scope)


def add_into(node: Node, targets: Indices, scope: Scope, base: Value = None) -> Node:
    """For each pass of `scope`, the sum of the node's passes with that target, and of the `base` if there is one."""
    if scope is OUTERMOST:
        return combine(Operation(np.add.reduce, (None,), targets=targets), (node,), scope)

    def add_up(value: Value) -> Value:
        sums = np.bincount(targets, np.ravel(value), scope.size)
        return sums if base is None else sums + base

    def add_up_rows(rows: Value) -> Value:
        sums = np.zeros((scope.size, rows.shape[-1]))
        np.add.at(sums, targets, rows)
        return sums if base is None else sums + base[:, None]

    return combine(Operation(add_up, (None,), add_up_rows, targets=targets), (node,), scope)


def stacked(nodes: Sequence[Node]) -> Node:
    """The nodes' passes, one after the other. It is put together by halves, to keep the work near n log n."""
    if len(nodes) == 1:
        return nodes[0]
    first, second = stacked(nodes[: len(nodes) // 2]), stacked(nodes[len(nodes) // 2 :])
    scope = new_scope(first.scope.size + second.scope.size)
    head, tail = np.split(np.arange(scope.size), [first.scope.size])
    return add_into(first, head, scope) + add_into(second, tail, scope)


def runs(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Each of the `starts` counted up so many times, and for each number the index of its start."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner], owner


def chain(outer: Node, inner: Node) -> Node:
    """The product of two derivatives in the chain rule."""
    if inner is ONE or outer is ONE:
        return outer if inner is ONE else inner
    return -outer if inner is MINUS_ONE else apply(CHAIN, outer, inner)


def topological_order(results: Iterable[Node], is_leaf: Callable[[Node], bool] | None = None) -> list[Node]:
    """Every node that the results depend on, each after its arguments. What lies beneath a leaf is left out."""
    found = set(results)
    waiting = list(found)
    while waiting:
        node = waiting.pop()
        for argument in () if is_leaf and is_leaf(node) else node.arguments:
            if argument not in found:
                found.add(argument)
                waiting.append(argument)
    return sorted(found, key=operator.attrgetter("serial"))


def is_exact(node: Node) -> bool:
    """Whether the node's derivatives can be found."""
    return all(each.operation is None or each.operation.is_exact for each in topological_order([node]))


def adjoints_of(
    weights: Iterable[tuple[Node, Node]], is_leaf: Callable[[Node], bool] | None = None
) -> dict[Node, Node]:
    """Reverse differentiation of a sum of (node, weight) products: its derivative by each node, the latest first."""
    adjoints: dict[Node, Node] = {}

    def accumulate(node: Node, amount: Node) -> None:
        adjoints[node] = adjoints[node] + amount if node in adjoints else amount

    for node, weight in weights:
        accumulate(node, weight)
    finished = {}
    for node in reversed(topological_order(adjoints, is_leaf)):
        if node not in adjoints or node.is_constant:
            continue
        finished[node] = adjoint = adjoints[node]
        if node.operation is None or (is_leaf and is_leaf(node)):
            continue
        first = node.arguments[0]
        if node.operation.picks is not None:
            accumulate(first, add_into(adjoint, node.operation.picks, first.scope))
        elif node.operation.targets is not None:
            accumulate(first, pick(adjoint, node.operation.targets, first.scope))
        else:
            for argument, partial in zip(node.arguments, node.operation.partials, strict=True):
                if partial is not None and not argument.is_constant:
                    accumulate(argument, chain(adjoint, partial(node, *node.arguments)))
    return finished


def reverse_derivatives(weights: Iterable[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    """The derivatives of a sum of (node, weight) products, as (variables, derivative) pairs."""
    return [(node, adjoint) for node, adjoint in adjoints_of(weights).items() if node.operation is None]
