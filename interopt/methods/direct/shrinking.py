"""The base of the direct searches that end when their step lengths have shrunk to nothing."""

from dataclasses import dataclass, field
from typing import TypeVar

from interopt.methods.base import Method, Progress, State

# As a share of each variable's size. Near a smooth minimum f cannot tell shorter steps apart.
SHORTEST_STEP = 1e-10
# f counts as 0 below this share of its first value: the square of the shortest step.
_VANISHED = 1e-20
# A restart that gains less than this share of |f| confirms the point that it began at.
_RESTART_GAIN = 1e-9
# An iteration's gain below this share of |f| cannot be told from rounding.
_ROUNDING_GAIN = 1e-14


@dataclass(frozen=True, eq=False)
class ShrinkingState(State):
    # f when the method last started afresh.
    first_value: float = field(kw_only=True)
    # Whether the steps have shrunk below `SHORTEST_STEP`.
    has_shrunk: bool = field(default=False, kw_only=True)


S = TypeVar("S", bound=ShrinkingState)


class ShrinkingSearch(Method[S]):
    uses_line_search = False

    def progress(self, before: S, after: S) -> Progress:
        """How the iteration went. Steps can shrink too soon, so the end counts only once a restart gains nothing."""
        value = after.point.f
        if abs(value) < _VANISHED * min(abs(after.first_value), 1.0) and before.point.f - value < abs(value):
            # As f nears 0 its relative gains stay large, so the tests below would never end the run.
            return Progress.SETTLED
        if after.has_shrunk:
            return Progress.SETTLED if abs(after.first_value - value) <= _RESTART_GAIN * abs(value) else Progress.FAILED
        return Progress.MOVED if before.point.f - value > _ROUNDING_GAIN * abs(value) else Progress.WORKING
