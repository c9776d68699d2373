"""A finished run's last derivatives, and the steps that bring a minimum's gradient below a tolerance.

Methods stop when f can no longer show a gain, which leaves x and the gradient with half their digits. Steps that are
judged by the gradient alone win most of the others.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from interopt.engine.derivatives.differences import Derivatives
from interopt.engine.derivatives.lagrangian import has_large_jacobian
from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.run import Run
from interopt.engine.stops import Termination
from interopt.engine.studies.stationarity import Stationarity, by_least_squares
from interopt.engine.tools.objective import MethodObjective
from interopt.engine.verdict.thresholds import DECREASE_RESOLUTION, F_RESOLUTION, NEARBY, SIGNIFICANT
from interopt.methods.constrained.sqp import SQPState
from interopt.methods.gradient import metric
from interopt.methods.point import Point
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm_inf
from interopt.numerics.scales import variable_scales

# Secant steps converge faster than linearly, so so many in all, or so many in a row without a gain, meet only noise.
_MOST_STEPS, _MOST_FRUITLESS = 25, 3
# A violation that a step may add: the rounding of a constraint whose terms are some thousands.
_ROUNDED_VIOLATION = 1e-12


def add_derivatives(run: Run) -> None:
    """Give the run's point its derivatives, if the budget allows. Their calls are charged.

    A large Jacobian is left out.
    """
    objective, point = _objective(run, is_central=run.state.differencing.central), run.state.point
    # A method's own have zeros for the fixed variables. After a verdict, its steps may be far too long for f near 0.
    if objective.free_variables.has_fixed if objective.has_exact_gradient else run.state.differencing.noise:
        point = point.without_derivatives()
    with suppress(BudgetSpent), np.errstate(all="ignore"):
        if point.objective_gradient is None and objective.has_exact_gradient and has_large_jacobian(run.evaluator):
            point = point._replace(objective_gradient=run.evaluator.gradient(point.x))
        run.state = run.state._replace(point=objective.derivatives.add_to(point))
    run.state = run.state._replace(counts=run.evaluator.charged)


def _objective(run: Run, *, is_central: bool) -> MethodObjective:
    """Its differences allow for the noise only if that is more than rounding."""
    objective, differencing = run.objective(), run.state.differencing
    objective.begin(run.state)
    noise = differencing.noise if differencing.noise > _resolution(run) else 0.0
    objective.differencing = differencing._replace(central=is_central, noise=noise)
    return objective


def _resolution(run: Run) -> float:
    """The largest change of f that may be mere rounding."""
    f = run.state.point.objective
    return max(F_RESOLUTION * abs(f), DECREASE_RESOLUTION * abs(run.origin.objective - f))


def refine(run: Run, tolerance: float) -> None:
    """Take a run that has ended at a minimum, and has its derivatives, as near to that optimality as can be.

    If the point moves, that is one more iteration.
    """
    state, evaluator, ending = run.state, run.evaluator, run.termination
    if has_large_jacobian(evaluator) or (factor := _known_factor(run)) is None or _error(run, state.point) <= tolerance:
        return
    objective, best = _objective(run, is_central=True), [state.point]
    with suppress(BudgetSpent), np.errstate(all="ignore"):
        _secant_steps(run, objective.derivatives, factor, tolerance, best)
    point = best[-1]
    if run.problem.is_constrained:
        found = by_least_squares(run, point)
        verdict = replace(ending.verdict, multipliers=found.multipliers, bound_multipliers=found.bound_multipliers)
        ending = Termination(ending.stop, verdict)
    iteration = state.iteration + (point.x is not state.point.x)
    run.commit(
        state._replace(point=point, counts=evaluator.charged, iteration=iteration, termination=ending), run.stepper()
    )


def _error(run: Run, point: Point) -> float:
    return max(by_least_squares(run, point).optimality, run.evaluator.violation(point))


def _known_factor(run: Run) -> Matrix | None:
    """Of the inverse Hessian of the Lagrangian: the verdict's, or else the method's."""
    factor, memory = run.termination.verdict.inverse_hessian_factor, run.current_method_state
    if factor is not None or memory is None:
        return factor
    method, memory = run.settings.method.acting(memory)
    factor = memory.factor if isinstance(memory, SQPState) else method.inverse_hessian_factor(memory)
    return None if factor is None else run.objective().free_variables.full_move(factor.T).T


def _secant_steps(run: Run, derivatives: Derivatives, factor: Matrix, tolerance: float, best: list[Point]) -> None:
    """Adds each better point to `best`, which so outlasts the end of the budget."""
    evaluator, bounds, first = run.evaluator, run.problem.bounds, best[0]
    point = first
    if not (derivatives.exact and run.problem.gradient and all(each.jacobian for each in run.problem.constraints)):
        best.append(point := derivatives.add_to(first.without_derivatives()))
    least, fruitless, here = _error(run, point), 0, by_least_squares(run, point)
    scales, noise = variable_scales(first.x, run.origin.x), SIGNIFICANT * run.termination.verdict.noise
    unseen = max(noise, _resolution(run))
    highest = first.objective + unseen + 2 * float(np.abs(here.multipliers) @ np.abs(first.constraints))
    most_violation = max(evaluator.violation(first), _ROUNDED_VIOLATION)
    for _ in range(_MOST_STEPS):
        if least <= tolerance or fruitless >= _MOST_FRUITLESS or (z := _newton_step(run, point, here, factor)) is None:
            return
        x = bounds.clip(point.x + factor @ z)
        x = np.where(here.at_bound, _nearest_bounds(run, x), x)
        if (x == point.x).all() or not norm_inf((x - first.x) / scales) <= NEARBY:
            return
        if (new := evaluator.point(x)).objective == math.inf:
            return
        new = derivatives.add_to(new)
        change = _lagrangian_gradient(new, here) - _lagrangian_gradient(point, here)
        factor = metric.updated(factor, z, change, is_first=False, damping=0.2 * bool(here.rows.any()))
        point, here, fruitless = new, by_least_squares(run, new), fruitless + 1
        violation = evaluator.violation(new)
        if max(here.optimality, violation) < least and new.objective <= highest and violation <= most_violation:
            least, fruitless = max(here.optimality, violation), 0
            best.append(new)


def _nearest_bounds(run: Run, x: Vector) -> Vector:
    bounds = run.problem.bounds
    return np.where(x - bounds.lower <= bounds.upper - x, bounds.lower, bounds.upper)


def _lagrangian_gradient(point: Point, found: Stationarity) -> Vector:
    assert point.objective_gradient is not None
    return point.objective_gradient - (0.0 if point.jacobian is None else point.jacobian.T @ found.multipliers)


def _newton_step(run: Run, point: Point, found: Stationarity, factor: Matrix) -> Vector | None:
    """The z for which factor·z minimizes the model and meets the active constraints, linearized."""
    normals, gaps = factor[found.at_bound], (_nearest_bounds(run, point.x) - point.x)[found.at_bound]
    if point.jacobian is not None:
        normals = np.vstack([normals, point.jacobian[found.rows] @ factor])
        gaps = np.append(gaps, -point.constraints[found.rows])
    z = -found.residual @ factor
    if not (all_finite(normals) and all_finite(z)):
        return None
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    return z + np.linalg.lstsq(normals / lengths[:, None], (gaps - normals @ z) / lengths)[0] if len(gaps) else z
