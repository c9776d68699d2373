"""`SUBJECT TO` lines as bounds and constraints."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from interopt.errors import UserError, shorten
from interopt.numerics.arrays import Indices
from interopt.numerics.bounds import Bounds
from interopt.problems.constraint import Constraint
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.graph import ADD, DIVIDE, MULTIPLY, NEGATE, SUBTRACT, Node
from interopt.problems.formula.parser import Relation
from interopt.problems.formula.tape import CompiledFormula

_RANGES = {">=": (0.0, math.inf), "<=": (-math.inf, 0.0), "=": (0.0, 0.0)}


@dataclass
class ExpandedRelations:
    """Bounds as (variable number, lower, upper), and other constraints as (label, left - right, sign)."""

    bounds: list[tuple[int, float, float]] = field(default_factory=list)
    general: list[tuple[str, Node, str]] = field(default_factory=list)

    def tighten(self, bounds: Bounds, places: Indices) -> Bounds:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        for number, low, high in self.bounds:
            place = places[number]
            lower[place], upper[place] = max(lower[place], low), min(upper[place], high)
        return Bounds(lower, upper)

    def constraints(self, places: Indices) -> tuple[Constraint, ...]:
        compiled = [(label, CompiledFormula(node, places), sign) for label, node, sign in self.general]
        return tuple(
            Constraint(label, formula.value, formula.gradient, *_RANGES[sign], formula.hessian, formula.values_at)
            if formula.is_exact
            else Constraint(label, formula.value, None, *_RANGES[sign], calls_user_code=True)
            for label, formula, sign in compiled
        )


def expand_relations(
    relations: Iterable[Relation], expansion: Expansion, never_bounded: Container[int] = ()
) -> ExpandedRelations:
    """`never_bounded` has the numbers of names that cannot be set, such as a simulator's outputs."""
    limits = ExpandedRelations()
    for relation in relations:
        sides = [expansion.expand(side) for side in relation.sides]
        for link, sign in enumerate(relation.signs):
            difference = sides[link] - sides[link + 1]
            if difference.is_constant:
                raise UserError(f"The constraint {shorten(relation.text)} compares numbers, not a variable.")
            if (bound := _as_bound(difference, *_RANGES[sign])) and bound[0] not in never_bounded:
                limits.bounds.append(bound)
            else:
                part = f" (part {link + 1})" if len(relation.signs) > 1 else ""
                limits.general.append((shorten(relation.text, 50) + part, difference, sign))
    return limits


def _as_bound(node: Node, low: float, high: float) -> tuple[int, float, float] | None:
    """Solve low <= node <= high for its variable, if only sums and products with constants surround it."""
    while node.operation is not None:
        first, last = node.arguments[0], node.arguments[-1]
        if node.operation is NEGATE:
            node, low, high = first, -high, -low
            continue
        if first.is_constant == last.is_constant or len(node.arguments) != 2:
            return None
        inner, number = (first, float(last.value)) if last.is_constant else (last, float(first.value))
        if not math.isfinite(number):
            return None
        if node.operation is ADD:
            ends = low - number, high - number
        elif node.operation is SUBTRACT:
            ends = (low + number, high + number) if inner is first else (number - low, number - high)
        elif node.operation is MULTIPLY and number:
            ends = low / number, high / number
        elif node.operation is DIVIDE and number and inner is first:
            ends = low * number, high * number
        else:
            return None
        node, low, high = inner, min(ends), max(ends)
    # Adding zero turns -0 into 0.
    return (node.numbers, low + 0.0, high + 0.0) if isinstance(node.numbers, int) else None
