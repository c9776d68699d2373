"""A run's end in SciPy's terms: its last derivatives, `status` and `success`."""

from typing import NamedTuple

from interopt.engine.run import Run, Watcher
from interopt.engine.stops import FEASIBILITY_TOLERANCE, Stop, StopCode, Termination
from interopt.engine.studies.refinement import add_derivatives, refine
from interopt.engine.studies.stationarity import stationarity
from interopt.methods.advice import Advice, Remedy
from interopt.methods.verdict import Outcome, Verdict
from interopt.optimize.minimization.conventions import Convention
from interopt.optimize.minimization.options import Options

# trust-constr's status for a minimum whose optimality is above `gtol`: x can get no closer.
_X_CONVERGED = 2


class Ending(NamedTuple):
    status: int
    success: bool
    # Said before the verdict, where that alone would not explain `success`.
    reason: str = ""


def end_at_start(run: Run) -> None:
    """For a `maxiter` of 0 or less."""
    reason = "No iteration was allowed."
    verdict = Verdict(Outcome.LIMIT, reason, Advice(Remedy.LIFT_ITERATION_LIMIT))
    run.state = run.state._replace(termination=Termination(Stop(StopCode.ITERATION_LIMIT, reason), verdict))


def complete(run: Run, convention: Convention, options: Options, watcher: Watcher | None) -> None:
    """Give the point the gradient that SciPy's method reports, and bring a minimum's below its tolerance."""
    outcome, state = run.termination.verdict.outcome, run.state
    if outcome == Outcome.STALLED and state.best and state.best.f < state.point.objective and not run.has_fitted_point:
        run.state = state._replace(point=state.best)
    if not convention.uses("jac"):
        return
    add_derivatives(run)
    if run.state.point.objective_gradient is None:
        # The budget is spent. Its best call has no gradient, but the last whole iteration may.
        if state.unfinished and state.unfinished.point.objective_gradient is not None:
            run.state = run.state._replace(point=state.unfinished.point)
        return
    tolerance = _gradient_tolerance(convention, options)
    may_iterate = not 0 < run.settings.max_iterations <= state.iteration
    if outcome == Outcome.MINIMUM and tolerance is not None and may_iterate:
        refine(run, tolerance)
        if watcher:
            watcher([])


def _gradient_tolerance(convention: Convention, options: Options) -> float | None:
    return convention.gradient_tolerance if options.gradient_tolerance is None else options.gradient_tolerance


def ending_of(run: Run, convention: Convention, options: Options) -> Ending:
    """`success` is true for a minimum, and where a limit or a stall leaves a goal met that the caller has stated."""
    termination, point, statuses = run.termination, run.state.point, convention.statuses
    outcome, violation = termination.verdict.outcome, run.evaluator.violation(point)
    allowed = options.violation_tolerance
    is_feasible = violation <= (FEASIBILITY_TOLERANCE if allowed is None else allowed)
    if outcome == Outcome.STOPPED:
        return Ending(statuses.stopped, False, "`callback` raised `StopIteration`.")
    if options.target is not None and point.objective <= options.target and is_feasible:
        return Ending(statuses.target, True)
    if outcome == Outcome.MINIMUM:
        if allowed is not None and not is_feasible:
            return Ending(statuses.infeasible, False, f"A violation of {violation:.3g} is more than the option allows.")
        is_rough = convention.has_field("optimality") and not _is_stationary(
            run, _gradient_tolerance(convention, options)
        )
        return Ending(_X_CONVERGED if is_rough else statuses.minimum, True)
    if outcome == Outcome.INFEASIBLE:
        if allowed is not None and is_feasible:
            return Ending(statuses.minimum, True, f"A violation of {violation:.3g} is within what the option allows.")
        return Ending(statuses.infeasible, False)
    if outcome != Outcome.LIMIT:
        return Ending(statuses.stalled, False)
    if run.state.iteration and is_feasible and _is_stationary(run, options.gradient_tolerance):
        return Ending(statuses.minimum, True, "The gradient is within the stated tolerance.")
    return Ending(statuses.calls if termination.stop.code == StopCode.EVALUATION_LIMIT else statuses.iterations, False)


def _is_stationary(run: Run, tolerance: float | None) -> bool:
    return tolerance is not None and (found := stationarity(run)) is not None and found.optimality <= tolerance
