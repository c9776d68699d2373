"""A run under the conventions of one of SciPy's methods."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from interopt.engine.run import Run, Watcher
from interopt.errors import FunctionError
from interopt.methods.advice import REMEDIES_BY_AUTO, Note, Remedy
from interopt.methods.base import State
from interopt.methods.verdict import Outcome
from interopt.optimize.minimization import ending
from interopt.optimize.minimization.conventions import Convention
from interopt.optimize.minimization.fields import method_fields, trust_constr_fields
from interopt.optimize.minimization.functions import Functions
from interopt.optimize.minimization.options import Options
from interopt.python_wording import IN_PYTHON
from interopt.scipy_call.raising import BadValue
from interopt.scipy_call.running import Callback, closed, progress_of, solve
from interopt.scipy_call.scipy_result import SciPyResult
from interopt.scipy_call.settings import MethodChoice
from interopt.session.dialogue.conditions import CHOOSING_AUTO


class Call:
    def __init__(
        self,
        run: Run,
        choice: MethodChoice,
        convention: Convention,
        options: Options,
        functions: Functions,
        callback: Callable[..., Any] | None,
    ) -> None:
        self._run, self._choice, self._convention, self._options = run, choice, convention, options
        self._functions, self._iterates = functions, [run.start.x.copy()]
        self._callback = None if callback is None else Callback(callback, run, choice)
        # The last state of the method that was asked for, once AUTO has taken over.
        self._first_state: State | None = None

    def result(self) -> SciPyResult:
        try:
            self._end()
        except FunctionError as error:
            raise BadValue(str(error)) from None
        run, options = self._run, self._options
        found = ending.ending_of(run, self._convention, options)
        wording = {
            **IN_PYTHON,
            Remedy.RAISE_BUDGET: f"To go on, raise the option {options.budget_name}.",
            **({} if options.target is None else {Remedy.LIFT_TARGET: "To go on, leave out the option f_target."}),
        }
        result = SciPyResult(closed(run, self._choice, wording), status=found.status, success=found.success)
        for name in ("jac", "hess_inv", "multipliers"):
            result.pop(name, None)
        result.update(method_fields(run, self._convention, self._functions, self._first_state))
        result.update(fun=np.float64(result.fun), message=f"{found.reason} {result.message}".strip())
        result.update(self._counts())
        if options.returns_all:
            result["allvecs"] = [*self._iterates[: run.state.iteration], result.x.copy()]
        return result

    def _end(self) -> None:
        run, convention, options = self._run, self._convention, self._options
        watcher = self._watch if self._callback or options.returns_all else None
        try:
            if options.allows_no_iteration:
                ending.end_at_start(run)
            else:
                self._solve(watcher)
            if (verdict := run.termination.verdict).outcome == Outcome.ERROR:
                raise BadValue(verdict.reason)
            ending.complete(run, convention, options, watcher)
        except StopIteration:
            run.state = run.state._replace(termination=None)
            ending.complete(run, convention, options, None)

    def _solve(self, watcher: Watcher | None) -> None:
        """SciPy's name asks for an answer and not for a study of our method, so AUTO takes over where that can help."""
        run, choice = self._run, self._choice
        solve(run, choice, watcher)
        advice = run.termination.verdict.advice
        if choice.theirs and choice.name != "AUTO" and advice and advice.remedy in REMEDIES_BY_AUTO:
            remark = f"It took over from {choice.name}, which ran for SciPy's {choice.theirs} and stopped short."
            self._choice, self._first_state = choice._replace(remark=remark), run.current_method_state
            run.change(replace(run.settings, **CHOOSING_AUTO))
            solve(run, choice, watcher)

    def _watch(self, notes: list[Note]) -> None:
        state = self._run.state
        if self._options.returns_all and state.iteration >= len(self._iterates):
            self._iterates.append(state.point.x.copy())
        if self._callback:
            self._callback(notes, self._progress)

    def _progress(self, run: Run) -> SciPyResult:
        progress = SciPyResult(progress_of(run), **self._counts())
        if self._convention.has_field("optimality"):
            progress.update(trust_constr_fields(run, self._functions))
        return progress

    def _counts(self) -> dict[str, int]:
        """The run's own, with the calls at the starts that had no value."""
        counts, functions = self._run.state.counts, self._functions
        return {"nfev": counts.values + functions.lost_calls, "njev": counts.gradients, "nhev": functions.hessian_calls}
