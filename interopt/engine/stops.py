"""Why a loop ends: the stop codes of Guirguis 1976, §2.10, and each in plain words."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.settings import DEFAULT_EXIT_DIGITS, Settings
from interopt.methods.point import Point
from interopt.methods.verdict import Verdict
from interopt.numerics.arrays import norm
from interopt.numerics.scales import variable_scales

# A point counts as feasible if no constraint is violated by more.
FEASIBILITY_TOLERANCE = 1e-6
# A gradient is small only if it changes f by less than this share, over the scale of the variables.
_LEVEL = 1e-10


class StopCode(StrEnum):
    SMALL_GRADIENT = "GR<E"
    SMALL_CHANGE = "FC<E"
    ITERATION_LIMIT = "IT=L"
    EVALUATION_LIMIT = "FE=L"
    FAILURE = "F$NR"
    FAILURE_AFTER_RESTART = "F$I1"
    BY_USER = "STOP"


class Stop(NamedTuple):
    code: StopCode | None
    words: str

    @property
    def is_limit(self) -> bool:
        return self.code in (StopCode.ITERATION_LIMIT, StopCode.EVALUATION_LIMIT)


@dataclass(frozen=True, eq=False)
class Termination:
    stop: Stop
    verdict: Verdict


SETTLED = Stop(None, "The method's own test of convergence is met.")
NO_PROGRESS = Stop(None, "The method makes no more progress.")
DIVERGED = Stop(None, "The run keeps moving further out.")
NEARING_POLE = Stop(None, "The run keeps closing in on a pole.")
WRONG_GRADIENT = Stop(None, "A check of the gradient ended the run.")
TARGET_REACHED = Stop(None, "f has reached the TARGET.")
FAILURE = Stop(StopCode.FAILURE, "An iteration made no progress, and FAIL is STOP.")
FAILURE_WITHOUT_MEMORY = Stop(StopCode.FAILURE, "An iteration made no progress, and a restart would only repeat it.")
FAILURE_AFTER_RESTART = Stop(StopCode.FAILURE_AFTER_RESTART, "Even a fresh start of the method made no progress.")


def tests_gradient(settings: Settings) -> bool:
    return settings.method.uses_gradient and _uses_exit_digits(settings)


def small_gradient(point: Point, origin: Point, settings: Settings) -> Stop | None:
    """For a run that `tests_gradient`."""
    tolerance = 0.01 * 10.0**-settings.exit_digits
    if point.gradient is None or norm(point.gradient) >= tolerance:
        return None
    if settings.exit_digits == DEFAULT_EXIT_DIGITS:
        # Where f is tiny or x is huge, any gradient is below the tolerance. Nobody has asked for a stop there.
        change = norm(point.gradient * variable_scales(point.x, origin.x))
        if change > _LEVEL * max(abs(origin.objective), abs(point.f)):
            return None
    return Stop(StopCode.SMALL_GRADIENT, f"The gradient norm is below {tolerance:g}.")


def small_change(before: Point, after: Point, settings: Settings) -> Stop | None:
    tolerance = 10.0**-settings.exit_digits
    if not _uses_exit_digits(settings) or not 0 <= before.f - after.f < tolerance * abs(before.f):
        return None
    return Stop(StopCode.SMALL_CHANGE, f"The relative change of f is below {tolerance:g}.")


def has_reached_target(point: Point, evaluator: Evaluator, settings: Settings) -> bool:
    if isinstance(settings.target, str):
        return False
    is_low_enough = point.objective <= evaluator.problem.sign * settings.target
    return is_low_enough and evaluator.violation(point) <= FEASIBILITY_TOLERANCE


def limit_reached(iterations: int, evaluations: int, settings: Settings) -> Stop | None:
    if 0 < settings.max_iterations <= iterations:
        words = f"The requested number of iterations is complete (MXITER = {settings.max_iterations})."
        return Stop(StopCode.ITERATION_LIMIT, words)
    if 0 < settings.max_evaluations <= evaluations:
        words = f"The requested number of evaluations is complete (MXFE = {settings.max_evaluations})."
        return Stop(StopCode.EVALUATION_LIMIT, words)
    return None


def _uses_exit_digits(settings: Settings) -> bool:
    """Whether E$PAR applies. Its tests depend on the scale of f, so a better test yields only to a lowered one."""
    return not settings.method.has_own_test or settings.exit_digits < DEFAULT_EXIT_DIGITS
