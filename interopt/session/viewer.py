"""Looking at another run, an earlier iteration or a nudged point. It serves a screen alone, and changes no run."""

import re
from contextlib import suppress

from interopt.engine.evaluation.interrupts import Paused
from interopt.engine.run import Run
from interopt.errors import UserError
from interopt.numerics.arrays import Vector
from interopt.problems.formula.parser import NAME
from interopt.problems.numbers import exact
from interopt.session.context import Context
from interopt.session.displays import NOW, DataPreview, Look, RunList
from interopt.session.job_state import JobState
from interopt.session.reports.families import FEW
from interopt.session.reports.family_views import uses_for
from interopt.session.reports.inspection import inspect_draft, inspect_run, run_entry


class Viewer:
    """The screen sets `wanted` while `is_idle`, and has the session's thread call `refresh`.

    The methods that return script lines only read, so the screen's own thread may call them then.
    """

    def __init__(self, session: Context) -> None:
        self._session = session
        # Whether the session waits between commands, rather than at a question in the middle of one.
        self.is_idle = False
        self.wanted = self._drawn = NOW
        self._table: object = None
        self._experiment: object = None
        self._offered_for: tuple[str, ...] = ()

    @property
    def is_on(self) -> bool:
        """Without a screen, none of this is worked out."""
        return self._session.live_plot.has_screen

    def turn_on(self) -> None:
        self._session.live_plot.has_screen = True

    @property
    def _job(self) -> JobState:
        return self._session.job

    def before_command(self, *, only_looks: bool) -> None:
        """A command acts on the current run as it is now, so any that may change it ends the looking."""
        self.is_idle = False
        if not only_looks:
            self.wanted = NOW

    def before_prompt(self) -> None:
        """Bring up what the last command calls for: new data, or the best run of a MULTISTART."""
        job, self.is_idle = self._job, True
        if not self.is_on:
            return
        if job.draft.table is not self._table:
            self._table = job.draft.table
            self._session.show(DataPreview(job.draft.table, opens=not (job.problem and job.problem.fit)))
        if (experiment := job.experiment) is not self._experiment:
            self._experiment = experiment
            if experiment and experiment.command == "MULTISTART" and experiment.best != len(job.runs):
                self.wanted = Look(experiment.best)

    def show(self, *, is_running: bool = False) -> Run | None:
        """Show the variables at the wanted point. Returns the run as it is there, if its x is known."""
        job, look = self._job, self.wanted
        if not self.is_on:
            return None
        run = self._run_of(look)
        inspection, view = (
            inspect_run(job, run, look, is_running=is_running) if run else (inspect_draft(job, look), None)
        )
        is_drawn = run is not None and self._session.live_plot.can_draw(run.stated_problem)
        self._session.show(inspection._replace(has_sweep=job.swept_runs[1] > 0, has_open_picture=is_drawn))
        if is_running and run and inspection.families and run.problem.names != self._offered_for:
            self._offer_families(run)
        return view

    def _offer_families(self, run: Run) -> None:
        """An indexed model is watched best by its shape. That is opened once, so that Esc is the last word."""
        self._offered_for = run.problem.names
        if uses_for(self._job.draft) and not self._session.port.shows_picture:
            from interopt.session.drawings.families import offer_families

            offer_families(self._session)

    def refresh(self) -> None:
        """Redraw if another point is wanted, so that requests that have piled up are served once."""
        if self.wanted != self._drawn:
            self.redraw()

    def redraw(self) -> None:
        """Show the wanted point, in the open picture too."""
        self._drawn = self.wanted
        # A pause is meant for the line that was entered behind this request, which meets it too.
        with suppress(Paused):
            if view := self.show():
                self._session.live_plot.look_at(self._job, view)

    def moment(self) -> tuple[Run, int] | None:
        """The wanted run and iteration; None for the latest of the current run."""
        look, run = self.wanted, self._run_of(self.wanted)
        if run is None or (run is self._job.current and look.iteration is None):
            return None
        return run, run.state.iteration if look.iteration is None else look.iteration

    def is_current(self, number: int) -> bool:
        return number == len(self._job.runs) and self._job.current is not None

    def list_runs(self) -> None:
        runs = self._job.runs
        self._session.show(RunList([run_entry(self._job, run) for run in runs]))

    def lines_to_go_on(self) -> list[str]:
        """The script that makes the wanted point the current one: by UNDO if that reaches it, else in a new run."""
        job, look = self._job, self.wanted
        run, x = self._run_of(look), self._wanted_x()
        if run and run is job.current and look.iteration is not None and not look.moves:
            back = run.state.iteration - look.iteration
            if run.moment(look.iteration).state is not None:
                return [f"UNDO {back}"]
        moved = {job.draft.names[index]: value for index, value in look.moves}
        is_from_here = run is not None and run is job.current and look.iteration is None
        if is_from_here and all(re.fullmatch(NAME, name) for name in moved):
            line = f"NEW RUN CONTINUE {_assignments(moved)}"
        elif run and not moved and len(x) > FEW:
            line = f"NEW RUN FROM {job.runs.index(run) + 1}" + f" AT {look.iteration}" * (look.iteration is not None)
        else:
            line = f"NEW RUN {', '.join(map(exact, x))}"
        # A new run puts the held variables back where they are held.
        fixed = job.settings.fixed
        held = {name: value for name, value in moved.items() if name in fixed}
        swept = run.swept if run and run is not job.current else {}
        constants = [f"LET {name} = {exact(value)}" for name, value in swept.items() if name not in job.draft.names]
        held = {name: value for name, value in swept.items() if name in job.draft.names} | held
        return [*constants, line, *[f"FIX {_assignments(held)}"] * bool(held)]

    def lines_to_switch_hold(self, index: int) -> list[str]:
        """The script that releases a held variable, or else holds it at the value shown. Nudges are accepted first."""
        value = self._wanted_x()[index]
        name, lines = self._job.draft.names[index], self.lines_to_go_on() if self.wanted.moves else []
        if name in self._job.settings.fixed:
            return [*lines, f"RELEASE {name}"]
        return [*lines, f"FIX {name}" if self.wanted == NOW or lines else f"FIX {name}={exact(value)}"]

    def _run_of(self, look: Look) -> Run | None:
        return self._job.runs[look.run - 1] if 0 < look.run <= len(self._job.runs) else self._job.current

    def _wanted_x(self) -> Vector:
        job, look = self._job, self.wanted
        run = self._run_of(look)
        if run is None:
            return look.moved(job.draft.problem.bounds.clip(job.draft.start))
        if run.problem.names != job.draft.names:
            raise UserError("That run has other variables than the problem has now.")
        x = run.moment(run.state.iteration if look.iteration is None else look.iteration).x
        if x is None:
            raise UserError("With so many variables, x is kept for the start and the latest iterations only.")
        return look.moved(x)


def _assignments(values: dict[str, float]) -> str:
    return ", ".join(f"{name}={exact(value)}" for name, value in values.items())
