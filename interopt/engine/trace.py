"""What an iteration did, for WHY and the map. Only a run that can be undone keeps it."""

from typing import NamedTuple

from interopt.methods.advice import Note
from interopt.methods.base import State
from interopt.numerics.arrays import Matrix, Vector


class SearchTrace(NamedTuple):
    """One line search, in the free variables. With very many of them it has no `origin` and `direction`."""

    origin: Vector | None
    direction: Vector | None
    first_step: float
    step: float
    trials: int
    # Whether the user picked the step or its interval.
    was_chosen: bool


class Trace(NamedTuple):
    """`tried` and `searches` are the last of their kind, if all would take much room."""

    # The method's states round the step. None stands for that of the run, which a job file then holds only once.
    before: State | None
    after: State | None
    # A row of free variables for each trial point, and what the method saw there.
    tried: Matrix
    values: Vector
    trial_count: int
    searches: tuple[SearchTrace, ...]
    search_count: int
    notes: tuple[Note, ...]
