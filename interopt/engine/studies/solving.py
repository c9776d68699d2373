"""Taking a run to its end without a person at hand."""

from contextlib import suppress
from dataclasses import replace

from interopt.engine.run import Run, Watcher
from interopt.engine.studies import sumt
from interopt.errors import FunctionError
from interopt.methods.scipy_methods import SciPyMethod
from interopt.methods.verdict import Outcome


def iteration_budget(size: int, method_name: str = "") -> int:
    """Generous, but finite: some of the old methods converge for ever. GLOBAL plans its own end, and has no limit."""
    return 0 if method_name == "GLOBAL" else max(20_000, 200 * size)


def choose_first_weight(run: Run) -> None:
    if run.penalty.uses_weight:
        # A function that fails here will fail in the run too, which reports it.
        with suppress(FunctionError):
            run.change(replace(run.settings, penalty_weight=sumt.first_weight(run)))


def run_to_the_end(run: Run, watcher: Watcher | None = None, minima: list[sumt.PenalizedMinimum] | None = None) -> None:
    """A method that runs on a weighted penalty follows its minima to ever smaller R, as SUMT does but in one run.

    It adds them to `minima`, which a caller keeps in order to go on after a pause.
    """
    if isinstance(run.settings.method, SciPyMethod):
        from interopt.engine.studies.scipy_run import run_scipy

        run_scipy(run, run.settings.method, watcher)
        return
    run.advance(watcher=watcher)
    lower_the_weight(run, watcher, [] if minima is None else minima)


def lower_the_weight(run: Run, watcher: Watcher | None, minima: list[sumt.PenalizedMinimum]) -> None:
    """Go on with ever smaller R from a run that has ended, for as long as that helps."""
    if not run.is_penalized:
        return
    while run.penalty.uses_weight and run.termination.verdict.outcome != Outcome.LIMIT and not sumt.is_finished(run):
        minima.append(sumt.minimum_of(run))
        run.change(replace(run.settings, penalty_weight=sumt.next_weight(run.weight, sumt.DEFAULT_FACTOR)))
        sumt.move_to_next_minimum(run, minima)
        run.advance(watcher=watcher)
