"""A constraint, wherever it came from."""

from collections.abc import Callable
from dataclasses import dataclass

from interopt.numerics.arrays import Matrix, Vector

# What a user's function returns is checked by the evaluator, so nothing is assumed here.
UserFunction = Callable[[Vector], object]


@dataclass(frozen=True, eq=False)
class Constraint:
    """low <= function(x) <= high. The function may give several values, and the limits broadcast."""

    label: str
    function: UserFunction
    jacobian: UserFunction | None
    low: Vector | float
    high: Vector | float
    # Only a formula has these.
    hessian: Callable[[Vector], Matrix] | None = None
    values_at: Callable[[Matrix], Vector] | None = None
    # True for a formula that calls a function of USE. It has no derivatives.
    calls_user_code: bool = False

    @property
    def is_formula(self) -> bool:
        return self.hessian is not None or self.calls_user_code
