"""From parsed formulas to a graph: `LET` names are filled in, sums and `FOR` unrolled, and variables found."""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from interopt.errors import UserError, shorten
from interopt.numerics.arrays import Indices
from interopt.problems import limits
from interopt.problems.formula.definitions import ConstantTable, Definitions, table_key
from interopt.problems.formula.functions import choose
from interopt.problems.formula.graph import (
    OUTERMOST,
    Node,
    Scope,
    add_into,
    constant,
    new_scope,
    pick,
    runs,
    spread,
    stacked,
    topological_order,
    total,
)
from interopt.problems.formula.indexed import DefinedElements, IndexedDefinition, Members
from interopt.problems.formula.names import Numbering, distinct_rows, element_names
from interopt.problems.formula.parser import Assignment, Call, Element, Formula, Instruction, Loop, Name, Sum

# Terms are counted by their variables. This also bounds the memory of sums that are mostly constants.
_MOST_CELLS = 30 * limits.FORMULA_TERMS


class ExpansionContext(NamedTuple):
    """Where a formula is being expanded: inside which sums, with which counters, and how deeply nested."""

    formula: Formula
    scope: Scope
    counters: Mapping[str, Node]
    depth: int


class _Expanded(NamedTuple):
    node: Node
    terms: int
    height: int


class Expansion:
    """Expands the formulas of one problem, which share their variables and their `LET` names."""

    def __init__(self, definitions: Definitions) -> None:
        self._define(definitions)
        self._numbering = Numbering()
        self._scalars: dict[str, Node] = {}
        self._expanded: dict[tuple[str, tuple[Node, ...]], _Expanded] = {}
        self._needs: dict[str, frozenset[str]] = {}
        self._used: set[str] = set()
        self._open: list[str] = []
        self._terms = 0
        self._cells = 0
        self._deepest = 0

    def _define(self, definitions: Definitions) -> None:
        self._definitions = {name: each for name, each in definitions.items() if isinstance(each, Formula)}
        self._tables = {name: each for name, each in definitions.items() if isinstance(each, ConstantTable)}
        self._elements = DefinedElements(definitions)

    def redefined(self, definitions: Definitions, name: str) -> Self:
        """A copy with one more definition, which gives a meaning to that name, and to none that this one has met."""
        other = self.copy()
        other._define(definitions)
        # A later change of a constant in its subscripts may move it onto a variable, so those count as met.
        other.is_defined(name)
        return other

    def copy(self) -> Self:
        """One that can take further formulas, and leaves this one as it is."""
        other = copy.copy(self)
        for name in ("_scalars", "_expanded", "_needs", "_used", "_open", "_elements", "_numbering"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def expand(self, formula: Formula, members: Members | None = None) -> Node:
        """The formula's node. For the members of a family, it has a value for each."""
        self._terms = self._cells = 0
        return self.expand_within(formula, members.counters if members else {}, members.scope if members else OUTERMOST)

    def expand_within(self, formula: Formula, counters: Mapping[str, Node], scope: Scope, depth: int = 0) -> Node:
        """The same as a part of the formula that is being expanded, and within its limits."""
        if depth + formula.depth > limits.FORMULA_DEPTH:
            raise UserError(limits.TOO_DEEP)
        return spread(self._run(formula.code, ExpansionContext(formula, scope, counters, depth))[0], scope)

    def members(self, loops: Sequence[Loop]) -> Members:
        """The values of the counters of a FOR. The last one changes fastest."""
        members = Members(new_scope(1), {})
        for loop in loops:
            first, last = (self._whole(end, members, "A limit of FOR", loop.token) for end in (loop.first, loop.last))
            passes = np.maximum(last - first + 1, 0)
            if (count := passes.sum(dtype=float)) > limits.MEMBERS:
                cause = f"FOR repeats the line {count:,.0f} times; the limit is {limits.MEMBERS:,}."
                raise loop.first.error(cause, loop.token)
            if not count:
                cause = f"The range of {loop.counter} is empty: it goes from {first[0]} up to {last[0]}."
                raise loop.first.error(cause, loop.token)
            values, owner = runs(first, passes)
            members = members.subset(owner)
            members.counters[loop.counter] = Node(members.scope, value=values.astype(float))
        return members

    def assigned(self, assignment: Assignment) -> tuple[Members, list[str]]:
        """The members of a LET or a START, and the name that each assigns to."""
        members, token = self.members(assignment.loops), assignment.token
        subscripts = [self._whole(each, members, "A subscript", token + 2) for each in assignment.subscripts]
        _check_subscripts(subscripts, assignment.formula, token + 2)
        names = element_names(assignment.base, subscripts) if subscripts else [assignment.base] * members.size
        if len(set(names)) < len(names):
            last = {name: index for index, name in enumerate(names)}
            index, name = next(each for each in enumerate(names) if last[each[1]] != each[0])
            cause = f"{name} gets a value both at {members.member(index)} and at {members.member(last[name])}."
            raise assignment.formula.error(f"{cause} Use each counter in a subscript.", token)
        return members, names

    def name_of(self, formula: Formula) -> str:
        """The name of the element that the formula is."""
        *code, step = formula.code
        if not isinstance(step, Element):
            raise UserError(f"{shorten(formula.text)} is no name and no element.")
        nodes = self._run(code, ExpansionContext(formula, OUTERMOST, {}, 0))
        return element_names(step.base, self._subscripts(step, nodes, formula)[1])[0]

    def mentions(self, name: str) -> bool:
        """Whether a definition of that name, or of the table with that key, would change what has been expanded."""
        return name in self._numbering.numbers or name in self._needs or name in self._used

    def variables(self) -> tuple[tuple[str, ...], Indices]:
        """The names in natural order, and the place in that order of each variable's number."""
        return self.names, self._numbering.places()

    @property
    def names(self) -> tuple[str, ...]:
        return self._numbering.names()

    def variable_in(self, node: Node) -> str:
        """The name of a variable on which the node depends."""
        numbers = next(each.numbers for each in topological_order([node]) if each.numbers is not None)
        return list(self._numbering.numbers)[int(np.ravel(numbers)[0])]

    def is_defined(self, name: str) -> bool:
        return name in self._definitions or name in self._elements.like(name, self)

    def defined_among(self, elements: Sequence[str]) -> set[str]:
        """Those elements of one family that a LET defines."""
        members = self._elements.like(elements[0], self) if elements else {}
        return {name for name in elements if name in members or name in self._definitions}

    def _whole(self, formula: Formula, members: Members, meaning: str, token: int) -> Indices:
        node = self.expand_within(formula, members.counters, members.scope)
        return self._whole_numbers(node, meaning, formula, token)

    def _whole_numbers(self, node: Node, meaning: str, formula: Formula, token: int) -> Indices:
        if not node.is_constant:
            name = shorten(self.variable_in(node))
            cause = f"{meaning} cannot depend on a variable, and {name} is neither a counter nor a LET constant."
            raise formula.error(cause, token)
        values = np.atleast_1d(node.value)
        fractional = values[values != np.round(values)]
        if len(fractional):
            raise formula.error(f"{meaning} must be a whole number, not {fractional[0]:.15g}.", token)
        if np.abs(values).max() > 1e15:
            raise formula.error(f"{meaning} is too large. {limits.TOO_MANY_TERMS}", token)
        return values.astype(np.intp)

    def _run(self, code: list[Instruction], context: ExpansionContext) -> list[Node]:
        """The values that the instructions leave: one, for a whole formula."""
        stack: list[Node] = []
        for step in code:
            if isinstance(step, Call):
                stack[-step.arguments :] = [step.build(*stack[-step.arguments :])]
            elif isinstance(step, Name):
                counter = context.counters.get(step.name)
                stack.append(counter or self._named(step.name, step, context))
            elif isinstance(step, Element):
                look_up = self._cell if self._tables and table_key(step.base) in self._tables else self._element
                stack[-step.subscripts :] = [look_up(step, stack[-step.subscripts :], context)]
            elif isinstance(step, Sum):
                stack[-2:] = [self._sum(step, stack[-2], stack[-1], context)]
            else:
                stack.append(constant(step))
            if context.scope is not OUTERMOST:
                self._cells += stack[-1].scope.size
                if self._cells > _MOST_CELLS:
                    raise UserError(limits.TOO_MANY_TERMS)
        return stack

    def _count_terms(self, more: int) -> None:
        self._terms += more
        if self._terms > limits.FORMULA_TERMS:
            raise UserError(limits.TOO_MANY_TERMS)

    def _named(self, name: str, step: Name | Element, context: ExpansionContext) -> Node:
        if member := self._elements.like(name, self).get(name):
            self._used.add(name)
            self._count_terms(1)
            return self._elements.single(member, self)
        if name in self._definitions:
            return self._defined(name, step, context)
        if self._tables and (table := self._tables.get(table_key(name))):
            raise context.formula.error(f"{name} is a table. Write {table.example}.", step.token)
        self._count_terms(context.scope.size)
        if name not in self._scalars:
            self._scalars[name] = Node(OUTERMOST, numbers=self._numbering.number(name))
        return self._scalars[name]

    def _defined(self, name: str, step: Name | Element, context: ExpansionContext) -> Node:
        """The node of a `LET` name. One that uses the counter of a sum is expanded inside that sum; any other, once."""
        if name in self._open:
            raise context.formula.error(f"{name} is defined by itself.", step.token)
        formula, depth = self._definitions[name], context.depth + step.depth + 1
        inside = not self._names_needed(name).isdisjoint(context.counters)
        scope, counters = (context.scope, context.counters) if inside else (OUTERMOST, {})
        key = name, tuple(counters.values())
        known = self._expanded.get(key)
        bottom = depth + (known.height if known else formula.depth)
        if bottom > limits.FORMULA_DEPTH:
            raise UserError(limits.TOO_DEEP)
        if known:
            self._count_terms(known.terms)
            self._deepest = max(self._deepest, bottom)
            return known.node
        terms_before, deepest_before, self._deepest = self._terms, self._deepest, bottom
        self._open.append(name)
        try:
            node = self._run(formula.code, ExpansionContext(formula, scope, counters, depth))[0]
        finally:
            self._open.pop()
        self._expanded[key] = _Expanded(node, self._terms - terms_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _names_needed(self, name: str, depth: int = 0) -> frozenset[str]:
        if depth > limits.FORMULA_DEPTH:
            raise UserError(limits.TOO_DEEP)
        if name not in self._needs:
            self._needs[name] = direct = self._definitions[name].free_names
            inner = [self._names_needed(other, depth + 1) for other in direct if other in self._definitions]
            self._needs[name] = direct.union(*inner)
        return self._needs[name]

    def _subscripts(self, step: Element, nodes: Sequence[Node], formula: Formula) -> tuple[Scope, list[Indices]]:
        scope = max((node.scope for node in nodes), key=lambda each: each.depth)
        return scope, [self._whole_numbers(spread(node, scope), "A subscript", formula, step.token) for node in nodes]

    def _cell(self, step: Element, subscripts: Sequence[Node], context: ExpansionContext) -> Node:
        self._used.add(table_key(step.base))
        scope, indices = self._subscripts(step, subscripts, context.formula)
        try:
            values = self._tables[table_key(step.base)].at(indices)
        except UserError as error:
            raise context.formula.error(error.cause, step.token) from None
        is_single = scope is OUTERMOST and not any(np.ndim(node.value) for node in subscripts)
        return Node(scope, value=values[0] if is_single else values)

    def _element(self, step: Element, subscripts: Sequence[Node], context: ExpansionContext) -> Node:
        self._used.add(table_key(step.base))
        scope, indices = self._subscripts(step, subscripts, context.formula)
        _check_subscripts(indices, context.formula, step.token)
        if scope is OUTERMOST:
            return self._named(element_names(step.base, indices)[0], step, context)
        distinct, which = distinct_rows(indices)
        members = self._elements.like(f"{step.base}0", self)
        if not members:
            limits.check_variable_count(len(distinct[0]) - len(self._definitions))
        names = element_names(step.base, distinct)
        is_free = np.array([name not in members and name not in self._definitions for name in names])
        numbers = np.zeros(len(names), np.intp)
        numbers[is_free] = self._numbering.elements(step.base, [each[is_free] for each in distinct], names, is_free)
        self._count_terms(context.scope.size if is_free.any() else 0)
        if is_free.all():
            return Node(scope, numbers=numbers[which])
        parts = self._defined_parts({at: names[at] for at in np.flatnonzero(~is_free).tolist()}, step, context)
        return _assembled(scope, which, np.where(is_free, numbers, -1), parts)

    def _defined_parts(
        self, names: Mapping[int, str], step: Element, context: ExpansionContext
    ) -> list[tuple[list[int], Node]]:
        """The elements that a LET defines, as nodes with a pass for each of some keys of `names`."""
        members = self._elements.like(f"{step.base}0", self)
        self._used.update(names.values())
        by_definition: dict[IndexedDefinition, dict[int, int]] = {}
        parts = []
        for at, name in names.items():
            if member := members.get(name):
                by_definition.setdefault(member[0], {})[at] = member[1]
            else:
                parts.append(([at], self._defined(name, step, context)))
        for definition, indices in by_definition.items():
            node = self._elements.several(definition, list(indices.values()), self, context.depth + step.depth)
            parts.append((list(indices), node))
        return parts

    def _sum(self, step: Sum, first: Node, last: Node, context: ExpansionContext) -> Node:
        first_values, last_values = (
            self._whole_numbers(spread(end, context.scope), "A limit of sum", context.formula, step.token)
            for end in (first, last)
        )
        passes = np.maximum(last_values - first_values + 1, 0)
        if passes.sum(dtype=float) > limits.FORMULA_TERMS:
            raise UserError(limits.TOO_MANY_TERMS)
        if not passes.any():
            return constant(0)
        counts, owner = runs(first_values, passes)
        scope = Scope(context.scope, owner, context.scope.depth + 1)
        counters = {**context.counters, step.counter: Node(scope, value=counts.astype(float))}
        term = self._run(step.term, ExpansionContext(context.formula, scope, counters, context.depth))[0]
        return total(spread(term, scope))


def _check_subscripts(subscripts: Sequence[Indices], formula: Formula, token: int) -> None:
    for values in subscripts:
        if values.min() < 0:
            raise formula.error(f"A subscript must be 0 or more, not {values.min()}.", token)


def _assembled(scope: Scope, which: Indices, numbers: Indices, parts: list[tuple[list[int], Node]]) -> Node:
    """In each pass, the element that `which` names: the variable of that number, or if it is -1 one of the parts."""
    constants, formulas, with_counters = np.zeros(len(numbers)), [], []
    for places, part in parts:
        if part.scope.size != len(places) or (len(places) == 1 and part.scope is not OUTERMOST):
            with_counters.append((places[0], part))
        elif part.is_constant:
            constants[places] = part.value
        else:
            formulas.append((places, part))
    node = Node(scope, value=constants[which])
    if len(passes := np.flatnonzero(numbers[which] >= 0)):
        node = add_into(Node(new_scope(len(passes)), numbers=numbers[which[passes]]), passes, scope, node.value)
    if formulas:
        places = [place for some, _ in formulas for place in some]
        position = np.full(len(numbers), -1)
        position[places] = np.arange(len(places))
        passes = np.flatnonzero(position[which] >= 0)
        values = pick(stacked([part for _, part in formulas]), position[which[passes]], new_scope(len(passes)))
        node += add_into(values, passes, scope)
    for place, part in with_counters:
        node = choose(Node(scope, value=(which == place).astype(float)), part, node)
    return node
