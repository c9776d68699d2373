"""Ending a run that no stopping rule would ever end: one that diverges, or creeps along a wrong gradient."""

from collections.abc import Callable

from interopt.engine import divergence, stops
from interopt.engine.run_state import RunState
from interopt.engine.stops import Termination
from interopt.engine.termination import Terminator
from interopt.methods.verdict import Outcome, Verdict

# Iterations between looks for a pole. A look costs a few calls.
_POLE_CHECK_PERIOD = 64
# A run that has drifted outward for so many iterations counts as unbounded, even if AUTO cannot tell.
_LONGEST_DRIFT = 8192
# A user's gradient is checked at this iteration and at each doubling, which costs a small share of the run.
_FIRST_GRADIENT_CHECK = 128


class LongRunMonitor:
    """`trial_run` says how AUTO would end from a state."""

    def __init__(self, terminator: Terminator, trial_run: Callable[[RunState], Termination | None]) -> None:
        self._terminator, self._trial_run = terminator, trial_run
        self._objective, self._method = terminator.tools.objective, terminator.tools.settings.method

    def ended(self, state: RunState) -> RunState | None:
        """The state with its termination, if the run should end here."""
        if not state.iteration % _POLE_CHECK_PERIOD and (verdict := self._judge_pole(state)):
            return state._replace(termination=Termination(stops.NEARING_POLE, verdict))
        if verdict := self._judge_divergence(state):
            return state._replace(termination=Termination(stops.DIVERGED, verdict))
        if state.iteration >= _FIRST_GRADIENT_CHECK and (verdict := self._judge_gradient(state)):
            # What the method has learnt from that gradient is of no use either.
            termination = Termination(stops.WRONG_GRADIENT, verdict)
            return state._replace(termination=termination, method_state=None, restart_reason="the gradient was wrong")
        return None

    def _judge_pole(self, state: RunState) -> Verdict | None:
        if not divergence.may_be_near_pole(state.point, self._objective.origin):
            return None
        from interopt.engine.verdict.judge import judge_pole

        return judge_pole(self._terminator.candidate(state))

    def _judge_divergence(self, state: RunState) -> Verdict | None:
        point, origin, evaluator = state.point, self._objective.origin, self._objective.evaluator
        if divergence.is_very_far(point, origin):
            return divergence.judge_divergence(evaluator, point, origin)
        if not divergence.is_drifting(self._terminator.history, state.iteration):
            return None
        # A slow method in a long valley drifts just as on an unbounded function. A fast one can tell which.
        if not self._method.has_own_test and (trial := self._trial_run(state)):
            return divergence.unbounded(evaluator, point) if trial.verdict.outcome == Outcome.UNBOUNDED else None
        return divergence.unbounded(evaluator, point, certain=False) if state.iteration >= _LONGEST_DRIFT else None

    def _judge_gradient(self, state: RunState) -> Verdict | None:
        """A method with a test of its own soon asks for the verdict, and needs no such check."""
        method, is_power_of_two = self._method, state.iteration.bit_count() == 1
        if not is_power_of_two or method.has_own_test or not method.uses_gradient:
            return None
        if self._objective.evaluator.problem.from_formula or not self._objective.has_exact_gradient:
            return None
        from interopt.engine.verdict.judge import judge_gradient

        return judge_gradient(self._terminator.candidate(state))
