"""What all the runs of a job share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from interopt.engine.evaluation.answers import Failure
from interopt.engine.evaluation.cache import EvaluationCache
from interopt.engine.evaluation.interrupts import Interrupts
from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Measurement

if TYPE_CHECKING:
    from interopt.engine.evaluation.external.workers import Workers


def _nobody_to_ask(code: Measurement, x: Vector) -> float:
    raise FunctionError("Nobody is there to measure f.")


@dataclass
class Resources:
    interrupts: Interrupts = field(default_factory=Interrupts)
    cache: EvaluationCache = field(default_factory=EvaluationCache)
    workers: "Workers | None" = None
    measure: Callable[[Measurement, Vector], float] = _nobody_to_ask
    # What has been measured so far, by the point and in the order given.
    measured: Callable[[], Mapping[tuple[float, ...], float]] = dict
    # Is told of each point at which a program failed, and why.
    warn: Callable[[Vector, Failure], None] = lambda x, failure: None
    keeps_undo: bool = False
    # Set for a run that is made ahead of time, only so that its answers are ready: it collects their keys here.
    prefetched: set[bytes] | None = None
