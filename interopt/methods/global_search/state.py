"""What GLOBAL remembers."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from interopt.methods.auto import AutoState
from interopt.methods.base import State
from interopt.methods.evolution.cma import CMAState
from interopt.methods.global_search.minima import Minima
from interopt.methods.point import Point
from interopt.methods.verdict import Verdict
from interopt.numerics.arrays import Matrix, Vector
from interopt.numerics.bounds import Bounds


class Search(IntEnum):
    """The kinds of search that share the calls. Each is the index of its `Tally`."""

    # Local runs from new places.
    START = 0
    # Local runs from near the lowest minima.
    HOP = 1
    # Searches along one variable, through the best point.
    SCAN = 2
    # Runs of CMA-ES.
    EVOLUTION = 3


class Tally(NamedTuple):
    """What one kind of search has had."""

    # Its local runs, scans or runs of CMA-ES.
    begun: int = 0
    calls: int = 0
    # Its calls, each divided by the share that it had at the time. The kind with the least has the next turn.
    weighted_calls: float = 0.0


class Arrival(Enum):
    """Where a local run has got to."""

    UNDER_WAY = auto()
    NEW_MINIMUM = auto()
    KNOWN_MINIMUM = auto()
    # It stopped without converging, as on a rough f, or without meeting the constraints.
    NO_MINIMUM = auto()
    # It was slow, and behind the best point.
    GIVEN_UP = auto()
    # The run from the user's start has converged. Symmetry may have held it on a saddle, so a short hop checks it.
    UNCHECKED = auto()


class Descent(NamedTuple):
    """A local run."""

    search: Search
    start: Point
    # None if f had no value at the start.
    run: AutoState | None
    arrival: Arrival = Arrival.UNDER_WAY
    # Where a hop came from.
    base: Vector | None = None


@dataclass(frozen=True, eq=False)
class GlobalState(State):
    """`point` is the best so far."""

    region: Bounds
    # Whether the bounds alone made the region.
    is_boxed: bool
    # The method of the local runs, which AUTO chose at the start.
    local_name: str
    # The run's counts of calls at which the search began, and by which the verdict is to be in.
    first_call: int
    last_call: int
    # For a fit: starts from the data, which come before any from the region.
    starts: Matrix
    minima: Minima
    # The latest local run.
    descent: Descent
    tallies: tuple[Tally, ...]
    # The kind of search that the last iteration belonged to, and whether it was a local run.
    latest: Search = Search.START
    has_descended: bool = True
    # The kind that made the last real gain, and the count of calls then or at a later verdict.
    finder: Search = Search.START
    gain_call: int = 0
    # The local run that reached the best point, if one did.
    best_run: AutoState | None = None
    failed_descents: int = 0
    # The typical length of a hop, as a share of the region.
    hop_length: float = 0.1
    # The scans since one gained, and whether one has since the last local run that followed them up.
    fruitless_scans: int = 0
    has_scan_gained: bool = False
    # The latest run of CMA-ES, and whether a local run from its best point is due.
    evolution: CMAState | None = None
    is_handing_over: bool = False
    # AUTO's run from the best point, while that takes the place of the search.
    polish: AutoState | None = None
    # A polish after which the search went on, and the verdict on its end.
    judged: AutoState | None = None
    verdict: Verdict | None = None

    @property
    def widths(self) -> Vector:
        return self.region.upper - self.region.lower

    @property
    def stop_call(self) -> int:
        """The count of calls at which the search ends. The rest pay for some gradients and a Hessian by differences."""
        size = len(self.point.x)
        return self.last_call - min(100 + 30 * size + 2 * size**2, (self.last_call - self.first_call) // 3)

    def tallies_with(self, search: Search, tally: Tally) -> tuple[Tally, ...]:
        return (*self.tallies[:search], tally, *self.tallies[search + 1 :])
