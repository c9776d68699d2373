"""Where a run stands between two iterations. Replacing one position by the next commits an iteration."""

from typing import NamedTuple

from interopt.engine.derivatives.differences import Differencing
from interopt.engine.evaluation.evaluator import Counts
from interopt.engine.stops import Termination
from interopt.methods.base import State
from interopt.methods.point import Point

FIRST_REACH = 2.0


class SearchCounters(NamedTuple):
    done: int = 0
    since_display: int = 0
    # The end of the next first interval of uncertainty.
    reach: float = FIRST_REACH


class RunState(NamedTuple):
    """Plain data throughout. `method_state` is the method's memory; None makes it start afresh."""

    point: Point
    counts: Counts
    best: Point | None = None
    method_state: State | None = None
    # What `method_state` was built under. If that changes, the method starts afresh.
    setup: str = ""
    # The stage of the penalty under that setup.
    penalty_state: tuple[float, ...] = ()
    restart_reason: str = ""
    iteration: int = 0
    sub_iteration: int = 0
    restarts: int = 0
    searches: SearchCounters = SearchCounters()
    differencing: Differencing = Differencing()
    # The latest iterates before `point` that have a gradient, for the verdict to reuse.
    recent: tuple[Point, ...] = ()
    termination: Termination | None = None
