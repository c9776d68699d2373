"""The uncertainty at a point: of a fit, from its own derivatives, and of any function that has an ERRORDEF."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from interopt.engine.derivatives.differences import Derivatives, Differencing
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.evaluation.resources import Resources
from interopt.engine.uncertainty.covariance import (
    Curvature,
    Uncertainty,
    curvature_from_factor,
    curvature_from_hessian,
    uncertainty_of,
)
from interopt.engine.uncertainty.differences import curvature_from_values
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, all_finite
from interopt.numerics.scales import variable_scales
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import LossKind
from interopt.problems.problem import Problem

# An inequality is active if changing each variable by this share of it could make it hold with equality.
_ACTIVE = 1e-7


class _ActiveSet:
    """The bounds and the constraints that hold with equality at a point, which is taken to stay on them."""

    def __init__(self, evaluator: Evaluator, point: Point, jacobian: Matrix | None) -> None:
        x, bounds = point.x, evaluator.problem.bounds
        jacobian = np.zeros((0, len(x))) if jacobian is None else np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
        self.held = (x <= bounds.lower) | (x >= bounds.upper)
        self._rows = evaluator.rows.equality | (point.constraints <= _ACTIVE * (np.abs(jacobian) @ np.abs(x)))
        self.normals: Matrix = jacobian[self._rows]
        self.labels = tuple(compress(evaluator.rows.labels, self._rows))

    def multipliers(self, gradient: Vector, scales: Vector) -> Vector:
        """One for each row. With them the Lagrangian has the curvature of f along the curved constraints."""
        multipliers, weights = np.zeros(len(self._rows)), scales * ~self.held
        if len(self.normals) and all_finite(gradient):
            multipliers[self._rows] = np.linalg.lstsq((self.normals * weights).T, gradient * weights, rcond=None)[0]
        return multipliers

    def exact_curvature(self, evaluator: Evaluator, x: Vector, hessian: Matrix, gradient: Vector) -> Curvature:
        multipliers = self.multipliers(gradient, variable_scales(x, x))
        bending = np.nan_to_num(evaluator.constraint_hessian(x, multipliers))
        return curvature_from_hessian(hessian - bending, self.held, self.normals)


def needs_calls(problem: Problem) -> bool:
    """Whether the uncertainty takes `measured_uncertainty`. Until then, a fit has a rougher one."""
    fit = problem.fit
    return fit is None or (not fit.is_exact and fit.kind in (LossKind.POISSON, LossKind.LIKELIHOOD))


@np.errstate(all="ignore")
def fit_uncertainty(problem: Problem, x: Vector) -> Uncertainty:
    """From the Jacobian for least squares, and from the Hessian, the observed information, for a likelihood."""
    fit, evaluator = problem.fit, Evaluator(problem, Resources())
    assert fit is not None
    evaluator.keeps_bounds = False
    point = Point(x, math.nan, math.nan, evaluator.constraints(x))
    derivatives = Derivatives(evaluator, x, Differencing(central=True), exact=True)
    active = _ActiveSet(evaluator, point, derivatives.jacobian(x, point.constraints) if problem.constraints else None)
    curvature = curvature_from_factor(fit.linearized(x)[0], active.held, active.normals) if fit.has_residuals else None
    # Where counts leave a direction undetermined, their Jacobian shows that more surely than the Hessian.
    if curvature is None or (fit.kind is LossKind.POISSON and fit.is_exact and not curvature.level.size):
        curvature = active.exact_curvature(evaluator, x, fit.hessian(x), fit.gradient(x))
    return _of_fit(fit, x, curvature, active.labels)


def _of_fit(fit: Fit, x: Vector, curvature: Curvature, active: tuple[str, ...]) -> Uncertainty:
    freedom = len(fit.rows) - curvature.rising.shape[1]
    variance = fit.value(x) / freedom if freedom > 0 and fit.has_residuals else math.nan
    # A robust f is no log-likelihood even with SIGMA, so its scale always comes from the residuals.
    is_robust = fit.kind is LossKind.ROBUST
    is_estimated = is_robust or not fit.has_known_scale
    errordef = variance if is_estimated else 1.0
    if is_robust and freedom > 0:
        # That factor takes every parameter for free.
        errordef = fit.robust_covariance_factor(x) * (len(fit.rows) - len(x)) / freedom
    deviation = float(np.sqrt(variance))
    found = uncertainty_of(curvature, errordef if 0 <= errordef < math.inf else math.nan, active)
    return replace(found, degrees_of_freedom=freedom, deviation=deviation, is_estimated=is_estimated)


@np.errstate(all="ignore")
def measured_uncertainty(
    evaluator: Evaluator, point: Point, start: Vector, errordef: float, noise: float
) -> Uncertainty:
    """From a formula's exact Hessian, or else by differences. The calls are extra ones.

    `start` gives the variables their scales, and `noise` is that of f.
    """
    problem, x = evaluator.problem, point.x
    with evaluator.uncounted():
        if problem.constraints:
            derivatives = Derivatives(evaluator, start, Differencing(central=True, noise=noise), exact=True)
            point = derivatives.add_to(point.without_derivatives())
        active = _ActiveSet(evaluator, point, point.jacobian)
        gradient = point.objective_gradient if problem.constraints else None
        gradient = np.zeros(len(x)) if gradient is None else gradient
        is_exact = problem.has_exact_hessians
        if is_exact and not problem.fit and all_finite(hessian := evaluator.hessian(x)):
            curvature = active.exact_curvature(evaluator, x, hessian, gradient)
        else:
            scales = variable_scales(x, start)
            multipliers = active.multipliers(gradient, scales)

            def rises(moves: Matrix) -> Vector:
                lagrangians = [
                    each.objective - point.objective - multipliers @ (each.constraints - point.constraints)
                    for each in evaluator.points(list(x + moves))
                ]
                return np.nan_to_num(np.array(lagrangians), nan=np.inf, posinf=np.inf, neginf=np.inf)

            noise = max(noise, float(np.spacing(abs(point.objective))))
            curvature = curvature_from_values(rises, scales, active.held, active.normals, errordef, noise)
    if problem.fit:
        return _of_fit(problem.fit, x, curvature, active.labels)
    return uncertainty_of(curvature, errordef, active.labels)
