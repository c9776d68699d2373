"""Starts that are formulas of constants."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from interopt.errors import UserError, shorten
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.graph import Node
from interopt.problems.formula.parser import Assignment, Formula, Functions, parse_assignments
from interopt.problems.numbers import INVALID_NUMBER


def named_start(assignments: Iterable[Assignment], definitions: Definitions) -> dict[str, float]:
    """The values by name. A family's elements that a LET defines are passed over."""
    expansion = Expansion(definitions)
    start: dict[str, float] = {}
    for each in assignments:
        members, names = expansion.assigned(each)
        defined = expansion.defined_among(names) if each.loops else ()
        kept = [at for at, name in enumerate(names) if name not in defined]
        if not kept:
            raise UserError(f"LET defines all those elements of {each.base}, so they have no start.")
        values = _constant(expansion.expand(each.formula, members.subset(np.array(kept))), expansion).value
        for at in np.flatnonzero(~np.isfinite(values)):
            raise UserError(f"The start of {names[kept[at]]} would be {values[at]}.", code=INVALID_NUMBER)
        start.update(zip([names[at] for at in kept], values.tolist(), strict=True))
    return start


def start_of_lines(lines: Iterable[str], definitions: Definitions, functions: Functions) -> dict[str, float]:
    """The same of earlier START lines. One that no longer fits the constants must not keep them from changing."""
    start: dict[str, float] = {}
    for text in lines:
        with suppress(UserError):
            start |= named_start(parse_assignments(text, functions), definitions)
    return start


def listed_start(formulas: Iterable[Formula], definitions: Definitions) -> list[float]:
    expansion, values = Expansion(definitions), []
    for formula in formulas:
        values.append(float(_constant(expansion.expand(formula), expansion).value))
        if not np.isfinite(values[-1]):
            raise UserError(f"{shorten(formula.text)} has no finite value.", code=INVALID_NUMBER)
    return values


def _constant(node: Node, expansion: Expansion) -> Node:
    if not node.is_constant:
        name = shorten(expansion.variable_in(node))
        raise UserError(f"'{name}' is not a number, a counter or a LET constant.", code=INVALID_NUMBER)
    return node
