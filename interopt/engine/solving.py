"""Taking a run to its end without a person at hand."""

from dataclasses import replace

from interopt.engine.run import Run, Watcher
from interopt.methods.finding import Outcome

_WEIGHT_FACTOR = 0.1
_LEAST_WEIGHT = 1e-24


def iteration_budget(size: int) -> int:
    """Generous, but finite: some of the old methods converge for ever."""
    return max(20_000, 200 * size)


def run_to_the_end(run: Run, watcher: Watcher | None = None) -> None:
    """A method that runs on a penalty goes on with ever smaller R, until the verdict is content."""
    run.advance(watcher=watcher)
    while run.is_penalized and run.ending.finding.outcome == Outcome.STALLED and run.ending.finding.trouble is None:
        weight = run.settings.penalty_weight * _WEIGHT_FACTOR
        if weight < _LEAST_WEIGHT:
            break
        run.change(replace(run.settings, penalty_weight=weight))
        run.advance(watcher=watcher)
