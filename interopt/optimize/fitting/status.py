"""SciPy's measures of convergence, and its status codes, which say which of them a run has met."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Vector, norm, norm_inf
from interopt.numerics.jacobians import column_lengths
from interopt.optimize.fitting.task import Task, Tolerances


class Status(IntEnum):
    STOPPED = -2
    FAILED = -1
    OUT_OF_CALLS = 0
    SMALL_GRADIENT = 1
    SMALL_GAIN = 2
    SMALL_STEP = 3
    SMALL_GAIN_AND_STEP = 4


TOLERANCE_NAMES = {
    Status.SMALL_GRADIENT: "gtol",
    Status.SMALL_GAIN: "ftol",
    Status.SMALL_STEP: "xtol",
    Status.SMALL_GAIN_AND_STEP: "ftol and xtol",
}


class Step(NamedTuple):
    """An iteration's decrease of f and the length of its move, with f and x after it."""

    gain: float
    length: float
    f: float
    x: Vector


def active_mask(task: Task, x: Vector) -> Indices:
    return (x >= task.bounds.upper).astype(np.intp) - (x <= task.bounds.lower)


def optimality(task: Task, x: Vector, gradient: Vector) -> float:
    """The largest slope that the bounds leave. For 'trf' it is weighed by the way to them, after Coleman and Li."""
    room = np.where(gradient > 0, x - task.bounds.lower, task.bounds.upper - x)
    return norm_inf(gradient * (np.where(np.isfinite(room), room, 1.0) if task.method == "trf" else room > 0))


def tested_gradient(task: Task, x: Vector, gradient: Vector, jacobian: Any, residuals: Vector) -> float:
    """What gtol is compared with. For 'lm' it is the largest cosine between the residuals and a column."""
    if task.method != "lm":
        return optimality(task, x, gradient)
    lengths = column_lengths(jacobian) * norm(residuals)
    return norm_inf(gradient / np.where(lengths > 0, lengths, 1.0))


def status_of(tolerances: Tolerances, gradient: float, step: Step | None) -> Status | None:
    if gradient < tolerances.gradient:
        return Status.SMALL_GRADIENT
    if step is None:
        return None
    is_short = step.length < tolerances.step * (tolerances.step + norm(step.x))
    if abs(step.gain) < tolerances.cost * abs(step.f):
        return Status.SMALL_GAIN_AND_STEP if is_short else Status.SMALL_GAIN
    return Status.SMALL_STEP if is_short else None
