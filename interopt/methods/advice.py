"""What to try next, and what happened in an iteration, as data. Each front door words them in its own terms."""

from enum import Enum, auto
from typing import NamedTuple


class Remedy(Enum):
    CONTINUE = auto()
    CONTINUE_OR_SWITCH = auto()
    CONTINUE_FROM_PROBE = auto()
    LEAVE_SADDLE = auto()
    FOLLOW_KINK = auto()
    ALLOW_FOR_NOISE = auto()
    INSPECT = auto()
    FINISH_RUN = auto()
    LEAVE_PLATEAU = auto()
    BOUND_INFIMUM = auto()
    CHECK_SIGNS = auto()
    AVOID_POLE = auto()
    STATE_DOMAIN = auto()
    CORRECT_GRADIENT = auto()
    CORRECT_FUNCTION = auto()
    CHECK_CONSTRAINTS = auto()
    RESCALE_CONSTRAINTS = auto()
    RESTATE_CONSTRAINTS = auto()
    RESTATE_KINKS = auto()
    AVOID_BARRIER = auto()
    # With the penalty's weight.
    REDUCE_WEIGHT = auto()
    LIFT_ITERATION_LIMIT = auto()
    LIFT_EVALUATION_LIMIT = auto()
    LIFT_TARGET = auto()
    RAISE_BUDGET = auto()
    REDUCE_NOISE = auto()
    # With a parameter's name and its value.
    SET_PARAMETER = auto()


# These amount to "run AUTO", which is no use to someone who just has.
REMEDIES_BY_AUTO = frozenset(
    (
        Remedy.CONTINUE,
        Remedy.CONTINUE_OR_SWITCH,
        Remedy.CONTINUE_FROM_PROBE,
        Remedy.LEAVE_SADDLE,
        Remedy.FOLLOW_KINK,
        Remedy.ALLOW_FOR_NOISE,
    )
)


class Advice(NamedTuple):
    """A remedy, with the values that its wording needs."""

    remedy: Remedy
    details: tuple[float | str, ...] = ()


class NoteKind(Enum):
    REMARK = auto()
    WARNING = auto()
    # The method started afresh. The text is the reason.
    RESTART = auto()
    # AUTO changed its course.
    DECISION = auto()


class Note(NamedTuple):
    """Something that happened in an iteration. The text names no command."""

    text: str
    kind: NoteKind = NoteKind.REMARK
    advice: Advice | None = None
