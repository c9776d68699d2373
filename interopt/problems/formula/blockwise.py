"""Running a tape over long columns, a block of rows at a time.

Whole columns would each take fresh memory from the system, which costs several times the arithmetic. The arithmetic
itself is the same, but a step that repeats an earlier one is not made again.
"""

from collections.abc import Callable, Sequence

import numpy as np

from interopt.problems.formula.graph import Value

# A few dozen blocks of so many rows fit in the processor's cache.
BLOCK_ROWS = 8192
UNARY = -1
# What a step computes, and the slots of its arguments. Its result goes into the next slot.
Step = tuple[Callable[..., Value], int, int]


class Blockwise:
    """Steps that act on each of the `rows` alone. The slots are those of `Tape`."""

    def __init__(self, constants: Sequence[Value], steps: Sequence[Step], results: Sequence[int], rows: int) -> None:
        self._rows, self._blocks = rows, [slice(start, start + BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS)]
        # For each block, the slots after the first as they are before any step.
        self._slots = [[None, *self._cut(constants, block), *[None] * len(steps)] for block in self._blocks]
        first_slots: dict[object, int] = {}
        same = {UNARY: UNARY, 0: 0, 1: 1}
        for slot, value in enumerate(constants, 2):
            same[slot] = first_slots.setdefault(id(value) if np.ndim(value) else repr(value), slot)
        needed: list[tuple[int, Step]] = []
        for slot, (compute, first, second) in enumerate(steps, 2 + len(constants)):
            step = compute, same[first], same[second]
            same[slot] = first_slots.setdefault(step, slot)
            if same[slot] == slot:
                needed.append((slot, step))
        self._results = [same[slot] for slot in results]
        last_use = {argument: slot for slot, step in needed for argument in step[1:]}
        kept = {UNARY, *self._results}
        # Each step with its slot, and the slots that nothing reads after it.
        self._steps = [
            (slot, *step, [each for each in step[1:] if last_use[each] == slot and each not in kept])
            for slot, step in needed
        ]

    def run(self, variables: Sequence[Value]) -> list[Value]:
        wholes: list[Value] = []
        for block, slots in zip(self._blocks, self._slots, strict=True):
            parts = self._results_from([self._cut(variables, block), *slots])
            wholes = wholes or [
                np.empty((*part.shape[:-1], self._rows), part.dtype) if np.shape(part)[-1:] == (BLOCK_ROWS,) else part
                for part in parts
            ]
            for whole, part in zip(wholes, parts, strict=True):
                if self._is_column(whole):
                    whole[..., block] = part
        return wholes

    def _is_column(self, value: Value) -> bool:
        return isinstance(value, np.ndarray) and value.shape[-1:] == (self._rows,)

    def _cut(self, values: Sequence[Value], block: slice) -> list[Value]:
        return [each[..., block] if self._is_column(each) else each for each in values]

    def _results_from(self, slots: list[Value]) -> list[Value]:
        for slot, compute, first, second, spent in self._steps:
            slots[slot] = compute(slots[first]) if second < 0 else compute(slots[first], slots[second])
            for each in spent:
                slots[each] = None
        return [slots[each] for each in self._results]
