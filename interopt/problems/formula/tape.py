"""Evaluation of a graph: its value, its gradient and its Hessian."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from interopt.numerics.arrays import Indices, Matrix, Vector, axis
from interopt.problems.formula.blockwise import BLOCK_ROWS, UNARY, Blockwise, Step
from interopt.problems.formula.graph import (
    CHAIN,
    ONE,
    OUTERMOST,
    Node,
    Value,
    is_exact,
    reverse_derivatives,
    topological_order,
)

# The intermediate results of a batch of points, which then take 32 MB.
_MOST_CELLS = 4_000_000


def _product_or_zero(left: Value, right: Value) -> Value:
    return np.where((left == 0) | (right == 0), 0.0, left * right)[()]


def _prepend(value: Value, others: tuple[Value, ...] = ()) -> tuple[Value, ...]:
    return (value, *others)


def _unpacking(compute: Callable[..., Value]) -> Callable[..., Value]:
    return lambda arguments: compute(*arguments)


class Tape:
    """Nodes as a list of steps over numbered slots. Slot 0 is the point and slot 1 a direction.

    In the chain rule, zero times an undefined number should be zero: that is how the branch of an
    `if` that is not taken drops out. Such products are slow, so they need `guard_zeros`.
    """

    def __init__(self, results: Sequence[Node], places: Indices) -> None:
        nodes = topological_order(results)
        self._constants: list[Value] = []
        slots: dict[Node, int] = {}
        for node in nodes:
            if node.operation is None:
                slots[node] = len(self._constants) + 2
                read = node.numbers if node.of_direction or node.numbers is None else places[node.numbers]
                self._constants.append(node.value if read is None else read)
        self._steps: list[Step] = []
        self._guarded_steps: list[Step] = []
        for node in nodes:
            if node.is_constant:
                continue
            if node.operation is None:
                step: Step = (operator.getitem, int(node.of_direction), slots[node])
            elif len(node.arguments) > 2:
                step = (
                    _unpacking(node.operation.compute),
                    self._gather([slots[each] for each in node.arguments]),
                    UNARY,
                )
            else:
                first, *second = (slots[argument] for argument in node.arguments)
                step = (node.operation.compute, first, second[0] if second else UNARY)
            slots[node] = 2 + len(self._constants) + len(self._steps)
            self._steps.append(step)
            self._guarded_steps.append((_product_or_zero, *step[1:]) if node.operation is CHAIN else step)
        self._results = [slots[node] for node in results]
        # Outside any sum, only the columns of a fit are arrays. The user's code must get them whole.
        rows = max((each.size for each in self._constants if isinstance(each, np.ndarray)), default=0)
        is_long = rows > 2 * BLOCK_ROWS and all(
            node.scope is OUTERMOST and (node.operation is None or node.operation.is_exact) for node in nodes
        )
        self._blockwise = Blockwise(self._constants, self._steps, self._results, rows) if is_long else None

    def _gather(self, slots: list[int]) -> int:
        """Add steps that put these slots into one tuple, since a step reads two at most, and return its slot."""
        gathered = UNARY
        for slot in reversed(slots):
            step = (_prepend, slot, gathered)
            gathered = 2 + len(self._constants) + len(self._steps)
            self._steps.append(step)
            self._guarded_steps.append(step)
        return gathered

    @np.errstate(all="ignore")
    def run(self, x: Vector, direction: Vector | None = None, *, guard_zeros: bool = False) -> list[Value]:
        if self._blockwise and not guard_zeros:
            return self._blockwise.run(list(x))
        slots = [x, direction, *self._constants]
        store = slots.append
        for compute, first, second in self._guarded_steps if guard_zeros else self._steps:
            store(compute(slots[first]) if second < 0 else compute(slots[first], slots[second]))
        return [slots[result] for result in self._results]


class _Derivative:
    """A gradient or a Hessian-vector product, summed over each mention of a variable."""

    def __init__(self, pairs: list[tuple[Node, Node]], places: Indices) -> None:
        self._tape = Tape([derivative for _, derivative in pairs], places)
        mentions = [np.atleast_1d(places[variables.numbers]) for variables, _ in pairs]
        self._places = np.concatenate([np.zeros(0, np.intp), *mentions])
        self._join = np.hstack if any(isinstance(variables.numbers, np.ndarray) for variables, _ in pairs) else np.array

    def __call__(self, x: Vector, direction: Vector | None = None) -> Vector:
        parts = self._join(self._tape.run(x, direction))
        if np.isnan(parts).any():
            parts = self._join(self._tape.run(x, direction, guard_zeros=True))
        return np.bincount(self._places, parts, len(x)).astype(float, copy=False)


class CompiledFormula:
    """A formula's value, gradient and Hessian as functions of x. Each tape is built when it is first needed."""

    def __init__(self, root: Node, places: Indices) -> None:
        self._root = root
        self._places = places

    @cached_property
    def is_exact(self) -> bool:
        """Whether it has derivatives and `values_at`. If it calls the user's code, it has only `value`."""
        return is_exact(self._root)

    def value(self, x: Vector) -> float:
        return float(self._value.run(x)[0])

    def values(self, x: Vector) -> Vector:
        """For a family: the value of each member."""
        return np.array(self._value.run(x)[0], float)

    @np.errstate(all="ignore")
    def values_at(self, xs: Matrix) -> Vector:
        """The value at each column of `xs`, computed in batches that keep the intermediate results small."""
        nodes = topological_order([self._root])
        batch = max(1, _MOST_CELLS // sum(node.scope.size for node in nodes))
        parts = [self._batch(nodes, xs[:, first : first + batch]) for first in range(0, xs.shape[1], batch)]
        return np.concatenate(parts, axis=-1)

    def _batch(self, nodes: list[Node], xs: Matrix) -> Vector:
        values: dict[Node, Value] = {}
        for node in nodes:
            if node.is_constant:
                values[node] = node.value[:, None] if np.ndim(node.value) else node.value
            elif node.operation is None:
                values[node] = xs[self._places[node.numbers]]
            else:
                compute = node.operation.for_many or node.operation.compute
                values[node] = compute(*(values[argument] for argument in node.arguments))
        members = () if self._root.scope is OUTERMOST else (self._root.scope.size,)
        return np.broadcast_to(values[self._root], (*members, xs.shape[1]))

    def gradient(self, x: Vector) -> Vector:
        return self._gradient(x)

    def hessian(self, x: Vector) -> Matrix:
        return np.array([self._hessian_times(x, axis(index, len(x))) for index in range(len(x))])

    @cached_property
    def _value(self) -> Tape:
        return Tape([self._root], self._places)

    @cached_property
    def _first_derivatives(self) -> list[tuple[Node, Node]]:
        return reverse_derivatives([(self._root, ONE)])

    @cached_property
    def _gradient(self) -> _Derivative:
        return _Derivative(self._first_derivatives, self._places)

    @cached_property
    def _hessian_times(self) -> _Derivative:
        along_direction = [
            (derivative, Node(variables.scope, numbers=self._places[variables.numbers], of_direction=True))
            for variables, derivative in self._first_derivatives
        ]
        return _Derivative(reverse_derivatives(along_direction), self._places)
