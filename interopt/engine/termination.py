"""What happens once a stopping rule holds: the verdict, and the method's chance to go on from what it found."""

from contextvars import ContextVar
from dataclasses import replace
from functools import partial

import numpy as np

from interopt.engine import divergence, stops
from interopt.engine.derivatives.lagrangian import is_large
from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.history import History
from interopt.engine.run_state import RunState
from interopt.engine.stops import Stop, StopCode, Termination
from interopt.engine.tools.toolbox import Toolbox
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.dispatch import verdict_on
from interopt.methods.advice import REMEDIES_BY_AUTO, Advice, Remedy
from interopt.methods.base import State
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import Vector

# At a limit, f has all but stopped changing if the last gain is below these shares of |f| or of the total decrease.
_SETTLED_SHARE_OF_F, _SETTLED_SHARE_OF_DECREASE = 1e-9, 1e-14
# The iterations that show a variable's natural scale at the start of a run.
_EARLY_ITERATIONS = 10
# A start that those early iterations outgrew by this factor was tiny by accident, and is no measure of its variable.
_OUTGROWN = 1e6
# Whether f is being called for a verdict, and so at points that no method has chosen.
is_probing: ContextVar[bool] = ContextVar("is_probing", default=False)


def own_multipliers(state: RunState, tools: Toolbox) -> tuple[Vector, Vector] | None:
    """The method's estimates, with a bound's for every variable, fixed or not."""
    if state.method_state is None or state.setup != tools.objective.setup:
        return None
    method, memory = tools.settings.method.acting(state.method_state)
    found = method.multipliers(memory, tools)
    return found and (found[0], tools.objective.free_variables.full_move(found[1]))


def is_large_with_kinks(evaluator: Evaluator) -> bool:
    """Whether a formula too large for the methods that follow kinks has abs, max or the like."""
    return evaluator.problem.sparse is not None and is_large(evaluator) and not evaluator.problem.is_smooth_formula


class Terminator:
    def __init__(self, tools: Toolbox, history: History) -> None:
        self.tools, self.history = tools, history
        self._objective, self._evaluator = tools.objective, tools.objective.evaluator
        self._settings, self._method = tools.settings, tools.settings.method

    def ended(self, state: RunState, stop: Stop, *, has_stepped: bool = False) -> RunState:
        """The state with its termination; or without one, if the verdict has shown the method a way on."""
        if stop.is_limit:
            return state._replace(termination=Termination(stop, self._at_limit(state, stop)))
        if stop is stops.TARGET_REACHED:
            return state._replace(termination=Termination(stop, self._at_target(state)))
        objective, method, memory = self._objective, self._method, state.method_state
        may_resume = has_stepped and stop.code is None and method.has_own_test and not objective.penalty.is_penalized
        judge = partial(self._judged, state, may_polish=may_resume)
        try:
            acting = method.acting(memory) if memory is not None and has_stepped else None
            verdict = acting[0].verdict(acting[1], judge, self.tools) if acting else judge()
        except BudgetSpent as cause:
            cause.is_in_verdict = True
            raise
        if memory is not None and may_resume:
            if verdict.polished:
                point = objective.penalty.apply(verdict.polished)
                memory = replace(memory, point=objective.free_variables.for_method(point))
                state = state._replace(point=point, method_state=memory)
            factor = None if objective.free_variables.has_fixed else verdict.inverse_hessian_factor
            lower = verdict.lower and objective.for_method(verdict.lower)
            if onward := method.resume(
                memory, replace(verdict, lower=lower, inverse_hessian_factor=factor), self.tools
            ):
                return self._resumed(state, onward, verdict)
        if method.last_advice and verdict.advice and verdict.advice.remedy in REMEDIES_BY_AUTO:
            verdict = replace(verdict, advice=method.last_advice)
        if verdict.advice and verdict.advice.remedy is Remedy.INSPECT and is_large_with_kinks(self._evaluator):
            verdict = replace(verdict, advice=Advice(Remedy.RESTATE_KINKS))
        return state._replace(termination=Termination(stop, verdict))

    def without_interior(self, state: RunState) -> RunState:
        """The end of a run whose barrier admits no point that could be found."""
        verdict = verdict_on(self.candidate(state))
        if verdict.outcome != Outcome.INFEASIBLE:
            reason = "The barrier needs a point strictly inside the inequalities, and none was found."
            verdict = Verdict(Outcome.STALLED, reason, Advice(Remedy.AVOID_BARRIER))
        return state._replace(termination=Termination(Stop(None, "The method cannot start."), verdict))

    def candidate(self, state: RunState, *, may_polish: bool = False) -> Candidate:
        """The point to be judged, with what the run has learnt about it."""
        objective, history, memory, start = self._objective, self.history, state.method_state, self._objective.origin.x
        early = history.first_x(_EARLY_ITERATIONS)
        is_current = objective.is_plain and state.setup == objective.setup
        return Candidate(
            self._evaluator,
            objective.for_verdict(state.point),
            objective.origin,
            objective.has_exact_gradient,
            start=np.where(np.abs(early).max(axis=0) > _OUTGROWN * np.abs(start), 0.0, start),
            may_polish=may_polish,
            inverse_hessian_factor=self._method.inverse_hessian_factor(memory) if memory and is_current else None,
            recent=state.recent,
            history=history,
            multipliers=own_multipliers(state, self.tools),
        )

    def _resumed(self, state: RunState, memory: State, verdict: Verdict) -> RunState:
        objective, differencing = self._objective, self._objective.differencing
        misled = verdict.stall_cause in (StallCause.NOISE, StallCause.WRONG_GRADIENT)
        objective.differencing = differencing._replace(
            central=differencing.central or verdict.stall_cause is StallCause.NOISE,
            noise=verdict.noise,
            distrusts_gradient=differencing.distrusts_gradient or misled,
        )
        point = objective.free_variables.from_method(memory.point)
        resumed = state._replace(point=point.without_derivatives() if misled else point, method_state=memory)
        stop = stops.limit_reached(state.iteration, self._evaluator.charged.values, self._settings)
        return self.ended(resumed, stop) if stop else resumed

    def _judged(self, state: RunState, *, may_polish: bool = False) -> Verdict:
        token = is_probing.set(True)
        try:
            return self._probed(state, may_polish)
        finally:
            is_probing.reset(token)

    def _probed(self, state: RunState, may_polish: bool) -> Verdict:
        point, origin, weight = state.point, self._objective.origin, self._objective.penalty.weight
        is_far = divergence.is_far(point, origin)
        if is_far and (verdict := divergence.judge_divergence(self._evaluator, point, origin)):
            return verdict
        verdict = verdict_on(self.candidate(state, may_polish=may_polish))
        if verdict.outcome == Outcome.STALLED and weight and not verdict.stall_cause:
            return replace(verdict, advice=Advice(Remedy.REDUCE_WEIGHT, (weight,)))
        if verdict.outcome == Outcome.STALLED and is_far and divergence.has_fallen_far(point, origin):
            return divergence.unbounded(self._evaluator, point, certain=False)
        return verdict

    def _at_target(self, state: RunState) -> Verdict:
        if (verdict := self._judged(state)).outcome == Outcome.MINIMUM:
            return verdict
        reason = f"f reached the TARGET of {self._settings.target:g} before a minimum was shown."
        return Verdict(Outcome.LIMIT, reason, Advice(Remedy.LIFT_TARGET))

    def _at_limit(self, state: RunState, stop: Stop) -> Verdict:
        """Probes are spent only if f has all but stopped changing, and never beyond a limit on evaluations."""
        name, remedy = "MXFE", Remedy.LIFT_EVALUATION_LIMIT
        if stop.code == StopCode.ITERATION_LIMIT:
            name, remedy, value = "MXITER", Remedy.LIFT_ITERATION_LIMIT, state.point.objective
            gain = abs(self.history[max(state.iteration - 1, 0)].f * self._evaluator.problem.sign - value)
            total_decrease = abs(self._objective.origin.objective - value)
            has_settled = gain <= max(_SETTLED_SHARE_OF_F * abs(value), _SETTLED_SHARE_OF_DECREASE * total_decrease)
            may_probe = has_settled and state.iteration > 0 and not self._settings.max_evaluations
            if may_probe and (verdict := self._judged(state)).outcome == Outcome.MINIMUM:
                return verdict
        return Verdict(Outcome.LIMIT, f"The limit {name} ended the run before a minimum was shown.", Advice(remedy))
