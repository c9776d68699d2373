"""What a command may use of the session. Commands and their helpers depend on this, and never on `Session`."""

from typing import Protocol

from interopt.engine.evaluation.interrupts import Dropped
from interopt.engine.run import Run
from interopt.methods.advice import Note
from interopt.session.autosave import Autosaver
from interopt.session.dialogue.dialogue import Dialogue
from interopt.session.dialogue.journal import Journal
from interopt.session.dialogue.port import Port
from interopt.session.displays import Display, Tone
from interopt.session.job_state import JobState
from interopt.session.live_plot import LivePlot


class BreakpointReached(Dropped):
    """The pause that `after_commit` raises. The iteration is whole, and a script goes on with its next line."""


class Context(Protocol):
    """A command changes `job`, notes itself in `journal`, and shows its result."""

    # The problem, the settings and the runs.
    job: JobState
    # The script that SAVE writes.
    journal: Journal
    # Asks questions, and knows which script the current line came from.
    dialogue: Dialogue
    port: Port
    live_plot: LivePlot
    # None if the job is kept in no file.
    autosaver: Autosaver | None
    # The message of each EXPECT that failed.
    failed_checks: list[str]
    # Whether the opening questions are still to be asked.
    is_opening: bool

    def run(self) -> Run:
        """The current run, begun now if one is due."""

    def moment_in_view(self) -> tuple[Run, int] | None:
        """The run and the iteration that a screen shows, unless that is the current run as it is now."""

    def show(self, display: Display) -> None: ...

    def say(self, text: str, tone: Tone = Tone.PLAIN) -> None: ...

    def show_status(self, *, is_running: bool = False) -> None: ...

    def show_progress(self, task: str | None = None) -> None:
        """Show the status of a run at work, unless that was done a moment ago."""

    def after_commit(self, notes: list[Note]) -> None:
        """Record and show a finished iteration. A command that iterates gives this to the engine as its watcher."""

    def save_job(self, *, even_before_a_run: bool = False) -> None:
        """Bring the job file up to date, if there is one."""
