"""From parsed formulas to a graph: `LET` names are filled in, sums unrolled and variables found."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Indices
from interopt.problems import limits
from interopt.problems.formula.functions import choose
from interopt.problems.formula.graph import OUTERMOST, Node, Scope, constant, spread, total
from interopt.problems.formula.parser import Call, Element, Formula, Instruction, Name, Sum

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


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts x2 before x10."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [int(part) if odd % 2 else part.casefold() for odd, part in enumerate(parts)], name


class Expansion:
    """Expands the formulas of one problem, which share their variables and their `LET` names."""

    def __init__(self, definitions: Mapping[str, Formula]) -> None:
        self._definitions = definitions
        self._numbers: dict[str, int] = {}
        self._scalars: dict[str, Node] = {}
        self._expanded: dict[tuple[str, Scope], _Expanded] = {}
        self._needs: dict[str, frozenset[str]] = {}
        self._open: list[str] = []
        self._terms = 0
        self._cells = 0
        self._deepest = 0

    def expand(self, formula: Formula) -> Node:
        self._terms = self._cells = 0
        return self._run(formula.code, ExpansionContext(formula, OUTERMOST, {}, 0))

    def mentions(self, name: str) -> bool:
        return name in self._numbers or name in self._needs

    def variables(self) -> tuple[tuple[str, ...], Indices]:
        """The names in natural order, and the place in that order of each variable's number."""
        names = tuple(sorted(self._numbers, key=natural_key))
        places = np.empty(len(names), dtype=np.intp)
        places[[self._numbers[name] for name in names]] = np.arange(len(names))
        return names, places

    def _run(self, code: list[Instruction], context: ExpansionContext) -> Node:
        stack: list[Node] = []
        for step in code:
            if isinstance(step, Call):
                stack[-step.arguments :] = [step.build(*stack[-step.arguments :])]
            elif isinstance(step, Name):
                counter = context.counters.get(step.name)
                stack.append(counter or self._named(step.name, step, context))
            elif isinstance(step, Element):
                stack.append(self._element(step, stack.pop(), context))
            elif isinstance(step, Sum):
                stack[-2:] = [self._sum(step, stack[-2], stack[-1], context)]
            else:
                stack.append(constant(step))
            if context.scope is not OUTERMOST:
                self._cells += stack[-1].scope.size
                if self._cells > _MOST_CELLS:
                    raise UserError(limits.TOO_MANY_TERMS)
        return stack[0]

    def _count_terms(self, more: int) -> None:
        self._terms += more
        if self._terms > limits.FORMULA_TERMS:
            raise UserError(limits.TOO_MANY_TERMS)

    def _number(self, name: str) -> int:
        number = self._numbers.setdefault(name, len(self._numbers))
        limits.check_variable_count(number + 1)
        return number

    def _named(self, name: str, step: Name | Element, context: ExpansionContext) -> Node:
        if name in self._definitions:
            return self._defined(name, step, context)
        self._count_terms(context.scope.size)
        if name not in self._scalars:
            self._scalars[name] = Node(OUTERMOST, numbers=self._number(name))
        return self._scalars[name]

    def _defined(self, name: str, step: Name | Element, context: ExpansionContext) -> Node:
        """The node of a `LET` name. One that uses the counter of a sum is expanded inside that sum; any other, once."""
        if name in self._open:
            raise context.formula.error(f"{name} is defined by itself.", step.token)
        formula, depth = self._definitions[name], context.depth + step.depth + 1
        inside = not self._names_needed(name).isdisjoint(context.counters)
        scope, counters = (context.scope, context.counters) if inside else (OUTERMOST, {})
        known = self._expanded.get((name, scope))
        bottom = depth + (known.height if known else formula.depth)
        if bottom > limits.FORMULA_DEPTH:
            raise UserError(limits.TOO_DEEP)
        if known:
            self._count_terms(known.terms)
            self._deepest = max(self._deepest, bottom)
            return known.node
        terms_before, deepest_before, self._deepest = self._terms, self._deepest, bottom
        self._open.append(name)
        node = self._run(formula.code, ExpansionContext(formula, scope, counters, depth))
        self._open.pop()
        self._expanded[name, scope] = _Expanded(node, self._terms - terms_before, self._deepest - depth)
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

    def _element(self, step: Element, subscript: Node, context: ExpansionContext) -> Node:
        values = whole_numbers(subscript, "A subscript", step.token, context)
        if (values < 0).any():
            raise context.formula.error(f"A subscript must be 0 or more, not {values.min()}.", step.token)
        if subscript.scope is OUTERMOST:
            return self._named(f"{step.base}{values[0]}", step, context)
        self._count_terms(context.scope.size)
        distinct, which = np.unique(values, return_inverse=True)
        limits.check_variable_count(len(distinct))
        names = [f"{step.base}{value}" for value in distinct.tolist()]
        numbers = np.array([-1 if name in self._definitions else self._number(name) for name in names], np.intp)
        node = constant(0)
        if (numbers >= 0).any():
            node = Node(subscript.scope, numbers=np.where(numbers < 0, numbers.max(), numbers)[which])
        for defined in np.flatnonzero(numbers < 0):
            here = Node(subscript.scope, value=(which == defined).astype(float))
            node = choose(here, self._defined(names[defined], step, context), node)
        return node

    def _sum(self, step: Sum, first: Node, last: Node, context: ExpansionContext) -> Node:
        first_values, last_values = (
            whole_numbers(spread(end, context.scope), "A limit of sum", step.token, context) for end in (first, last)
        )
        passes = np.maximum(last_values - first_values + 1, 0)
        if passes.sum(dtype=float) > limits.FORMULA_TERMS:
            raise UserError(limits.TOO_MANY_TERMS)
        if not passes.any():
            return constant(0)
        owner = np.repeat(np.arange(len(passes)), passes)
        scope = Scope(context.scope, owner, context.scope.depth + 1)
        counts = np.arange(len(owner)) + (first_values - (np.cumsum(passes) - passes))[owner]
        counters = {**context.counters, step.counter: Node(scope, value=counts.astype(float))}
        term = self._run(step.term, ExpansionContext(context.formula, scope, counters, context.depth))
        return total(spread(term, scope))


def whole_numbers(node: Node, meaning: str, token: int, context: ExpansionContext) -> Indices:
    if not node.is_constant:
        cause = f"{meaning} cannot depend on a variable. Use numbers, LET constants and the counter of a sum."
        raise context.formula.error(cause, token)
    values = np.atleast_1d(node.value)
    fractional = values[values != np.round(values)]
    if len(fractional):
        raise context.formula.error(f"{meaning} must be a whole number, not {fractional[0]:g}.", token)
    if np.abs(values).max() > 1e15:
        raise context.formula.error(f"{meaning} is too large. {limits.TOO_MANY_TERMS}", token)
    return values.astype(np.intp)
