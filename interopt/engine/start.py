"""Evaluating a point that the user has chosen, and saying why if a run cannot go on from it."""

import math

import numpy as np

from interopt.engine.evaluation.answers import Failure
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.errors import FunctionError, UserError, listing
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, all_finite
from interopt.problems.problem import Problem


class BadStart(UserError):
    """The problem cannot be evaluated at its start. `calls` of f were made to find that out."""

    def __init__(self, cause: str, calls: int = 0) -> None:
        super().__init__(cause)
        self.calls = calls


def contradiction_in_bounds(problem: Problem) -> str:
    """Empty if there is none."""
    bounds = problem.bounds
    for index in np.flatnonzero(bounds.lower > bounds.upper):
        name, low, high = problem.names[index], bounds.lower[index], bounds.upper[index]
        return f"The bounds of {name} contradict each other: at least {low:g}, yet at most {high:g}."
    return ""


def evaluate_start(evaluator: Evaluator, start: Vector) -> Point:
    bounds = evaluator.problem.bounds
    if cause := contradiction_in_bounds(evaluator.problem):
        raise BadStart(f"{cause} SUBJECT TO NONE clears typed ones.")
    x = bounds.clip(start)
    try:
        with np.errstate(all="ignore"):
            point = evaluator.point(x)
            if point.f == math.inf and bounds.exist:
                point = _off_the_bounds(evaluator, point)
    except FunctionError as error:
        raise BadStart(f"At the start: {error}", evaluator.calls) from error
    if point.f == math.inf:
        raise BadStart(f"{_why_undefined(evaluator, point, 'at the start')} Choose another start.", evaluator.calls)
    return point


def evaluate_at(evaluator: Evaluator, x: Vector) -> Point:
    try:
        with np.errstate(all="ignore"):
            point = evaluator.point(x)
    except FunctionError as error:
        raise UserError(str(error)) from error
    if point.f == math.inf:
        raise UserError(_why_undefined(evaluator, point, "there"))
    return point


def _why_undefined(evaluator: Evaluator, point: Point, where: str) -> str:
    problem = evaluator.problem
    failure = evaluator.last_failure or Failure("f is undefined")
    cause = failure.cause
    if not all_finite(point.constraints) and not (problem.simulation and evaluator.last_failure):
        cause = f"{evaluator.rows.label(int(np.isfinite(point.constraints).argmin()))} is undefined"
    elif problem.fit and not all_finite(terms := problem.fit.terms(point.x)):
        cause = f"{problem.fit.place_of(np.isfinite(terms))}: the model is undefined"
    place = listing(f"{name} = {value:g}" for name, value in zip(problem.names, point.x, strict=True))
    return f"{cause} {where} ({place}).{failure.quotation}"


def _off_the_bounds(evaluator: Evaluator, point: Point) -> Point:
    """The point moved slightly inside the bounds that it lies on, where a logarithm or a quotient often blows up."""
    x, bounds = point.x, evaluator.problem.bounds
    inset = np.minimum(1e-3 * np.maximum(np.abs(x), 1.0), (bounds.upper - bounds.lower) / 100)
    inside = x + inset * (x == bounds.lower) - inset * (x == bounds.upper)
    return evaluator.point(inside) if (inside != x).any() else point
