"""Which folders of a simulator's calls are kept, and telling the user of them."""

from collections.abc import Iterator

from interopt.engine.evaluation.folders import remove_folder
from interopt.engine.evaluation.simulation import saved_outputs
from interopt.engine.run import Run
from interopt.problems.problem import Statement
from interopt.session.displays import Alert, Tone
from interopt.session.job_state import JobState
from interopt.session.reports.runs import ranked


def _folders_of(run: Run, job: JobState) -> list[str]:
    """Those that are left of the run's point, and of its best feasible one."""
    cache, simulation, best = job.resources.cache, run.problem.simulation, run.state.best
    calls = [run.outputs, saved_outputs(simulation, cache, best.x) if simulation and best else None]
    return [call.folder for call in calls if call and call.folder in cache.folders]


def _best_folders(job: JobState) -> dict[Statement, str]:
    """For each problem of the job, the folder of its best call."""
    best: dict[Statement, str] = {}
    for run in ranked([run for run in job.runs if run.outputs]):
        for folder in _folders_of(run, job):
            best.setdefault(run.problem.statement, folder)
    return best


def remove_spare_folders(job: JobState, *, is_final: bool = False) -> None:
    """Leave the best call's folder and the last failure's, and those that an open run may yet end on."""
    folders, workers, run = job.resources.cache.folders, job.resources.workers, job.current
    if not len(folders):
        return
    kept = set(_best_folders(job).values())
    if run and not (run.state.termination or is_final):
        kept.update(_folders_of(run, job))
    elsewhere = [folder for folder in folders.take_all_but(kept, even_unused=is_final) if not remove_folder(folder)]
    if elsewhere and workers:
        workers.remove_folders(elsewhere)


class FolderReports:
    """Names each kept folder once."""

    def __init__(self) -> None:
        self._named: set[str] = set()

    def news(self, job: JobState) -> Iterator[Alert]:
        folders = job.resources.cache.folders
        if not (len(folders) and job.runs):
            return
        best = _best_folders(job).get(job.runs[-1].problem.statement, "")
        for folder, call in ((best, "best call"), (folders.last_failure, "last failure")):
            if folder and folder not in self._named:
                self._named.add(folder)
                yield Alert(f"The files of the {call} are in {folder}", Tone.HINT)
