"""The verdict on a point."""

from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto

from interopt.methods.advice import Advice
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector


class Outcome(StrEnum):
    MINIMUM = "minimum"
    SADDLE = "saddle"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"
    INFEASIBLE = "infeasible"
    LIMIT = "limit"
    ERROR = "error"
    STOPPED = "stopped"


class StallCause(Enum):
    """What the probes found that keeps methods from a minimum."""

    KINK = auto()
    PLATEAU = auto()
    NOISE = auto()
    WRONG_GRADIENT = auto()
    EDGE = auto()


@dataclass(frozen=True, eq=False)
class Verdict:
    outcome: Outcome
    reason: str
    advice: Advice | None = None
    stall_cause: StallCause | None = None
    # For a wrong gradient: the reason as a clause, for AUTO's account.
    gradient_error: str = field(default="", kw_only=True)
    # Whether f stays level in some direction from a minimum.
    is_level: bool = False
    # The point that the verdict is about, if the verdict has moved it closer to the minimum.
    polished: Point | None = None
    # The lowest probe, if it is lower than the point by more than the noise.
    lower: Point | None = None
    # How much further f can fall by the measured curvature, and the noise in its values.
    remaining: float = 0.0
    noise: float = 0.0
    # From the measured curvature, in the form of `Method.inverse_hessian_factor`.
    inverse_hessian_factor: Matrix | None = None
    # One for each constraint, and one for each variable's bounds.
    multipliers: Vector | None = None
    bound_multipliers: Vector | None = None
