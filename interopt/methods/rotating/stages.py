"""The stages. Each returns the point that it reached, and the advance along each direction."""

import math

import numpy as np

from interopt.methods.linesearch.line import DIVERGENCE_DISTANCE
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import EPSILON, Matrix, Vector, norm_inf

StageResult = tuple[Point, Vector]
_GOLDEN = (math.sqrt(5) - 1) / 2


def success_and_failure(
    point: Point, directions: Matrix, tools: Tools, first_step: float, factors: tuple[float, float]
) -> StageResult:
    """Rosenbrock's trials, until each direction has had a success and then a failure."""
    rows, (growth, shrinkage) = list(directions), factors
    steps, advances = [first_step] * len(rows), [0.0] * len(rows)
    size = norm_inf(tools.scales(point.x))
    shortest, longest = EPSILON * size / 8, DIVERGENCE_DISTANCE * max(size, 1.0)
    succeeded, unfinished = set(), set(range(len(rows)))
    while True:
        for index, direction in enumerate(rows):
            step = steps[index]
            trial = tools.at(point.x + step * direction)
            # An equal value is a success, but where f is constant the step would then grow for ever.
            if trial.f < point.f or (trial.f == point.f and abs(step) <= first_step):
                point, steps[index] = trial, growth * step
                advances[index] += step
                succeeded.add(index)
            else:
                steps[index] = -shrinkage * step
                if index in succeeded or abs(step) < shortest:
                    unfinished.discard(index)
            if not unfinished or abs(step) > longest:
                return point, np.array(advances)


def golden_sections(point: Point, directions: Matrix, tools: Tools, reach: float, tolerance: float) -> StageResult:
    """A golden-section search along each direction in turn, over `reach` to either side."""
    advances = np.zeros(len(directions))
    for index, direction in enumerate(directions):
        origin, low, high = point.x, -reach, reach
        step = low + _GOLDEN * (high - low)
        inner = tools.at(origin + step * direction)
        while high - low > tolerance:
            share = _GOLDEN if step < (low + high) / 2 else 1 - _GOLDEN
            other_step = low + share * (high - low)
            other = tools.at(origin + other_step * direction)
            # Of two undefined points, the one nearer the origin is nearer to where f is defined.
            if (other.f, abs(other_step)) < (inner.f, abs(step)):
                inner, step, other_step = other, other_step, step
            low, high = (other_step, high) if other_step < step else (low, other_step)
        if inner.f < point.f:
            point, advances[index] = inner, step
    return point, advances


def fibonacci_sections(
    point: Point, directions: Matrix, tools: Tools, reach: float, ordinal: int, *, at_once: bool
) -> StageResult:
    """A Fibonacci search along each direction. `at_once` changes direction after every trial.

    The point is one of the two inner ones of each interval, and each trial is its mirror image there. Intervals are
    counted in whole units from the point.
    """
    behind, ahead = 1, 1
    for _ in range(ordinal - 2):
        behind, ahead = ahead, behind + ahead
    unit, count = 2 * reach / (behind + ahead), len(directions)
    moves, intervals, advances = list(unit * directions), [(-behind, ahead)] * count, [0] * count
    order = list(range(count)) * (ordinal - 2)
    for index in order if at_once else sorted(order):
        low, high = intervals[index]
        step = low + high
        trial = tools.at(point.x + step * moves[index])
        if trial.f < point.f:
            point, intervals[index] = trial, (-step, high - step) if step > 0 else (low - step, -step)
            advances[index] += step
        else:
            intervals[index] = (low, step) if step > 0 else (step, high)
    return point, unit * np.array(advances, dtype=float)
