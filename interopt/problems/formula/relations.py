"""`SUBJECT TO` lines as bounds and constraints."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from interopt.errors import UserError, shorten
from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems import limits
from interopt.problems.constraint import Constraint
from interopt.problems.formula.compiled import CompiledFormula
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.graph import (
    ADD,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    SUBTRACT,
    Node,
    Value,
    pick,
    topological_order,
)
from interopt.problems.formula.indexed import Members
from interopt.problems.formula.parser import Relation
from interopt.problems.formula.tape import Tape

_RANGES = {">=": (0.0, math.inf), "<=": (-math.inf, 0.0), "=": (0.0, 0.0)}
# A member of a family that holds constants only may miss its limit by this share of them, through rounding.
_ROUNDING = 1e-12


class _Limits(NamedTuple):
    """Bounds on the variables with these numbers."""

    numbers: Indices
    lower: Vector
    upper: Vector


class General(NamedTuple):
    """A constraint that is no bound. The node is its left side less its right."""

    label: str
    node: Node
    sign: str
    members: Members | None

    def compiled(self, places: Indices) -> Constraint:
        formula, ends = CompiledFormula(self.node, places), _RANGES[self.sign]
        function = formula.values if self.members else formula.value
        if not formula.is_exact:
            return Constraint(self.label, function, None, *ends, calls_user_code=True, family=self.members)
        sparse = formula.sparse
        if self.members is None:
            return Constraint(
                self.label, function, formula.gradient, *ends, formula.hessian, formula.values_at, sparse=sparse
            )

        def jacobian(x: Vector) -> Matrix:
            return sparse.jacobian(x).dense(self.node.scope.size, len(x))

        return Constraint(
            self.label, function, jacobian, *ends, values_at=formula.values_at, sparse=sparse, family=self.members
        )


@dataclass
class ExpandedRelations:
    bounds: list[_Limits] = field(default_factory=list)
    general: list[General] = field(default_factory=list)
    # The members of all the general constraints.
    count: int = 0

    def copy(self) -> "ExpandedRelations":
        return ExpandedRelations(self.bounds.copy(), self.general.copy(), self.count)

    def tighten(self, bounds: Bounds, places: Indices) -> Bounds:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        for each in self.bounds:
            np.maximum.at(lower, places[each.numbers], each.lower)
            np.minimum.at(upper, places[each.numbers], each.upper)
        return Bounds(lower, upper)

    def constraints(self, places: Indices) -> tuple[Constraint, ...]:
        return tuple(each.compiled(places) for each in self.general)

    def add(self, relation: Relation, expansion: Expansion, never_bounded: Collection[int] = ()) -> None:
        members = expansion.members(relation.loops) if relation.loops else None
        sides = [expansion.expand(side, members) for side in relation.sides]
        for link, sign in enumerate(relation.signs):
            difference = sides[link] - sides[link + 1]
            if difference.is_constant:
                raise UserError(f"The constraint {shorten(relation.text)} compares numbers, not a variable.")
            general = General(shorten(relation.links[link], 50), difference, sign, members)
            kept = _without_constant_members(general, expansion)
            bounds = _as_bounds(difference, *_RANGES[sign])
            if bounds and not (never_bounded and np.isin(bounds.numbers, list(never_bounded)).any()):
                self.bounds.append(bounds)
                continue
            self.general.append(kept)
            self.count += kept.node.scope.size
            if self.count > limits.MEMBERS:
                raise UserError(f"The problem has over {limits.MEMBERS:,} constraints, which is the limit.")


def expand_relations(
    relations: Iterable[Relation], expansion: Expansion, never_bounded: Collection[int] = ()
) -> ExpandedRelations:
    """`never_bounded` has the numbers of names that cannot be set, such as a simulator's outputs."""
    expanded = ExpandedRelations()
    for relation in relations:
        expanded.add(relation, expansion, never_bounded)
    return expanded


def _without_constant_members(general: General, expansion: Expansion) -> General:
    """A member whose elements are all constants is left out if it holds: it would make the Jacobian singular."""
    if general.members is None or (varies := _varies(general.node)).all():
        return general
    places = expansion.variables()[1]
    left, right = Tape(general.node.arguments, places).run(np.ones(len(places)))
    (low, high), slack = _RANGES[general.sign], _ROUNDING * np.maximum(np.abs(left), np.abs(right))
    for index in np.flatnonzero(~varies & ~((low - slack <= left - right) & (left - right <= high + slack))):
        raise UserError(
            f"At {general.members.member(int(index))}, the constraint {general.label} has no variable, and says that "
            f"{left[index]:.15g} {general.sign} {right[index]:.15g}."
        )
    kept = np.flatnonzero(varies)
    members = general.members.subset(kept)
    return general._replace(node=pick(general.node, kept, members.scope), members=members)


def _varies(root: Node) -> Mask:
    """Which passes depend on a variable."""
    masks: dict[Node, Mask] = {}
    for node in topological_order([root]):
        masks[node] = mask = np.full(node.scope.size, node.numbers is not None)
        if node.operation is None:
            continue
        if node.operation.picks is not None:
            mask |= masks[node.arguments[0]][node.operation.picks]
        elif node.operation.targets is not None:
            mask[node.operation.targets[masks[node.arguments[0]]]] = True
        else:
            for argument in node.arguments:
                mask |= masks[argument]
    return masks[root]


@np.errstate(all="ignore")
def _as_bounds(node: Node, low: Value, high: Value) -> _Limits | None:
    """Solve low <= node <= high for its variables, if only sums and products with constants surround them."""
    while node.operation is not None and not node.changes_scope:
        first, last = node.arguments[0], node.arguments[-1]
        if node.operation is NEGATE:
            node, low, high = first, -high, -low
            continue
        if first.is_constant == last.is_constant or len(node.arguments) != 2:
            return None
        inner, number = (first, last.value) if last.is_constant else (last, first.value)
        if not np.isfinite(number).all():
            return None
        if node.operation is ADD:
            ends = low - number, high - number
        elif node.operation is SUBTRACT:
            ends = (low + number, high + number) if inner is first else (number - low, number - high)
        elif node.operation is MULTIPLY and number.all():
            ends = low / number, high / number
        elif node.operation is DIVIDE and number.all() and inner is first:
            ends = low * number, high * number
        else:
            return None
        node, low, high = inner, np.minimum(*ends), np.maximum(*ends)
    if (found := _lone_variables(node)) is None:
        return None
    # Adding zero turns -0 into 0.
    return _Limits(found[1], *((end + np.zeros(node.scope.size))[found[0]] for end in (low, high)))


def _lone_variables(node: Node) -> tuple[Indices, Indices] | None:
    """The passes in which the node is a variable, and its numbers there, if it is a constant in all others."""
    if node.operation is None:
        return np.arange(node.scope.size), np.atleast_1d(np.asarray(node.numbers))
    inner, picks, targets = node.arguments[0], node.operation.picks, node.operation.targets
    if inner.numbers is None or node.scope.parent is None:
        return None
    if picks is not None:
        return np.arange(len(picks)), np.ravel(inner.numbers)[picks]
    return (targets, np.ravel(inner.numbers)) if targets is not None and (np.diff(targets) > 0).all() else None
