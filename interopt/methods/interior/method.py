"""The iteration. In Wächter and Biegler's paper, `barrier` is mu, `duals` are z and `infeasibility` is theta."""

import math
from dataclasses import replace

import numpy as np

from interopt.methods.base import Handles, Progress
from interopt.methods.beliefs import Arrow, Shape, Trials
from interopt.methods.interior import convergence, filter, finish, restoration, secants
from interopt.methods.interior.newton import NewtonSystem, centred, longest_step
from interopt.methods.interior.scaled import ScaledProblem, variable_units
from interopt.methods.interior.start import FIRST_BARRIER, first_state, with_estimated_multipliers
from interopt.methods.interior.state import InteriorState, StepKind, StepRecord
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod
from interopt.methods.tools import Lagrangian, Tools, Traits
from interopt.numerics.arrays import Matrix, Vector, norm, norm_inf

# The barrier weight with which it goes on from a verdict's lower point, which a cold start would leave again.
_WARM_BARRIER = 1e-7
# Restoration ends once it has left this share of the infeasibility.
_RESTORED = 0.2
# Steps jam against the bounds where the linearized constraints lead outside them (Wächter and Biegler 2000). So many
# in a row that are shorter than this share of Newton's are taken for that, and restoration begins.
_MOST_SHORT_STEPS, _SHORT = 8, 0.03
# It asks for the verdict after so many iterations in a row without a real step.
_MOST_FAILURES = 6
# A step that had to be cut to this share has met a kink or noise, and is none.
_NO_STEP = 1e-6
# x is far out at so many times its size at the start, and a slope is as it was if it keeps this share.
_FAR, _UNCHANGED = 1e8, 0.9


class Interior(SelfTerminatingMethod[InteriorState]):
    """Follows the minima of f - mu·Σ log(slack) as the barrier weight mu falls, by Newton steps on x and the
    multipliers together (Wächter and Biegler 2006). Its matrices stay sparse, so it takes thousands of variables and
    constraints. It uses the Hessians of a formula, or those that you give, and a limited-memory estimate for the rest;
    but in a large model, constraints of up to 16 variables get theirs from a few differences of the Jacobian. Where
    they curve the wrong way, which the factorization's inertia shows, it adds to their diagonal. A filter accepts a
    step that lowers the barrier function or the infeasibility; if none does, it tries second-order corrections, shorter
    steps, and at last a restoration of feasibility alone. It stops when the total duality gap is below 10,000·TOL of f.
    Iterates stay strictly inside the bounds until the last, and may violate other constraints on the way.
    """

    name = "INTERIOR"
    summary = "a sparse interior-point method, for large models"
    needs = (Traits, Lagrangian)
    handles = Handles.EVERYTHING
    uses_line_search = False

    def starts_with_gradient(self, tools: Tools) -> bool:
        return False

    def needs_gradient(self, state: InteriorState) -> bool:
        """Not if the point has only a gradient, which it has where the Jacobian must not be made dense."""
        return state.point.gradient is None or state.point.objective_gradient is not None

    def start(self, point: Point, tools: Tools) -> InteriorState:
        return _start(point, FIRST_BARRIER, tools)

    def start_with(self, point: Point, inverse_hessian_factor: Matrix | None, tools: Tools) -> InteriorState:
        return _start(point, _WARM_BARRIER, tools)

    def progress(self, before: InteriorState, after: InteriorState) -> Progress:
        if after.failures >= _MOST_FAILURES:
            return Progress.FAILED
        return Progress.SETTLED if after.is_settled else Progress.WORKING

    def step(self, state: InteriorState, tools: Tools) -> InteriorState:
        problem = _problem(state, tools)
        state = replace(state, is_settled=False, last_step=StepRecord(), failures=state.failures % _MOST_FAILURES)
        if not problem.lagrangian.is_sparse or state.point.gradient is None:
            # The run may have moved the point, or taken better differences there.
            state = problem.at_point(state, state.point, problem.slacks_at(state.point, state.slacks))
        after = _restoring(problem, state) if state.restoration else _stepped(problem, state, tools)
        return convergence.with_errors(problem, after)

    def diagnostics(self, state: InteriorState) -> dict[str, float]:
        return {
            "BARRIER WEIGHT": state.barrier / state.scaling.objective * bool(len(state.slacks)),
            "PRIMAL INFEASIBILITY": state.errors.primal,
            "DUAL INFEASIBILITY": state.errors.dual,
            "DUALITY GAP": state.errors.gap,
        }

    def multipliers(self, state: InteriorState, tools: Tools) -> tuple[Vector, Vector] | None:
        if state.restoration:
            return np.zeros(len(state.point.constraints)), np.zeros(len(state.point.x))
        problem, (factor, rows, units) = _problem(state, tools), state.scaling
        return problem.multipliers(state) * rows / factor, problem.bound_multipliers(state) / units / factor

    def geometry(self, state: InteriorState, tools: Tools) -> list[Shape]:
        """The slope that the barrier and the constraints leave unbalanced."""
        if state.point.gradient is None or state.restoration:
            return []
        downhill = -convergence.stationarity(_problem(state, tools), state) * state.scaling.units
        return [Arrow("slope left", state.point.x, downhill, is_scaled=False)] if downhill.any() else []

    def explain(self, before: InteriorState, after: InteriorState, trials: Trials, tools: Tools) -> list[str]:
        step, weight = after.last_step, after.barrier / after.scaling.objective
        if step.kind is StepKind.RESTORING:
            return ["It left f aside to restore feasibility, for Newton's steps had made no headway."]
        if step.kind is StepKind.NONE:
            return ["No step lowered the barrier function or the infeasibility."]
        share = "the whole Newton step" if step.length == 1 else f"{step.length:.3g} of the Newton step"
        if step.kind is StepKind.CORRECTED:
            share += ", corrected for the constraints' curvature"
        elif step.length < 1:
            share += ", to stay inside" if step.length == step.longest else ", for the filter refused longer ones"
        lines = [f"It took {share}."]
        if step.regularization:
            lines.append(f"The model had no minimum nearby until {step.regularization:.2g} was added to its curvature.")
        if len(after.slacks):
            change = "lowered to" if after.barrier < before.barrier else "kept at"
            gaps = f"from {before.errors.gap:.3g} to {after.errors.gap:.3g}"
            lines.append(f"The barrier weight was {change} {weight:.3g}, and the duality gap went {gaps}.")
        return [" ".join(lines)]


def _problem(state: InteriorState, tools: Tools) -> ScaledProblem:
    return ScaledProblem(tools.use(Lagrangian), tools.bounds, tools.at, state.scaling)


def _start(point: Point, barrier: float, tools: Tools) -> InteriorState:
    units = variable_units(tools.scales(point.x))
    state = first_state(tools.use(Lagrangian), tools.bounds, tools.at, point, units, barrier)
    return convergence.with_errors(_problem(state, tools), state)


def _accuracy(state: InteriorState, tools: Tools) -> float:
    return convergence.accuracy(state, tools.value_of(TOLERANCE), tools.use(Traits).first_value)


def _stepped(problem: ScaledProblem, state: InteriorState, tools: Tools) -> InteriorState:
    last = convergence.last_barrier(state, _accuracy(state, tools))
    if state.short_steps >= _MOST_SHORT_STEPS:
        return _without_a_step(problem, state, last)
    state = convergence.with_next_barrier(problem, state, last)
    system = NewtonSystem(problem, state, problem.hessian(state, 1.0), problem.gradient(state.point))
    direction = system.corrected_direction(state.barrier, problem.residuals(state.point, state.slacks))
    search = direction and filter.FilterSearch(problem, state, system, direction)
    if not search or not (accepted := search.search()):
        return _without_a_step(problem, state, last)
    direction, trial = accepted.direction, accepted.trial
    dual_length = longest_step(state.duals, direction.duals, filter.boundary_fraction(state.barrier))
    after = replace(
        problem.at_point(state, trial.point, trial.slacks),
        duals=centred(state.duals + dual_length * direction.duals, trial.slacks, state.barrier),
        equality_duals=state.equality_duals + accepted.length * direction.equality_duals,
        filter=accepted.filter,
        regularization=system.regularization or state.regularization,
        last_step=StepRecord(accepted.kind, accepted.length, search.longest, system.regularization),
        failures=(state.failures + 1) * (search.is_tiny or accepted.length < _NO_STEP * search.longest),
        short_steps=(state.short_steps + 1) * (accepted.length < _SHORT and not search.is_nearly_feasible),
    )
    after = _with_secant(problem, state, after)
    accuracy = _accuracy(after, tools)
    if convergence.has_converged(problem, after, direction.x, accuracy):
        last_state = finish.with_balanced_bounds(problem, after)
        # Differences may never do better, and the dense verdict finds its own multipliers.
        if not problem.lagrangian.is_sparse or convergence.is_balanced(problem, last_state):
            return replace(finish.on_active_bounds(problem, last_state, accuracy), is_settled=True, failures=0)
    if accepted.length == 1 and _is_running_away(problem, state, after, tools):
        return replace(after, is_settled=True)
    return convergence.lowered(after, last) if search.is_tiny and convergence.can_lower(after, last) else after


def _is_running_away(problem: ScaledProblem, before: InteriorState, after: InteriorState, tools: Tools) -> bool:
    """Whether a whole step, far out, has left the slope as it was. The verdict then looks further ahead."""
    at_start = max(1.0, norm_inf(tools.scales(np.zeros(problem.size))))
    if norm_inf(after.point.x) < _FAR * at_start or after.point.f >= before.point.f:
        return False
    return convergence.with_errors(problem, after).errors.dual > _UNCHANGED * before.errors.dual


def _without_a_step(problem: ScaledProblem, state: InteriorState, last_barrier: float) -> InteriorState:
    state = replace(state, short_steps=0)
    if not convergence.is_feasible(problem, state):
        here = filter.measured(problem, state.point, state.slacks, state.barrier)
        state = replace(state, filter=filter.with_corner(state.filter, here))
        return _restoring(problem, restoration.begun(problem, state, here.infeasibility))
    # What it has learnt may mislead, and the errors of differences or of rounding keep it from the barrier's minimum.
    has_learnt = state.secants is not None and len(state.secants.steps) > 0 and state.failures > 0
    if not convergence.can_lower(state, last_barrier) and state.failures:
        return replace(state, failures=_MOST_FAILURES)
    if has_learnt:
        fresh = secants.no_secants(problem.size, has_objective_hessian=problem.lagrangian.has_objective_hessian)
        state = replace(state, secants=fresh)
    state = convergence.lowered(state, min(last_barrier, state.barrier))
    return with_estimated_multipliers(problem, replace(state, failures=state.failures + 1))


def _restoring(problem: ScaledProblem, state: InteriorState) -> InteriorState:
    after, finding = restoration.restoring_step(problem, state)
    assert after.restoration is not None
    trial = filter.measured(problem, after.point, after.slacks, after.barrier)
    is_restored = trial.infeasibility <= _RESTORED * after.restoration.began_at and filter.passes(after.filter, trial)
    if not is_restored and not convergence.is_feasible(problem, after):
        return replace(after, is_settled=finding is not restoration.Finding.MOVED)
    after = replace(
        after,
        duals=np.minimum(after.barrier / after.slacks, np.maximum(1.0, math.sqrt(after.barrier))),
        filter=after.filter if is_restored else filter.new_filter(after.filter.unit),
        restoration=None,
    )
    return with_estimated_multipliers(problem, after)


def _with_secant(problem: ScaledProblem, before: InteriorState, after: InteriorState) -> InteriorState:
    lagrangian, step = problem.lagrangian, (after.point.x - before.point.x) / problem.scaling.units
    if after.secants is None or not norm(step):
        return after
    multipliers = problem.multipliers(after) * problem.rows_left_to_secants(before)

    def slope(state: InteriorState) -> Vector:
        by_rows = problem.jacobian(state.jacobian).transposed_times(multipliers, problem.size)
        return problem.gradient(state.point) * (not lagrangian.has_objective_hessian) - by_rows

    return replace(after, secants=secants.updated(after.secants, step, slope(after) - slope(before)))
