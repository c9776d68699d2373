"""What INTERIOR remembers. But for `point` and `jacobian`, it is in the units of `Scaling`."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from interopt.methods.self_terminating import SelfTerminatingState
from interopt.numerics.arrays import Matrix, Vector
from interopt.numerics.entries import Entries


class Scaling(NamedTuple):
    """The method works on `objective`·f, `rows`·c and x / `units`."""

    objective: float
    rows: Vector
    units: Vector


class Filter(NamedTuple):
    """Each row of `corners` is an infeasibility and a barrier function that a trial must not both exceed."""

    corners: Matrix
    # The infeasibility at the start, or 1, by which others are large or small.
    unit: float
    # In how many searches in a row the filter alone has refused the last step that was refused.
    refusals: int = 0


class Secants(NamedTuple):
    """The latest steps, one in each row, and the changes of the gradient over them that no known Hessian explains."""

    steps: Matrix
    changes: Matrix
    # The diagonal matrix that they update.
    curvature: Vector


class Restoration(NamedTuple):
    """The progress of a search for feasibility, which leaves f aside."""

    # The infeasibility at which it began.
    began_at: float
    barrier: float
    damping: float
    # How often it has been shaken off a stationary point that may be no minimum.
    perturbations: int = 0


class StepKind(Enum):
    NONE = auto()
    NEWTON = auto()
    CORRECTED = auto()
    RESTORING = auto()


class StepRecord(NamedTuple):
    """The last iteration, for WHY. Lengths are shares of the Newton step."""

    kind: StepKind = StepKind.NONE
    length: float = 0.0
    # What the bounds and slacks allowed.
    longest: float = 0.0
    regularization: float = 0.0


class Errors(NamedTuple):
    """How far the point is from the KKT conditions, in the problem's own units."""

    primal: float
    dual: float
    gap: float


@dataclass(frozen=True, eq=False)
class InteriorState(SelfTerminatingState):
    jacobian: Entries
    scaling: Scaling
    # Of the lower bounds, the upper bounds and the inequality rows, in that order, and a multiplier for each.
    slacks: Vector
    duals: Vector
    # Of the equality rows.
    equality_duals: Vector
    barrier: float
    filter: Filter
    # None if the problem has all its Hessians.
    secants: Secants | None
    # What the last correction of the inertia added to the Hessian's diagonal.
    regularization: float = 0.0
    restoration: Restoration | None = None
    errors: Errors = field(default=Errors(0.0, 0.0, 0.0))
    last_step: StepRecord = field(default=StepRecord())
    # In how many iterations in a row the line search has failed, or taken a step too short to count.
    failures: int = 0
    # In how many in a row a step has hardly lowered a large infeasibility.
    short_steps: int = 0

    @property
    def sparse_numbers(self) -> int:
        return 3 * (len(self.slacks) + len(self.jacobian.values)) + (2 * self.secants.steps.size if self.secants else 0)
