"""How far a run's point is from stationary."""

from typing import NamedTuple

from interopt.engine.run import Run
from interopt.engine.termination import own_multipliers
from interopt.engine.verdict.active_set import ActiveSet
from interopt.engine.verdict.thresholds import X_TOLERANCE
from interopt.methods.point import Point
from interopt.numerics.arrays import Mask, Matrix, Vector, norm_inf
from interopt.numerics.entries import Entries
from interopt.numerics.scales import variable_scales


class Stationarity(NamedTuple):
    """gradient = jacobianᵀ·multipliers + bound_multipliers + residual."""

    gradient: Vector
    jacobian: Matrix | Entries
    multipliers: Vector
    bound_multipliers: Vector
    residual: Vector
    # The active constraint rows, and the variables that their bounds hold.
    rows: Mask
    at_bound: Mask

    @property
    def optimality(self) -> float:
        return norm_inf(self.residual)


def by_least_squares(run: Run, point: Point) -> Stationarity:
    """At a point that has its dense derivatives, with the best multipliers of the right signs."""
    gradient = point.objective_gradient
    assert gradient is not None
    scales, equality = variable_scales(point.x, run.origin.x), run.evaluator.rows.equality
    active = ActiveSet(point, run.problem.bounds, equality, scales, 0.0, lambda gain, distance: distance <= X_TOLERANCE)
    multipliers = active.multipliers, active.bound_multipliers
    residual = gradient - active.jacobian.T @ active.multipliers - active.bound_multipliers
    return Stationarity(gradient, active.jacobian, *multipliers, residual, active.rows, active.at_bound)


def stationarity(run: Run) -> Stationarity | None:
    """None if that would take differences. A Jacobian that the method has kept sparse stays so."""
    point, evaluator, verdict = run.state.point, run.evaluator, run.termination.verdict
    gradient, jacobian = point.objective_gradient, point.jacobian
    multipliers = own_multipliers(run.state, run.stepper().tools)
    is_dense = gradient is not None and (jacobian is not None or not len(point.constraints))
    if is_dense and (multipliers is None or jacobian is None):
        return by_least_squares(run, point)
    if verdict.multipliers is not None and verdict.bound_multipliers is not None:
        multipliers = verdict.multipliers, verdict.bound_multipliers
    if multipliers is None or (gradient is None and point.gradient is None):
        return None
    rows, bounds = multipliers
    gradient = evaluator.gradient(point.x) if gradient is None else gradient
    entries = evaluator.jacobian_entries(point.x)[0] if jacobian is None else jacobian
    held = entries.transposed_times(rows, len(gradient)) if isinstance(entries, Entries) else entries.T @ rows
    is_fixed = run.problem.bounds.lower == run.problem.bounds.upper
    bounds = bounds + is_fixed * (gradient - held - bounds)
    return Stationarity(gradient, entries, rows, bounds, gradient - held - bounds, rows != 0, bounds != 0)
