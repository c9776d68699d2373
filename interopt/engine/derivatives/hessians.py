"""Hessians by differences: of gradients, and of values.

Newton's methods, CHECK and the verdict choose their own steps, and share the formulas.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from interopt.engine.derivatives.differences import Derivatives
from interopt.engine.penalties.base import PenalizedObjective
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm_inf

# Relative steps for a difference of gradients: near the square root of the error of exact and of differenced ones.
_EXACT_STEP, _DIFFERENCED_STEP = math.sqrt(1e-15), 1e-4
# Divisors of the step. One that leaves the bounds or the domain of f is tried the other way, and then shorter.
_RETRIES = (1, -1, 100)
# The signs of two moves, in the order in which the corners that they lead to are tried.
_CORNERS = ((1, 1), (-1, -1), (1, -1), (-1, 1))

# Gives f(x + move) - f(x) for each move, or infinity. It may evaluate them as a batch, or lazily one by one.
Rises = Callable[[list[Vector]], Iterable[float]]


class Parabola(NamedTuple):
    """The first and the second difference of f over a move."""

    move: Vector
    slope: float
    second_difference: float


def gradient_difference(here: Vector | None, trials: Iterable[tuple[float, Vector | None]]) -> Vector | None:
    """The Hessian times a direction, from the first trial, a step along it and the gradient there, that is defined."""
    for step, there in trials:
        if here is not None and there is not None and all_finite(there):
            return (there - here) / step
    return None


def symmetrized(products: Matrix) -> tuple[Matrix, Matrix]:
    """The Hessian from differences of gradients, and their asymmetry, which measures its error."""
    return (products + products.T) / 2, np.abs(products - products.T)


def mixed_differences(
    pairs: Sequence[tuple[Parabola, Parabola]], rises: Rises, corners: Sequence[tuple[int, int]] = _CORNERS
) -> list[float] | None:
    """u·Hv for the moves u and v of each pair, from one more value; None if f is undefined at all its corners."""
    differences, signs = [], corners[0]
    first_tries = rises([signs[0] * one.move + signs[1] * other.move for one, other in pairs])
    for (one, other), rise in zip(pairs, first_tries, strict=True):
        for tries, (first, second) in enumerate(corners):
            if tries:
                [rise] = rises([first * one.move + second * other.move])
            if rise < math.inf:
                break
        else:
            return None
        apart = first * one.slope + second * other.slope + (one.second_difference + other.second_difference) / 2
        differences.append(first * second * (rise - apart))
    return differences


def hessian_from_values(
    parabolas: Sequence[Parabola], rises: Rises, corners: Sequence[tuple[int, int]] = _CORNERS
) -> Matrix | None:
    """The Hessian in the basis of the parabolas' moves; None if f is undefined where it is needed."""
    pairs = [(one, other) for row, one in enumerate(parabolas) for other in parabolas[:row]]
    mixed = mixed_differences(pairs, rises, corners)
    if mixed is None:
        return None
    matrix = np.diag([each.second_difference for each in parabolas])
    rows, columns = np.tril_indices(len(parabolas), -1)
    matrix[rows, columns] = matrix[columns, rows] = mixed
    return matrix


def hessian_product(point: Point, vector: Vector, derivatives: Derivatives, scales: Vector) -> Vector:
    """The objective's Hessian times the vector; NaN where that is undefined."""
    evaluator, x = derivatives.evaluator, point.x
    if derivatives.exact and evaluator.problem.hessian_product:
        return evaluator.hessian_product(x, vector)
    step = (_EXACT_STEP if derivatives.exact and evaluator.problem.gradient else _DIFFERENCED_STEP) / norm_inf(
        vector / scales
    )
    steps = (each for divisor in _RETRIES if evaluator.admits(x + (each := step / divisor) * vector))
    trials = ((each, derivatives.only_at(x + each * vector).objective_gradient) for each in steps)
    product = gradient_difference(point.objective_gradient, trials)
    return np.full(len(x), np.nan) if product is None else product


def hessian(point: Point, penalty: PenalizedObjective, derivatives: Derivatives, scales: Vector) -> Matrix:
    """The Hessian of the function that a method sees.

    A penalty's own curvature, which grows without limit, is added in closed form and never differenced.
    """
    evaluator, size = derivatives.evaluator, len(point.x)
    terms = penalty.hessian_terms(point)
    is_differenced_whole = terms is None
    weights, penalty_curvature = terms or (np.zeros(len(point.constraints)), np.zeros((size, size)))

    def slope(at: Point) -> Vector | None:
        if is_differenced_whole:
            return penalty.apply(
                at._replace(objective=evaluator.value(at.x), constraints=evaluator.constraints(at.x))
            ).gradient
        if at.objective_gradient is None or at.jacobian is None:
            return at.objective_gradient
        return at.objective_gradient + at.jacobian.T @ weights

    if derivatives.exact and evaluator.problem.hessian and not is_differenced_whole:
        known = evaluator.hessian(point.x) + evaluator.constraint_hessian(point.x, weights)
        if all_finite(known):
            return np.asarray(known + penalty_curvature)

    def trial(index: int, step: float) -> tuple[float, Vector | None]:
        x = point.x.copy()
        x[index] += step
        return x[index] - point.x[index], slope(derivatives.only_at(x)) if evaluator.admits(x) else None

    here, columns = slope(point), np.zeros((size, size))
    steps = scales * (_EXACT_STEP if derivatives.exact and evaluator.problem.gradient else _DIFFERENCED_STEP)
    for index in range(size):
        column = gradient_difference(here, (trial(index, steps[index] / divisor) for divisor in _RETRIES))
        if column is not None:
            columns[index] = column
    return symmetrized(columns)[0] + penalty_curvature
