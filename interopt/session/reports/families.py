"""Families of variables and of constraints, each summed up in a line."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from interopt.errors import counted, listing
from interopt.numerics.arrays import Mask, Vector
from interopt.problems.constraint import Constraint
from interopt.problems.draft import Draft
from interopt.problems.formula.definitions import ConstantTable
from interopt.problems.formula.families import VariableFamily, variable_families
from interopt.problems.formula.names import bases_in
from interopt.problems.problem import Problem
from interopt.session.displays import Cells
from interopt.store.text import assignments, number

# A smaller family takes less room element by element.
SMALLEST = 5
# Where a violation is below this, its place says nothing.
_ROUNDING = 1e-12
# How many components are shown unasked.
FEW = 12
# PRINT lists a family of up to so many.
_MOST_PRINTED = 250
# A model of more constraints than this is stated line by line, and is not worth compiling after each.
_MOST_LINES = 50


@lru_cache(maxsize=2)
def _large_families(names: tuple[str, ...], bases: frozenset[str]) -> list[VariableFamily]:
    found = variable_families(names, None, bases) if bases else []
    return [each for each in found if each.base in bases and len(each.places) >= SMALLEST]


def large_families(problem: Problem) -> list[VariableFamily]:
    """The families of variables that are written with brackets, and are worth summing up."""
    return _large_families(problem.names, frozenset(bases_in(problem.statement)))


def outside(families: Sequence[VariableFamily], size: int) -> list[int]:
    is_outside = np.ones(size, bool)
    for each in families:
        is_outside[each.places] = False
    return np.flatnonzero(is_outside).tolist()


def variables_text(draft: Draft) -> str:
    """The variables in their order, with a family as `x[1:99]` if they are many."""
    names: Sequence[str] = draft.names
    if len(names) > FEW and len(draft.relations) <= _MOST_LINES:
        families = large_families(draft.problem)
        shown = {place: names[place] for place in outside(families, len(names))}
        shown |= {int(each.places.min()): each.span for each in families}
        names = [shown[place] for place in sorted(shown)]
    return f"{counted(len(draft.names), 'variable')}: {listing(names, FEW)}"


def constants_text(table: ConstantTable) -> str:
    """Its corners show whether headings and labels were told from numbers."""
    values = table.values.ravel() if 1 in table.values.shape else table.values
    corners = dict.fromkeys([(1,) * values.ndim, values.shape])
    cells = (f"{table.name}{list(at)} = {number(values[tuple(each - 1 for each in at)], 6)}" for at in corners)
    return f"{table.name} has {table.shape_text} of {table.file_name}: {', '.join(cells)}."


def components(heading: str, problem: Problem, values: Vector, most: int) -> Cells:
    """A value for each variable. If they are more than `most`, each family shows its range."""
    families = large_families(problem) if problem.size > most else []
    others = outside(families, problem.size)
    cells = assignments([problem.label_of(place) for place in others], values[others], most)
    return Cells(heading, [*(_range_of(each, values[each.places]) for each in families), *cells])


def elements(family: VariableFamily, x: Vector) -> Cells:
    """Each with its value, or if they are very many, their range."""
    values = family.values(x)
    if len(values) > _MOST_PRINTED:
        return Cells("", [_range_of(family, values)])
    return Cells("", [f"{family.element(at)} = {number(value, 8)}" for at, value in enumerate(values)])


def _range_of(family: VariableFamily, values: Vector) -> str:
    if np.isnan(values).any():
        return f"{family.span}: {family.element(int(np.isnan(values).argmax()))} has no value"
    low, high = (f"{number(values[at], 6)} at {family.element(int(at))}" for at in (values.argmin(), values.argmax()))
    if values.min() == values.max():
        return f"{family.span} = {number(values[0], 8)}"
    return f"{family.span} from {low} to {high}"


def constraint_family(constraint: Constraint, slacks: Vector, is_active: Mask, *, is_verified: bool) -> str:
    """How many members are active, and which is violated most or else is nearest to its limit.

    At a verified minimum, the verdict has found them all to be met.
    """
    assert constraint.family is not None
    if is_equality := constraint.low == constraint.high:
        count, slacks = f"{len(slacks):,} equations", -np.abs(slacks)
    else:
        count = f"{np.count_nonzero(is_active):,} of {len(slacks):,} active"
    worst = int(slacks.argmin())
    where, slack = constraint.family.member(worst), slacks[worst]
    if np.isnan(slack):
        state = f"no value at {where}"
    elif slack < -_ROUNDING and not is_verified:
        state = f"worst violation {number(-slack, 3)} at {where}"
    else:
        state = "all met" if is_equality or is_active.any() else f"least slack {number(slack, 3)} at {where}"
    return f"{constraint.label}: {count}, {state}"


def bounded_families(problem: Problem, at_lower: Mask, at_upper: Mask) -> Iterator[str]:
    """How many of each family's variables are on their bounds."""
    bounds = problem.bounds
    for family in large_families(problem):
        places, parts = family.places, []
        is_fixed = bounds.lower[places] == bounds.upper[places]
        for side, limit, is_at in (("lower", bounds.lower, at_lower), ("upper", bounds.upper, at_upper)):
            if (np.isfinite(limit[places]) & ~is_fixed).any():
                parts.append(f"{np.count_nonzero(is_at[places] & ~is_fixed):,} at {side} bounds")
        parts += [f"{np.count_nonzero(is_fixed):,} fixed"] * bool(is_fixed.any())
        if parts:
            yield f"{family.span}: {', '.join(parts)}"


def size_text(problem: Problem) -> str:
    """What the lines of an indexed model come to."""
    sizes = [(each.family.size if each.family else 1, np.all(each.low == each.high)) for each in problem.constraints]
    equations = sum(size for size, is_equality in sizes if is_equality)
    inequalities = sum(size for size, _ in sizes) - equations
    bounds = np.count_nonzero(np.isfinite([problem.bounds.lower, problem.bounds.upper]))
    parts = [counted(problem.size, "variable"), counted(equations, "equation") * bool(equations)]
    parts += [f"{inequalities:,} inequalit{'y' if inequalities == 1 else 'ies'}" * bool(inequalities)]
    return f"In all: {', '.join(filter(None, [*parts, counted(int(bounds), 'bound') * bool(bounds)]))}."
