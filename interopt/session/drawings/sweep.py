"""The picture of the latest sweep. It is made from the runs alone, so it costs no call and outlasts a resume."""

from functools import partial
from string import ascii_uppercase

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.sweep import answer_of, changes, value_of
from interopt.errors import UserError
from interopt.problems.formula.parser import Formula
from interopt.problems.problem import Problem
from interopt.session.context import Context
from interopt.session.displays import Tone
from interopt.session.job_state import JobState
from interopt.session.pictures import NO_SWEEP, SweepCurve, SweepMark, SweepPlot
from interopt.session.reports import sweep as reports
from interopt.session.reports.families import large_families

# Of more variables than these, a few would say little. WATCH picks those that matter.
_MOST_VARIABLES = 8


def ended_runs(job: JobState) -> dict[int, Run]:
    """Those of the latest sweep, by their numbers."""
    first, last = job.swept_runs
    return {number: run for number, run in enumerate(job.runs[first:last], first + 1) if run.state.termination}


def _variables(problem: Problem) -> list[str]:
    """The free ones, if they are few; or else those of them outside the families, if these are."""
    is_shown = problem.bounds.lower != problem.bounds.upper
    for family in large_families(problem) if is_shown.sum() > _MOST_VARIABLES else ():
        is_shown[family.places] = False
    return [problem.names[index] for index in np.flatnonzero(is_shown)] if is_shown.sum() <= _MOST_VARIABLES else []


def _quantities(job: JobState, run: Run, variables: list[str]) -> dict[str, float]:
    """What a sweep shows of one answer, by name."""
    x, row, names = run.state.point.x, run.row, run.problem.names
    found = {name: float(x[names.index(name)]) for name in variables if name in names}
    found |= {watch.text: watch.at(x, row) for watch in job.watches_of(run)}
    return found | dict(list(run.outputs.values.items())[:_MOST_VARIABLES] if run.outputs else ())


def sweep_picture(job: JobState, in_view: Run | None = None) -> SweepPlot:
    numbered = ended_runs(job)
    if not job.swept_runs[1]:
        # A pause has taken the sweep back, since it came before its first iteration.
        return NO_SWEEP
    runs, latest = list(numbered.values()), job.runs[job.swept_runs[1] - 1]
    [name], problem = latest.swept, latest.problem
    variables = _variables(problem)
    found = [_quantities(job, run, variables) if answer_of(run) else {} for run in runs]
    curves = [SweepCurve("f", np.array([run.row.f if answer_of(run) else np.nan for run in runs]))]
    for each in dict.fromkeys(quantity for answer in found for quantity in answer if quantity != name):
        curves.append(SweepCurve(each, np.array([answer.get(each, np.nan) for answer in found])))
    marks = [
        SweepMark(_letter(count), runs.index(change.before), runs.index(change.after), reports.change_text(change))
        for count, change in enumerate(changes(runs))
    ]
    limited = (each.text for each in job.draft.relations if any(_is_name(side, name) for side in each.sides))
    return SweepPlot(
        name,
        np.array([value_of(run) for run in runs]),
        list(numbered),
        [reports.outcome_of(run) for run in runs],
        curves,
        marks,
        next((text for text in limited if text in problem.statement.relations and name not in problem.names), ""),
        # A view of a run at an earlier iteration is a copy of it.
        next((place for place, run in enumerate(runs) if in_view and run.history is in_view.history), None),
    )


def _is_name(formula: Formula, name: str) -> bool:
    return len(formula.code) == 1 and name in formula.free_names


def _letter(count: int) -> str:
    """A to Z, and round again."""
    return ascii_uppercase[count % len(ascii_uppercase)]


def _suits(objective: str, problem: Problem) -> bool:
    return problem.statement.objective == objective


def follow_sweep(session: Context) -> None:
    """On a screen, let the picture grow as the runs end, unless one that can follow them is open."""
    job = session.job
    suits = partial(_suits, job.draft.problem.statement.objective)
    session.live_plot.offer(job, partial(sweep_picture, job), suits)


def show_sweep(session: Context) -> None:
    job = session.job
    runs = list(ended_runs(job).values())
    if not runs:
        raise UserError("There is no sweep to plot yet. Make one, as in SWEEP c = 1:10.")
    picture = sweep_picture(job, job.current)
    session.show(reports.table(picture, runs))
    suits = partial(_suits, runs[0].problem.statement.objective)
    session.live_plot.open(job, picture, partial(sweep_picture, job), suits)
    for display in reports.remarks(picture, runs):
        session.show(display)
    if runs[0].problem.size > _MOST_VARIABLES and not job.watches:
        session.say("To follow a variable or a formula too, WATCH it, and then PLOT SWEEP.", Tone.HINT)
