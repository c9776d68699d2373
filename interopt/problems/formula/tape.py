"""Evaluation of a graph, as a list of steps."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from interopt.numerics.arrays import Indices, Vector
from interopt.problems.formula.blockwise import BLOCK_ROWS, UNARY, Blockwise, Step
from interopt.problems.formula.graph import (
    CHAIN,
    OUTERMOST,
    Node,
    Value,
    topological_order,
)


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
