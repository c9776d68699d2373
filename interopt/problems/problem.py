"""A problem, wherever it came from, as the engine sees it."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Protocol, SupportsIndex

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.code import Code, Simulator
from interopt.problems.constraint import Constraint, SparseDerivatives, UserFunction
from interopt.problems.formula.names import bases_in, with_brackets
from interopt.problems.limits import SPARSE_ENTRIES

if TYPE_CHECKING:
    from interopt.problems.fit.model import Fit
    from interopt.problems.residuals.function import ResidualFunction

_FOR = re.compile(r"\sFOR\s+\w+\s*=.*:", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """A problem in the user's words. Iterating gives the lines that state it."""

    objective: str = ""
    # MINIMIZE, MAXIMIZE or FIT.
    command: str = "MINIMIZE"
    # Each as `name = formula`.
    definitions: tuple[str, ...] = ()
    relations: tuple[str, ...] = ()
    # The whole lines of SIMULATOR, TEMPLATE and READ.
    simulator: tuple[str, ...] = ()

    @property
    def objective_line(self) -> str:
        return f"{self.command} {self.objective}" if self.objective else ""

    def __iter__(self) -> Iterator[str]:
        yield from self.simulator
        yield from (f"LET {each}" for each in self.definitions)
        yield from filter(None, [self.objective_line])
        yield from (f"SUBJECT TO {each}" for each in self.relations)


class Simulation(Protocol):
    """How a problem uses its simulator.

    The objective, and each constraint that is no plain formula, takes x with the values of `outputs` after it.
    """

    simulator: Simulator
    outputs: tuple[str, ...]
    # The variables that the simulator never sees.
    unused: tuple[str, ...]
    # The evaluator fills these in: all the outputs that a call has given at x, and the names that any call has given.
    saved_outputs: Callable[[Vector], Mapping[str, float]]
    returned: set[str]

    def inputs(self, x: Vector) -> Vector:
        """What the simulator is given at x, rounded as its fields are."""

    def as_run(self, x: Vector, bounds: Bounds) -> Vector:
        """The nearest point that the fields can hold, within the bounds if x is."""

    def spacing(self, x: Vector) -> Vector:
        """For each variable, the gap to the next value that its fields can hold; 0 if they do not round it."""


@dataclass(frozen=True, eq=False)
class Problem:
    names: tuple[str, ...]
    objective: UserFunction
    gradient: UserFunction | None = None
    hessian: UserFunction | None = None
    maximize: bool = False
    given_bounds: Bounds | None = None
    constraints: tuple[Constraint, ...] = ()
    plugins: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    # Set if f and its gradient come from one call: says whether the gradient at x is at hand already.
    has_gradient_at: Callable[[Vector], bool] | None = None
    # True for a formula: its derivatives are exact, and it neither fails nor changes its argument.
    from_formula: bool = False
    # What computes the objective, if it is no formula and can be found again.
    code: Code | None = None
    simulation: Simulation | None = None
    fit: "Fit | None" = None
    # What LM works on where there is no `fit`. Such a problem has no constraints and no fixed variables.
    residuals: "ResidualFunction | None" = None
    # For a formula: its values at each column of a matrix.
    values_at: Callable[[Matrix], Vector] | None = None
    statement: Statement = field(default_factory=Statement)
    # For a formula: the objective's derivatives as sparse matrices.
    sparse: SparseDerivatives | None = None
    # From Python, as SciPy's `hessp`: (x, vector) gives the Hessian times the vector.
    hessian_product: Callable[[Vector, Vector], object] | None = None

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def bounds(self) -> Bounds:
        return self.given_bounds or Bounds.none(self.size)

    @cached_property
    def is_indexed(self) -> bool:
        """Whether a constraint or a LET is repeated by FOR."""
        return any(each.family for each in self.constraints) or any(map(_FOR.search, self.statement))

    @cached_property
    def _bases(self) -> set[str]:
        return bases_in(self.statement) if self.is_indexed else set()

    def label_of(self, index: SupportsIndex) -> str:
        """A variable's name for a report: in an indexed model `u[2, 3]`, as its families' lines have it."""
        return with_brackets(self.names[index], self._bases)

    @property
    def is_constrained(self) -> bool:
        return self.bounds.exist or bool(self.constraints)

    @property
    def is_least_squares(self) -> bool:
        return self.fit is not None or self.residuals is not None

    @property
    def has_equalities(self) -> bool:
        return any(np.any(np.equal(each.low, each.high)) for each in self.constraints)

    @property
    def has_exact_hessians(self) -> bool:
        """Whether the objective and all constraints are formulas with second derivatives."""
        is_exact = self.from_formula and self.hessian is not None
        return is_exact and all(each.has_exact_hessian for each in self.constraints)

    @cached_property
    def is_smooth_formula(self) -> bool:
        """Whether the objective and all constraints are formulas whose second derivatives tell the whole truth."""
        return all(each and each.is_smooth for each in (self.sparse, *(each.sparse for each in self.constraints)))

    @property
    def has_hessian(self) -> bool:
        """Whether the objective has second derivatives of any kind, and not too many."""
        return self.hessian is not None if self.sparse is None else self.sparse.hessian_entries <= SPARSE_ENTRIES

    @property
    def dense_jacobian_entries(self) -> int:
        """Of the families alone, whose sizes are known without a call."""
        return self.size * sum(each.family.size for each in self.constraints if each.family)

    def with_fixed(self, values: Mapping[str, float]) -> "Problem":
        """A variable is fixed by making its bounds equal."""
        if not values:
            return self
        lower, upper = self.bounds.lower.copy(), self.bounds.upper.copy()
        for index, name in enumerate(self.names):
            if name in values:
                lower[index] = upper[index] = values[name]
        return replace(self, given_bounds=Bounds(lower, upper))

    @cached_property
    def sign(self) -> float:
        """The factor between the user's objective and the function that is minimized."""
        return -1.0 if self.maximize else 1.0


def check_dense_jacobian(problem: Problem, user: str) -> None:
    if (entries := problem.dense_jacobian_entries) > SPARSE_ENTRIES:
        raise UserError(
            f"{user} needs the constraints' Jacobian as a full matrix, of {entries:,} entries, and the limit is "
            f"{SPARSE_ENTRIES:,}. Only INTERIOR keeps it sparse, and AUTO picks that."
        )


@lru_cache(maxsize=2)
def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{number}" for number in range(1, count + 1))
