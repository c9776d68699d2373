"""What stands on each line of the variables pane. A family takes one line, and its members follow if it is opened."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from enum import Enum, auto
from itertools import accumulate

import numpy as np

from interopt.numerics.arrays import Indices
from interopt.session.displays import Inspection


class Kind(Enum):
    VARIABLE = auto()
    # A family of them.
    VARIABLES = auto()
    CONSTRAINTS_RULE = auto()
    CONSTRAINT = auto()
    CONSTRAINTS = auto()
    WATCHES_RULE = auto()
    WATCH = auto()


class Outline:
    """Gives each line's kind and item: the index of a variable, a family, a constraint's row or a watch."""

    def __init__(self, shown: Inspection, opened: Collection[str]) -> None:
        self._shown = shown
        is_single = np.ones(len(shown.names), bool)
        blocks: list[tuple[Kind, Sequence[int] | Indices]] = []
        for place, family in enumerate(shown.families):
            is_single[family.places] = False
            blocks += [(Kind.VARIABLES, [place]), (Kind.VARIABLE, family.places if family.base in opened else [])]
        blocks.insert(0, (Kind.VARIABLE, np.flatnonzero(is_single)))
        self.lists_variables = any(len(items) for kind, items in blocks if kind is Kind.VARIABLE)
        if constraints := shown.constraints:
            blocks.append((Kind.CONSTRAINTS_RULE, [0]))
            first = 0
            for place, (label, rows) in enumerate(constraints.families):
                blocks += [(Kind.CONSTRAINT, range(first, rows.start)), (Kind.CONSTRAINTS, [place])]
                first = rows.start if label in opened else rows.stop
            blocks.append((Kind.CONSTRAINT, range(first, len(constraints.slacks))))
        if shown.watches:
            blocks += [(Kind.WATCHES_RULE, [0]), (Kind.WATCH, range(len(shown.watches)))]
        self._blocks = blocks
        self._firsts = [0, *accumulate(len(items) for _, items in blocks)]

    def __len__(self) -> int:
        return self._firsts[-1]

    def __getitem__(self, line: int) -> tuple[Kind, int]:
        block = bisect_right(self._firsts, line) - 1
        kind, items = self._blocks[block]
        return kind, int(items[line - self._firsts[block]])

    def variable_at(self, line: int) -> int | None:
        kind, item = self[line] if 0 <= line < len(self) else (None, 0)
        return item if kind is Kind.VARIABLE else None

    def family_at(self, line: int) -> str:
        """The name by which the family on that line is opened; empty if there is none."""
        kind, item = self[line] if 0 <= line < len(self) else (None, 0)
        if kind is Kind.CONSTRAINTS and self._shown.constraints:
            return self._shown.constraints.families[item][0]
        return self._shown.families[item].base if kind is Kind.VARIABLES else ""

    def line_of(self, variable: int) -> int:
        """That of a variable which is listed."""
        for first, (kind, items) in zip(self._firsts, self._blocks, strict=False):
            if kind is Kind.VARIABLE and len(places := np.flatnonzero(np.equal(items, variable))):
                return first + int(places[0])
        raise LookupError(variable)
