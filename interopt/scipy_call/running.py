"""Carrying out a call: the run, its callback, and its result."""

import inspect
from collections.abc import Callable
from typing import Any

from interopt.engine.log import Remark
from interopt.engine.run import Run, Watcher
from interopt.engine.studies.solving import choose_first_weight, run_to_the_end
from interopt.methods.advice import Note, NoteKind
from interopt.python_wording import IN_PYTHON, message_of
from interopt.result import Fields, Result, result_of
from interopt.scipy_call.settings import MethodChoice
from interopt.scipy_call.warning import warn
from interopt.store.wording import Wording


def progress_of(run: Run) -> Fields:
    state = run.state
    return Fields(x=state.point.x.copy(), fun=state.point.objective, nit=state.iteration, nfev=state.counts.values)


class Callback:
    """Calls the user's function after an iteration, in the form that its signature asks for."""

    def __init__(self, function: Callable[..., Any], run: Run, method: MethodChoice) -> None:
        self._function, self._run = function, run
        self._wants_result = self._wants_both = False
        self._reported = 0
        try:
            signature = inspect.signature(function)
            self._wants_result = list(signature.parameters) == ["intermediate_result"]
            self._wants_both = method.theirs == "trust-constr" and bool(signature.bind(None, None))
        except (TypeError, ValueError):
            # It has no signature, or takes no second argument.
            pass

    def __call__(self, notes: list[Note], describe: Callable[[Run], Any] = progress_of) -> None:
        run = self._run
        if run.state.iteration == self._reported:
            return
        self._reported = run.state.iteration
        if self._wants_result:
            self._function(intermediate_result=describe(run))
        elif not self._wants_both:
            self._function(run.state.point.x.copy())
        elif self._function(run.state.point.x.copy(), describe(run)):
            raise StopIteration


def solve(run: Run, method: MethodChoice, watcher: Watcher | None) -> None:
    """A callback's `StopIteration` passes through."""
    if method.chooses_weight:
        choose_first_weight(run)
    run_to_the_end(run, watcher)


def closed(run: Run, method: MethodChoice, wording: Wording = IN_PYTHON, *, prefers_best: bool = False) -> Result:
    """The result of a run that will go no further. What its method warned of becomes Python's warnings."""
    run.is_closed = True
    for entry in run.log:
        if isinstance(entry, Remark) and entry.note.kind is NoteKind.WARNING:
            warn(entry.note.text, RuntimeWarning)
    result = result_of(run, wording=wording, prefers_best=prefers_best)
    result["message"] = f"{message_of(run, wording)} {method.remark}".strip()
    return result


def show(result: Result) -> None:
    """For the option `disp`."""
    print(
        f"{result.outcome}: {result.message}\nf = {result.fun:.12g}, {result.nit} iterations, {result.nfev} evaluations"
    )
