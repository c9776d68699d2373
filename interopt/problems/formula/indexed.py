"""Families: the members of a `FOR`, and the elements that a `LET` defines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Indices
from interopt.problems import limits
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.graph import OUTERMOST, Node, Scope, constant, new_scope, stacked
from interopt.problems.formula.names import stem
from interopt.problems.formula.parser import Assignment, Formula

# One family inside another takes as much of Python's stack as so many parentheses.
_DEPTH_OF_A_FAMILY = 4


@dataclass(frozen=True, eq=False)
class Members:
    """The passes through a FOR, with each counter's value in them."""

    scope: Scope
    counters: dict[str, Node]

    @property
    def size(self) -> int:
        return self.scope.size

    def member(self, index: int) -> str:
        return ", ".join(f"{name} = {values.value[index]:.0f}" for name, values in self.counters.items())

    def subset(self, indices: Indices) -> "Members":
        scope = new_scope(len(indices))
        return Members(scope, {name: Node(scope, value=each.value[indices]) for name, each in self.counters.items()})


@dataclass(frozen=True, eq=False)
class IndexedDefinition:
    formula: Formula
    members: Members
    names: list[str]


# A definition, and the index of one of its members.
Member = tuple[IndexedDefinition, int]


class Expander(Protocol):
    def assigned(self, assignment: Assignment) -> tuple[Members, list[str]]: ...

    def expand_within(self, formula: Formula, counters: Mapping[str, Node], scope: Scope, depth: int = 0) -> Node: ...


@dataclass
class _Recurrence(Exception):
    """A definition needs other members of its own, so they cannot all be expanded at once."""

    definition: IndexedDefinition


@dataclass
class _Needed(Exception):
    """These must be expanded before the member that is in hand."""

    members: list[Member]


class DefinedElements:
    """The elements that LETs with formulas as subscripts define. Only those that are used are expanded."""

    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._stems = {stem(each.base) for each in definitions.values() if isinstance(each, Assignment)}
        self._by_stem: dict[str, dict[str, Member]] = {}
        self._singles: dict[Member, Node] = {}
        self._several: dict[tuple[IndexedDefinition, tuple[int, ...]], Node] = {}
        self._recurrences: set[IndexedDefinition] = set()
        self._open: list[IndexedDefinition] = []
        self._is_expanding_singles = False

    def copy(self) -> Self:
        other = type(self)({})
        other._definitions, other._stems, other._by_stem = self._definitions, self._stems, self._by_stem.copy()
        other._singles, other._several = self._singles.copy(), self._several.copy()
        return other

    def like(self, name: str, expander: Expander) -> Mapping[str, Member]:
        """The defined elements, by name, among which that name would be."""
        if not self._stems or (shared := stem(name)) not in self._stems:
            return {}
        if shared not in self._by_stem:
            members = self._by_stem[shared] = {}
            for key, each in self._definitions.items():
                if isinstance(each, Assignment) and stem(each.base) == shared:
                    definition = IndexedDefinition(each.formula, *expander.assigned(each))
                    members.update((element, (definition, index)) for index, element in enumerate(definition.names))
                else:
                    members.pop(key, None)
        return self._by_stem[shared]

    def single(self, member: Member, expander: Expander) -> Node:
        self._expand_singles([member], expander)
        return self._singles[member]

    def several(self, definition: IndexedDefinition, indices: Sequence[int], expander: Expander, depth: int) -> Node:
        """A node with a pass for each of those members."""
        key = definition, tuple(indices)
        if key not in self._several and len(indices) > 1 and definition not in self._recurrences:
            if definition in self._open:
                raise _Recurrence(definition)
            members = definition.members.subset(np.array(indices))
            self._open.append(definition)
            try:
                self._several[key] = expander.expand_within(
                    definition.formula, members.counters, members.scope, depth + _DEPTH_OF_A_FAMILY
                )
            except _Recurrence as found:
                if found.definition is not definition:
                    raise
                self._recurrences.add(definition)
            finally:
                self._open.pop()
        if key not in self._several:
            singles = [(definition, index) for index in indices]
            self._expand_singles(singles, expander)
            self._several[key] = stacked([self._singles[each] for each in singles])
        return self._several[key]

    def _expand_singles(self, members: list[Member], expander: Expander) -> None:
        """Expand each after those that it needs, with a list for a stack: a recurrence may be thousands deep."""
        waiting = [each for each in reversed(members) if each not in self._singles]
        if waiting and self._is_expanding_singles:
            raise _Needed(waiting)
        if not waiting:
            return
        begun: set[Member] = set()
        self._is_expanding_singles = True
        try:
            while waiting:
                if waiting[-1] in self._singles:
                    begun.discard(waiting.pop())
                else:
                    begun.add(waiting[-1])
                    waiting += self._attempt(waiting[-1], begun, expander)
        finally:
            self._is_expanding_singles = False

    def _attempt(self, member: Member, begun: set[Member], expander: Expander) -> list[Member]:
        """Expand the member, or return those that must come first."""
        definition, index = member
        counters = {name: constant(each.value[index]) for name, each in definition.members.counters.items()}
        try:
            self._singles[member] = expander.expand_within(definition.formula, counters, OUTERMOST)
        except _Needed as needed:
            for other, at in begun.intersection(needed.members):
                raise UserError(f"{other.names[at]} is defined by itself.") from None
            if len(self._singles) + len(begun) > limits.RECURRENCE_MEMBERS:
                raise UserError(
                    f"Over {limits.RECURRENCE_MEMBERS:,} elements are defined one by another, which is the limit. "
                    "Make them variables, and state the recurrence with SUBJECT TO."
                ) from None
            return needed.members
        return []
