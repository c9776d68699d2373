"""A formula that is no part of the problem, and is only evaluated at its points."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from interopt.errors import FunctionError, UserError, did_you_mean, listing, shorten
from interopt.numerics.arrays import Vector, axis
from interopt.problems.formula.compiled import CompiledFormula
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.names import element_hint
from interopt.problems.formula.parser import Formula, Instruction, Name, Sum

# As in EXPECT, this is the objective even if a variable or a LET has its name.
OBJECTIVE = "F"
# No formula can spell this, so it keeps the objective apart from such a variable inside a LET.
_OBJECTIVE_ALONE = "F "


class Expression:
    """A formula of the `variables`, the `LET` names, and further `quantities` whose values come with each point.

    A variable wins over a quantity that it spells. Quantities in capitals may be typed in any letter case.
    """

    def __init__(
        self,
        formula: Formula,
        definitions: Definitions,
        variables: Sequence[str],
        quantities: Collection[str],
    ) -> None:
        # Why a function of USE last failed, which made the value undefined.
        self.failure = ""
        expansion = Expansion(definitions)
        root = expansion.expand(replace(formula, code=_with_objective_apart(formula.code)))
        names, order = expansion.variables()
        index_of = {name: index for index, name in enumerate(variables)}
        own, others = [name for name in names if name in index_of], [name for name in names if name not in index_of]
        self._indices = np.array([index_of[name] for name in own], np.intp)
        self.quantities = tuple(_quantity(name, quantities, [*variables, *definitions]) for name in others)
        place = {name: index for index, name in enumerate(own + others)}
        self._compiled = CompiledFormula(root, np.array([place[name] for name in names], np.intp)[order])

    @property
    def uses_variables(self) -> bool:
        return bool(len(self._indices))

    def value(self, x: Vector, quantities: Mapping[str, float]) -> float:
        given = np.array([quantities[name] for name in self.quantities], float)
        try:
            return self._compiled.value(np.concatenate([x[self._indices], given]))
        except FunctionError as error:
            self.failure = str(error)
            return np.nan

    def gradient(self, x: Vector, steps: Vector) -> Vector:
        """For a formula without quantities. If it calls the user's code, by central differences with these steps."""
        if not self._compiled.is_exact:
            gradient = np.zeros(len(x))
            for index in self._indices[steps[self._indices] > 0]:
                move = steps * axis(index, len(x))
                gradient[index] = (self.value(x + move, {}) - self.value(x - move, {})) / (2 * steps[index])
            return gradient
        return np.bincount(self._indices, self._compiled.gradient(x[self._indices]), len(x)).astype(float)


def _with_objective_apart(code: list[Instruction]) -> list[Instruction]:
    def renamed(step: Instruction) -> Instruction:
        if isinstance(step, Sum) and step.counter != OBJECTIVE:
            return step._replace(term=_with_objective_apart(step.term))
        return step._replace(name=_OBJECTIVE_ALONE) if isinstance(step, Name) and step.name == OBJECTIVE else step

    return list(map(renamed, code))


def _quantity(name: str, quantities: Collection[str], known: list[str]) -> str:
    for spelling in (name, name.strip().upper()):
        if spelling in quantities:
            return spelling
    hint = element_hint(name, known) or did_you_mean(name, [*known[:1000], *quantities])
    hint = hint or f" It may use {listing(known)}, {listing(quantities)}."
    raise UserError(f"{shorten(name)} is no variable and no LET name.{hint}")
