"""A constraint, wherever it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from interopt.numerics.arrays import Matrix, Vector
from interopt.numerics.entries import Entries
from interopt.problems.limits import SPARSE_ENTRIES

# What a user's function returns is checked by the evaluator, so nothing is assumed here.
UserFunction = Callable[[Vector], object]


class SparseDerivatives(Protocol):
    """The exact derivatives of a formula, or of a family of formulas.

    Every call lists the same places in the same order, zeros included, so a factorization is analysed only once.
    """

    @property
    def jacobian_entries(self) -> int:
        """At most this many are listed. It is known without building them, so that too many can be refused."""

    @property
    def hessian_entries(self) -> int:
        """The same for the Hessian: 0 if the formulas are linear."""

    @property
    def is_smooth(self) -> bool:
        """False if a variable passes through abs, max, if or the like."""

    def jacobian(self, x: Vector) -> Entries:
        """A row for each formula."""

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        """The upper triangle of the sum of the formulas' Hessians, each times its weight."""


class Family(Protocol):
    """The members of a constraint that `FOR` repeats."""

    @property
    def size(self) -> int: ...

    def member(self, index: int) -> str:
        """The counters' values for the member at that index, as in `i = 2, j = 3`."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """low <= function(x) <= high. The function may give several values, and the limits broadcast."""

    label: str
    function: UserFunction
    jacobian: UserFunction | None
    low: Vector | float
    high: Vector | float
    # Only a single formula has this.
    hessian: Callable[[Vector], Matrix] | None = None
    # A formula's values at each column of a matrix; for a family, with a row for each member.
    values_at: Callable[[Matrix], Vector] | None = None
    # True for a formula that calls a function of USE. It has no derivatives.
    calls_user_code: bool = False
    sparse: SparseDerivatives | None = None
    family: Family | None = None
    # From Python, as in SciPy: (x, weights) gives the weighted sum of the values' Hessians, dense or sparse.
    given_hessian: Callable[[Vector, Vector], object] | None = None
    # True for SciPy's LinearConstraint, whose Hessian is known without being given.
    is_linear: bool = False

    @property
    def is_formula(self) -> bool:
        return self.has_exact_hessian or self.calls_user_code

    @property
    def has_exact_hessian(self) -> bool:
        return self.hessian is not None or self.sparse is not None

    @property
    def has_hessian(self) -> bool:
        """Whether it has second derivatives of any kind, and not too many."""
        if self.sparse is not None:
            return self.sparse.hessian_entries <= SPARSE_ENTRIES
        return self.hessian is not None or self.given_hessian is not None or self.is_linear

    def weighted_hessian(self, x: Vector, weights: Vector) -> Matrix:
        """The dense sum of the formulas' Hessians, each times its weight."""
        if self.hessian is not None:
            return float(weights[0]) * self.hessian(x)
        assert self.sparse is not None
        return self.sparse.hessian(x, weights).dense_symmetric(len(x))

    def label_of(self, index: int, count: int) -> str:
        """The name of one of its `count` values."""
        if self.family is not None:
            return f"{self.label} at {self.family.member(index)}"
        return f"{self.label}[{index}]" if count > 1 else self.label
