"""Second derivatives of the function that a method sees."""

import math

import numpy as np

from interopt.engine.derivatives.differences import Derivatives
from interopt.engine.penalties.base import PenalizedObjective
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, all_finite


def hessian(point: Point, penalty: PenalizedObjective, derivatives: Derivatives, scales: Vector) -> Matrix:
    """A penalty's own curvature, which grows without limit, is added in closed form and never differenced."""
    evaluator, size = derivatives.evaluator, len(point.x)
    terms = penalty.hessian_terms(point)
    is_differenced_whole = terms is None
    weights, walls = terms or (np.zeros(len(point.constraints)), np.zeros((size, size)))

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
            return np.asarray(known + walls)
    here, columns = slope(point), np.zeros((size, size))
    steps = scales * (math.sqrt(1e-15) if derivatives.exact and evaluator.problem.gradient else 1e-4)
    for index in range(size):
        for step in (steps[index], -steps[index], steps[index] / 100):
            x = point.x.copy()
            x[index] += step
            there = slope(derivatives.only_at(x)) if evaluator.admits(x) else None
            if here is not None and there is not None and all_finite(there):
                columns[index] = (there - here) / (x[index] - point.x[index])
                break
    return (columns + columns.T) / 2 + walls
