"""What a run keeps for the printer report (Guirguis 1976, §2.11)."""

from typing import NamedTuple

from interopt.methods.advice import Note
from interopt.numerics.arrays import Vector


class SearchRecord(NamedTuple):
    number: int
    direction: Vector
    step: float
    f: float
    evaluations: int


class Remark(NamedTuple):
    """A note that was made after `iteration` iterations."""

    iteration: int
    note: Note


class Detail(NamedTuple):
    """An iteration under OUTPUT 1 or 2. Only the second keeps the searches and the gradient."""

    iteration: int
    x: Vector
    searches: tuple[SearchRecord, ...] = ()
    gradient: Vector | None = None


LogEntry = Remark | Detail
