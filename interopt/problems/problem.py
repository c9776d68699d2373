"""A problem, wherever it came from, as the engine sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from interopt.arrays import Vector

# What a user's function returns is checked by the evaluation gate, so nothing is assumed here.
UserFunction = Callable[[Vector], object]


@dataclass(frozen=True, eq=False)
class Problem:
    names: tuple[str, ...]
    objective: UserFunction
    gradient: UserFunction | None = None
    hessian: UserFunction | None = None
    maximize: bool = False
    plugins: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    # True for a formula: its derivatives are exact, and it neither fails nor changes its argument.
    from_formula: bool = False
    # The problem in the user's words, a line for each part.
    statement: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def sign(self) -> float:
        """The factor between the user's objective and the function that is minimized."""
        return -1.0 if self.maximize else 1.0


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{number}" for number in range(1, count + 1))
