"""Where a run stands between two iterations. Replacing one `RunState` by the next commits an iteration."""

from typing import NamedTuple

from interopt.engine.derivatives.differences import Differencing
from interopt.engine.evaluation.evaluator import Counts
from interopt.engine.stops import Termination
from interopt.engine.trace import Trace
from interopt.methods.base import State
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix

# The first interval of uncertainty of a method's first search is 0 to this (Guirguis 1976, §2.12).
FIRST_REACH = 2.0
# The latest iterates are kept, up to this many and for up to this many variables: the verdict measures a whole
# Hessian from gradients up to that size.
MOST_RECENT = 30


class SearchCounters(NamedTuple):
    done: int = 0
    since_display: int = 0
    # The end of the next first interval of uncertainty.
    reach: float = FIRST_REACH


class UnfinishedIteration(NamedTuple):
    """An iteration that the budget cut short: its point, its setup, and its calls as `as_rows` has them."""

    point: Point
    setup: str
    calls: Matrix | None


class RunState(NamedTuple):
    """Plain data throughout. `method_state` is the method's memory; None makes it start afresh."""

    point: Point
    counts: Counts
    best: Point | None = None
    method_state: State | None = None
    # What `method_state` was built under. If that changes, the method starts afresh.
    setup: str = ""
    # The penalty's own numbers under that setup.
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
    # Of the iteration that led here.
    trace: Trace | None = None
    # The latest calls of the committed iterations, as `as_rows` has them. Kept only for a black box.
    known: Matrix | None = None
    unfinished: UnfinishedIteration | None = None
