"""What a screen keeps in view of a point: the variables, constraints and watches. Only formulas are evaluated."""

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.active import REACHED_SLACK, Active
from interopt.numerics.arrays import Mask, Vector
from interopt.problems.formula.names import bases_in
from interopt.problems.problem import Problem
from interopt.session.displays import Constraints, Inspection, Look, RunEntry
from interopt.session.job_state import JobState
from interopt.session.reports.budget import spent_and_left
from interopt.session.reports.families import FEW, large_families
from interopt.session.reports.family_views import telling_plots
from interopt.store.text import short_conditions

# Least squares on more entries than this would hold up a key.
_LARGEST_JACOBIAN = 40_000


def inspect_draft(job: JobState, look: Look) -> Inspection:
    """The start of a run that has not begun."""
    problem = job.problem
    if problem is None:
        return Inspection(look)
    x = look.moved(problem.bounds.clip(job.draft.start))
    return _with_families(Inspection(look, problem.names, x, problem.bounds, job.settings.fixed), job, problem)


def _with_families(inspection: Inspection, job: JobState, problem: Problem) -> Inspection:
    """PLOT draws the families of the present problem, whichever run is looked at."""
    is_indexed = job.problem is not None and bool(bases_in(job.problem.statement))
    plots = telling_plots(job.draft.families) if is_indexed and not job.draft.problem.fit else []
    summed_up = large_families(problem) if problem.size > FEW else []
    return inspection._replace(families=summed_up, family_line=plots[0].line if plots else "")


@np.errstate(all="ignore")
def inspect_run(job: JobState, run: Run, look: Look, *, is_running: bool) -> tuple[Inspection, Run | None]:
    """The point of a run that `look` asks for, and a view of the run there if its x is stored."""
    last = run.state.iteration
    iteration = last if look.iteration is None else min(look.iteration, last)
    moment, view = run.moment(iteration), run if iteration == last else run.as_of(iteration)
    row, step, is_at_the_end = moment.row, moment.step, iteration == last and not look.moves
    if view and look.moves:
        x = look.moved(view.state.point.x)
        view, step = view.nudged(x), x - view.state.point.x
        row = row._replace(f=view.row.f, penalized=view.row.f, violation=view.row.violation)
    termination = run.state.termination
    inspection = Inspection(
        look,
        run.problem.names,
        bounds=run.stated_problem.bounds,
        held=(view or run).settings.fixed,
        run=len(job.runs) if run is job.current else look.run,
        conditions=short_conditions((view or run).settings, run.problem),
        history=run.history,
        row=row,
        last_iteration=last,
        can_undo=run is job.current and moment.state is not None,
        is_best=job.experiment is not None and job.experiment.best == look.run,
        is_running=is_running,
        is_fit=run.problem.fit is not None,
        outcome=termination.verdict.outcome if termination and is_at_the_end and not is_running else "",
        is_doubted=bool(termination and is_at_the_end and not is_running and run.goodness and run.goodness.is_doubted),
        budget=spent_and_left(run) if is_at_the_end else "",
    )
    inspection = _with_families(inspection, job, run.stated_problem)
    if view is None:
        return inspection, None
    point, gradient = view.state.point, _gradient(view, may_evaluate=not is_running)
    found = run.uncertainty if is_at_the_end and last and not is_running else None
    active = Active.of(view)
    return inspection._replace(
        at_bound=active.lower | active.upper,
        x=point.x,
        step=step,
        gradient=gradient,
        errors=found.errors if found else None,
        constraints=_constraints(
            view, None if is_running else gradient, active.rows, has_state=moment.state is not None and not look.moves
        ),
        watches=[(watch.text, watch.at(point.x, row)) for watch in job.watches_of(run)],
    ), view


def _gradient(run: Run, *, may_evaluate: bool) -> Vector | None:
    """The gradient of the user's own f, if it is known or a formula gives it."""
    point, problem = run.state.point, run.problem
    known = point.gradient if point.objective_gradient is None and not run.is_penalized else point.objective_gradient
    if known is not None:
        gradient = problem.sign * known
        # Differences cannot move a held variable, so they say nothing of its slope.
        is_unknown = (problem.bounds.lower == problem.bounds.upper) & (problem.gradient is None)
        return np.where(is_unknown, np.nan, gradient)
    if may_evaluate and problem.from_formula and problem.gradient:
        return np.asarray(problem.gradient(point.x), float)
    return None


def _constraints(run: Run, gradient: Vector | None, active: Mask, *, has_state: bool) -> Constraints | None:
    point, rows, constraints = run.state.point, run.evaluator.rows, run.problem.constraints
    if not len(rows.equality):
        return None
    slacks = point.constraints
    if not len(slacks) and all(each.has_exact_hessian for each in constraints):
        slacks = rows.values(np.hstack([np.asarray(each.function(point.x), float) for each in constraints]))
    elif not len(slacks):
        slacks = np.full(len(rows.equality), np.nan)
    firsts = np.searchsorted(rows.source, rows.offsets)
    families = [
        (constraints[owner].label, range(firsts[owner], firsts[owner + 1]))
        for owner in np.flatnonzero(np.diff(firsts) > FEW)
    ]
    multipliers = run.multipliers if has_state else None
    is_estimate = multipliers is None and gradient is not None
    if gradient is not None and is_estimate:
        multipliers = _estimated_multipliers(run, gradient, slacks)
    active = active | rows.equality | (slacks <= REACHED_SLACK)
    return Constraints(rows.label, families, slacks, rows.equality, active, multipliers, is_estimate)


def _estimated_multipliers(run: Run, gradient: Vector, slacks: Vector) -> Vector | None:
    """Those with which the active constraints best balance the gradient, in the variables that no bound holds."""
    point, problem, rows = run.state.point, run.problem, run.evaluator.rows
    if len(slacks) * problem.size > _LARGEST_JACOBIAN:
        return None
    jacobian, formulas = point.jacobian, [each.jacobian for each in problem.constraints if each.has_exact_hessian]
    if jacobian is None and len(formulas) == len(problem.constraints):
        jacobian = rows.jacobian(np.vstack([np.asarray(each(point.x), float) for each in formulas if each]))
    if jacobian is None:
        return None
    is_active = rows.equality | (slacks <= REACHED_SLACK)
    is_free = (problem.bounds.lower < point.x) & (point.x < problem.bounds.upper)
    normals, slope = jacobian[is_active][:, is_free].T, problem.sign * gradient[is_free]
    if not (np.isfinite(normals).all() and np.isfinite(slope).all()):
        return None
    multipliers = np.full(len(slacks), np.nan)
    multipliers[is_active] = np.linalg.lstsq(normals, slope, rcond=None)[0]
    return multipliers


def run_entry(job: JobState, run: Run) -> RunEntry:
    outcome = run.termination.verdict.outcome if run.state.termination or run is not job.current else "open"
    return RunEntry(run.settings.method_name, outcome, run.row, run is job.current)
