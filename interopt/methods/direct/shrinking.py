"""What the searches share that end when their steps have shrunk to nothing."""

from dataclasses import dataclass, field
from typing import TypeVar

from interopt.methods.base import Method, Progress, State

# As a share of each variable's size. Near a smooth minimum f cannot tell shorter steps apart.
SHORTEST_STEP = 1e-10


@dataclass(frozen=True, eq=False)
class ShrinkingState(State):
    # f when the method last started afresh.
    first_value: float = field(kw_only=True)
    is_spent: bool = field(default=False, kw_only=True)


S = TypeVar("S", bound=ShrinkingState)


class ShrinkingSearch(Method[S]):
    uses_line_search = False

    def progress(self, before: S, after: S) -> Progress:
        """Steps can shrink too soon, so the end counts only once a fresh start has gained nothing."""
        value = after.point.f
        if abs(value) < 1e-20 * min(abs(after.first_value), 1.0) and before.point.f - value < abs(value):
            # A value that nears 0 never runs out of digits, and could be crept after for ever.
            return Progress.SETTLED
        if after.is_spent:
            return Progress.SETTLED if abs(after.first_value - value) <= 1e-9 * abs(value) else Progress.FAILED
        return Progress.MOVED if before.point.f - value > 1e-14 * abs(value) else Progress.WORKING
