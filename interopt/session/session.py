"""The session: reads commands until the job ends."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from interopt.engine.evaluation.interrupts import Dropped, Interrupts, Paused
from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.errors import UserError, shorten
from interopt.methods.advice import Note, NoteKind
from interopt.methods.verdict import Outcome
from interopt.problems import catalogue
from interopt.problems.draft import Draft
from interopt.problems.formula.parser import Formula
from interopt.problems.numbers import exact
from interopt.session.autosave import Autosaver
from interopt.session.commands.inspecting.debugging import check_breakpoints
from interopt.session.commands.problem import load_problem
from interopt.session.commands.starting import announce, ask_opening_questions
from interopt.session.dialogue.dialogue import WHAT_NOW, Dialogue
from interopt.session.dialogue.journal import Journal, LineKind
from interopt.session.dialogue.port import Asks, EndJob, Port, Prompt
from interopt.session.dialogue.script import InputLine
from interopt.session.dialogue.syntax import COMMANDS, Group
from interopt.session.displays import Display, Message, Status, Tone
from interopt.session.exporting import Drawable
from interopt.session.job_state import JobState
from interopt.session.live_plot import LivePlot
from interopt.session.measuring import FailureReports, measure
from interopt.session.reports.budget import spent_and_left
from interopt.session.reports.folders import FolderReports, remove_spare_folders
from interopt.session.viewer import Viewer
from interopt.store.text import short_conditions
from interopt.store.wording import note_text

# An eye follows no more figures than this, and each frame takes its time from the run.
_PROGRESS_SECONDS = 0.25


class Override(NamedTuple):
    """A flag of the command line, and the problem command that it stands for."""

    flag: str
    command: str
    argument: str


class Session:
    """Reads lines and runs their commands, for which it is the `Context`.

    `is_strict` makes the first refused line of a script raise `ScriptRefused`.
    """

    def __init__(self, port: Port, *, is_strict: bool = False, interrupts: Interrupts | None = None) -> None:
        self.port = port
        self.interrupts = interrupts or Interrupts()
        self.dialogue = Dialogue(port, COMMANDS, is_strict, self.save_job)
        self._failures = FailureReports(self)
        self._folders = FolderReports()
        resources = Resources(self.interrupts, warn=self._failures.tell, keeps_undo=True)
        resources.measure, resources.measured = partial(measure, self), lambda: self.job.measured
        self.job: JobState = JobState(resources)
        self.autosaver: Autosaver | None = None
        self.live_plot = LivePlot(port)
        self.viewer = Viewer(self)
        self.journal = Journal()
        self.failed_checks: list[str] = []
        # The opening questions stay open while the problem is being typed.
        self.is_opening = True
        self.after_iteration: Callable[[Run], object] = lambda run: None
        self._next_progress = 0.0
        self._task = ""
        self._overrides: list[Override] = []
        # The state of a fit when the user was last asked.
        self._fit_state: object = None

    def open(self, problem: str | None, overrides: Sequence[Override] = (), *, as_script: bool = False) -> None:
        """Load PROBLEM, or queue it if it is a script.

        `overrides` wait for the script to state its problem, and come before anything else that it does.
        """
        self._overrides = list(overrides)
        if problem is not None and as_script and problem not in catalogue.names():
            self.dialogue.play(Path(problem))
        elif problem is not None:
            load_problem(self, problem, Path())
            if not self.dialogue.has_scripted_line():
                self._apply_overrides()

    def adopt(self, draft: Draft, settings: Settings) -> None:
        """Take a problem from the Python API. A saved script cannot hold it, so it says what is missing."""
        self.job.edit(draft)
        self.job.settings = settings
        problem = draft.problem
        for line in (
            problem.statement if isinstance(draft.objective, Formula) else ["LOAD the_file_with_your_function.py"]
        ):
            self.journal.add(line)
        self.journal.add(f"START {', '.join(map(exact, draft.start))}", kind=LineKind.VALUES)
        if settings.budget:
            self.journal.add(f"BUDGET {settings.budget}")
        self.journal.add(f"CONDITION {short_conditions(settings, replace(problem, constraints=(), given_bounds=None))}")

    def keep_job(self, path: Path | None) -> None:
        """Save the job from now on: in that file, or else in one of the user's folder."""
        writer = None
        if path:
            from interopt.store.jobs.database import refuse_if_taken
            from interopt.store.jobs.writer import JobWriter

            refuse_if_taken(path)
            writer = JobWriter(path.absolute())
        self.autosaver = Autosaver(self.job, self.journal, self.port, writer)

    def save_job(self, *, even_before_a_run: bool = False) -> None:
        if self.autosaver:
            self.autosaver.save(even_before_a_run=even_before_a_run)

    def close(self) -> None:
        self.interrupts.requested = True
        self._tidy_folders(is_final=True)
        if workers := self.job.resources.workers:
            workers.close()
        if self.autosaver:
            self.autosaver.close()
        self.interrupts.requested = False

    def converse(self) -> None:
        try:
            while True:
                self._turn()
        except EndJob:
            return

    def execute(self, text: str) -> None:
        """Run one command."""
        command, arguments = COMMANDS.find(text)
        self.viewer.before_command(only_looks=command.group is Group.LOOKING or command.name in ("EXPORT", "WHY"))
        if command.group is not Group.PROBLEM and not command.ends_job and self.job.draft.objective:
            self._apply_overrides()
            self.is_opening = False
        command.run(self, arguments)
        self._tidy_folders()

    def _tidy_folders(self, *, is_final: bool = False) -> None:
        remove_spare_folders(self.job, is_final=is_final)
        if is_final or (self.job.current and self.job.current.state.termination):
            for alert in self._folders.news(self.job):
                self.show(alert)

    def run(self) -> Run:
        """The current run. If one is due it begins here, and the user is told where."""
        if self.job.current is None:
            announce(self, self.job.run())
        return self.job.run()

    def moment_in_view(self) -> tuple[Run, int] | None:
        return self.viewer.moment()

    def show(self, display: Display) -> None:
        if isinstance(display, Drawable):
            self.live_plot.shown.add(display, self.job.draft)
        self.port.show(display)

    def say(self, text: str, tone: Tone = Tone.PLAIN) -> None:
        self.port.show(Message(text, tone))

    def after_commit(self, notes: list[Note]) -> None:
        """Record and show a finished iteration."""
        self.journal.commit()
        if self.autosaver:
            self.autosaver.after_iteration()
        remove_spare_folders(self.job)
        for note in notes:
            self.say(note_text(note), Tone.WARNING if note.kind is NoteKind.WARNING else Tone.HINT)
        self.show_progress()
        try:
            self.after_iteration(self.job.run())
        except StopIteration:
            raise Paused from None
        check_breakpoints(self)

    def show_progress(self, task: str | None = None) -> None:
        """The status of a run at work, no more often than an eye can follow. `task` says what it is part of."""
        self._task = task or self._task
        if time.monotonic() >= self._next_progress:
            self.show_status(is_running=True)
            self.live_plot.follow(self.job, is_running=True)
            self._next_progress = time.monotonic() + _PROGRESS_SECONDS

    def show_status(self, *, is_running: bool = False) -> None:
        job, run = self.job, self.job.current
        problem = " · ".join(filter(None, (job.label, job.draft.title)))
        conditions = short_conditions(job.settings, job.problem)
        self.viewer.show(is_running=is_running)
        is_fit = bool(job.problem and job.problem.fit)
        if run is None:
            self.show(Status(problem, conditions, job.draft.names, is_fit=is_fit))
            return
        state = run.state
        self.show(
            Status(
                problem,
                conditions,
                run.problem.names,
                len(job.runs),
                run.history,
                run.row,
                state.iteration,
                run.evaluator.charged.values,
                state.termination.verdict.outcome if state.termination and not is_running else "",
                is_running,
                self._task,
                is_fit,
                spent_and_left(run),
            )
        )

    def _turn(self) -> None:
        if self.interrupts.is_final:
            raise EndJob
        self.interrupts.requested, self._task = False, ""
        try:
            self._failures.sum_up()
            is_playing = self.dialogue.has_scripted_line()
            if not is_playing and self.job.draft.objective:
                self._apply_overrides()
            if not is_playing:
                self._update_screen()
            if self.is_opening and self.job.draft.objective and self.dialogue.held is None and not self._is_stating():
                ask_opening_questions(self)
            elif line := self.dialogue.command(self._what_now()).text:
                self.execute(line)
        except UserError as error:
            self.dialogue.refuse(error)
        except Dropped:
            pass
        except Paused:
            self.is_opening = self.is_opening and not self.job.draft.objective
            self.dialogue.held = None
            self.dialogue.stop_playing()

    def _is_stating(self) -> bool:
        """Whether a script goes on with the problem. A question would then compile it for nothing, line after line."""
        line = self.dialogue.upcoming
        command = line and COMMANDS.interrupting(line.text)
        return bool(command and command.group is Group.PROBLEM)

    def _update_screen(self) -> None:
        """Bring all that a screen keeps in view up to date, before the user is asked."""
        self.viewer.before_prompt()
        self.show_status()
        self.live_plot.follow(self.job)
        run = self.job.current
        fit = run and run.problem.fit
        if self.viewer.is_on and run and fit and fit.has_residuals and run.state is not self._fit_state:
            self._fit_state = run.state
            if run.state.termination and not self.port.shows_picture and self.job.experiment is None:
                from interopt.session.commands.inspecting.looking import plot_fit

                plot_fit(self)
        self.viewer.refresh()

    def _apply_overrides(self) -> None:
        overrides, self._overrides = self._overrides, []
        line, was_opening = self.dialogue.line, self.is_opening
        for flag, command, argument in overrides:
            text = f"{command} {argument}"
            try:
                self.dialogue.line = InputLine(text)
                self.execute(text)
            except UserError as error:
                error.place = f"{flag} {shorten(argument, 30)}"
                raise
            finally:
                self.dialogue.line, self.is_opening = line, was_opening

    def _what_now(self) -> Prompt:
        run = self.job.current
        termination = run and run.state.termination
        if self.job.draft.objective is None:
            hint = "Type MINIMIZE and a formula, or LOAD wood. HELP lists everything."
            if self.job.draft.table:
                hint = "Type FIT, a column, = and a model, as in FIT y = a*exp(-x/tau) + b."
        elif not termination:
            hint = "STEP: one iteration · GO 1,1: pick the step · SOLVE: to the end · HELP"
        elif termination.verdict.outcome == Outcome.MINIMUM and run and run.problem.fit:
            hint = "ERRORS: standard errors · PLOT FIT · EXPORT FIT file.csv · END JOB · HELP"
        elif termination.verdict.outcome == Outcome.MINIMUM:
            hint = "CONTOUR · PLOT · NEW RUN, COMPARE: other ways · SAVE file.opt · END JOB · HELP"
        else:
            hint = "SOLVE: go on · CHECK: what is wrong · CONTOUR · CONDITION: other method · HELP"
        return Prompt(WHAT_NOW, hint, Asks.COMMAND)
