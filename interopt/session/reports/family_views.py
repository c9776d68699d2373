"""A problem's families of variables, as the screen and PLOT use them."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from interopt.problems.draft import Draft
from interopt.problems.formula.families import VariableFamily, variable_families
from interopt.problems.formula.names import bases_in
from interopt.problems.formula.parser import NAME, Assignment
from interopt.problems.problem import Problem
from interopt.session.reports.families import large_families

# Curves in one plot. There are few colours that can be told apart.
MOST_CURVES = 6
# So many families are offered against one another.
_MOST_PAIRED = 3


class Choice(NamedTuple):
    """The families to draw, and the one that goes across in place of their index."""

    bases: tuple[str, ...]
    against: str = ""

    @property
    def line(self) -> str:
        return f"PLOT {', '.join(self.bases)}" + f" AGAINST {self.against}" * bool(self.against)


def families_of(draft: Draft, problem: Problem) -> list[VariableFamily]:
    """Those of the draft's problem, or of an earlier one."""
    is_present = draft.names and draft.problem.statement is problem.statement
    return draft.families if is_present else _earlier_families(draft, problem)


@lru_cache(maxsize=2)
def _earlier_families(draft: Draft, problem: Problem) -> list[VariableFamily]:
    definitions = draft.definitions_in(problem, is_earlier=True)
    return variable_families(problem.names, definitions, bases_in(problem.statement))


def spread_variables(problem: Problem, count: int) -> list[int]:
    """So many free variables: those outside the families, and then from each family in turn, its middle first."""
    is_free = problem.bounds.lower < problem.bounds.upper
    members = [each.places[is_free[each.places]] for each in large_families(problem)]
    singles = np.setdiff1d(np.flatnonzero(is_free), np.concatenate([np.zeros(0, np.intp), *members]))
    # Van der Corput's sequence: 1/2, 1/4, 3/4, 1/8 and so on.
    shares = [int(f"{number:b}"[::-1], 2) / 2 ** number.bit_length() for number in range(1, 2 * count)]
    spread = [each[int(share * len(each))] for share in shares for each in members if len(each)]
    return [int(each) for each in dict.fromkeys([*singles[:count], *spread])][:count]


def uses_for(draft: Draft) -> bool:
    """Whether a constraint or a LET is repeated by FOR."""
    assignments = [each for each in draft.definitions.values() if isinstance(each, Assignment)]
    return any(each.loops for each in draft.relations) or any(each.loops for each in assignments)


def counters_of(family: VariableFamily, problem: Problem) -> tuple[str, ...]:
    """The names of its indices: those that the problem uses most for them, or else k, or i and j."""
    count = family.subscripts.shape[1]
    written = re.compile(rf"\b{re.escape(family.base)}\s*\[" + ",".join([rf"\s*({NAME})\s*"] * count) + r"\]")
    constants = {line.partition(" ")[0] for line in problem.statement.definitions}
    found = [match.groups() for line in problem.statement for match in written.finditer(line)]
    found = [each for each in found if constants.isdisjoint(each) and len(set(each)) == count]
    return max(dict.fromkeys(found), key=found.count) if found else ("k",) if count == 1 else ("i", "j")


def telling_plots(families: list[VariableFamily]) -> list[Choice]:
    """The plots that are worth seeing, the most telling first."""
    own = [each for each in by_base(families).values() if (each.places >= 0).any()]
    curves = {each.base: each.subscripts for each in own if each.subscripts.shape[1] == 1}

    def pairs(names: Iterable[Sequence[str]]) -> list[Choice]:
        present = [(across, up) for across, up in names if across in curves and up in curves]
        return [Choice((up,), across) for across, up in present if np.isin(curves[up], curves[across]).any()]

    # These name the coordinates of a curve in the plane, such as a chain.
    plots = pairs(("xy", "XY", "xz", "rz"))[:1]
    plots += [Choice((each.base,)) for each in own if each.subscripts.shape[1] == 2]
    plots += [Choice(tuple(curves)[:MOST_CURVES])] * bool(curves) + [Choice((base,)) for base in curves]
    return list(dict.fromkeys(plots + pairs(combinations(list(curves)[:_MOST_PAIRED], 2))))


def by_base(families: list[VariableFamily]) -> dict[str, VariableFamily]:
    """Of x[k] and x[i, j], the first has the name."""
    found: dict[str, VariableFamily] = {}
    for family in families:
        found.setdefault(family.base, family)
    return found
