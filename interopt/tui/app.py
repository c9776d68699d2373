"""The application: it starts the session's thread, and carries its displays to the screen."""

import os
import signal
import sys
import threading
from types import FrameType
from typing import ClassVar

from textual.app import App
from textual.binding import Binding, BindingType
from textual.message import Message as Event

from interopt.render.console import ENDING_SIGNALS, on_signals
from interopt.session.displays import Message, Tone
from interopt.session.session import Session
from interopt.store.jobs import folder
from interopt.tui.bridge import PromptInterrupts, ScreenPort
from interopt.tui.captured_output import CapturedOutput, diverting_descriptors
from interopt.tui.views.welcome import Offer, Welcome
from interopt.tui.workspace import Workspace

_JOBS_OFFERED = 3


class _EventsPosted(Event):
    """The session's thread has queued displays or a prompt."""


class _Ended(Event):
    """The session's thread has ended."""


def screen_session() -> Session:
    return Session(ScreenPort(), interrupts=PromptInterrupts())


class Interopt(App[None]):
    CSS_PATH = "interopt.tcss"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+c,escape", "escape", priority=True),
        Binding("ctrl+q", "quit", priority=True),
    ]

    def __init__(self, session: Session, captured_output: CapturedOutput | None = None) -> None:
        """`session` comes from `screen_session`, with its problem opened if it has one."""
        super().__init__()
        assert isinstance(session.port, ScreenPort)
        self.session = session
        self.failure: BaseException | None = None
        self._port = session.port
        self._captured_output = captured_output or CapturedOutput()
        self._thread = threading.Thread(target=self._converse, daemon=True)
        self._is_wake_posted = False
        has_problem = session.job.draft.objective or session.dialogue.has_scripted_line()
        self.workspace = Workspace(self._port, session.interrupts, None if has_problem else Welcome(self._offers()))

    def _offers(self) -> list[Offer]:
        offers = [
            Offer("guided tour", "Two minutes: step, steer, undo and compare", lambda: self.workspace.begin_tour())
        ]
        for each in map(folder.listed, folder.saved_paths()[:_JOBS_OFFERED] if self.session.autosaver else ()):
            if each.is_usable:
                about = " · ".join(filter(None, (each.runs_code and f"runs {each.runs_code}", each.about, each.state)))
                offers.append(Offer(f"resume {each.saved[5:]}", about, f"JOB {each.path.stem}"))
        return offers

    def get_default_screen(self) -> Workspace:
        return self.workspace

    def on_mount(self) -> None:
        # Textual has replaced both streams by now, and puts the real ones back when it ends.
        sys.stdout = sys.stderr = self._captured_output
        self._thread.start()

    def on_workspace_ready(self) -> None:
        self._port.wake = self._wake
        self.set_interval(0.1, self._tick)
        self.on__events_posted()

    def on_unmount(self) -> None:
        self._end_session()

    def end_on_signal(self, kind: int, frame: FrameType | None) -> None:
        """End the session. After a hang-up, exit at once: restoring a terminal that is gone may never end."""
        self.session.interrupts.is_final = True
        self._end_session()
        if kind != signal.SIGTERM:
            self.session.close()
            os._exit(128 + kind)

    def _end_session(self) -> None:
        self._port.close()
        self.session.interrupts.requested = True
        if self._thread.is_alive():
            self._thread.join(5)

    def action_escape(self) -> None:
        self.workspace.escape()

    def _converse(self) -> None:
        try:
            self.session.converse()
        except BaseException as error:
            self.failure = error
        self.post_message(_Ended())

    def _wake(self) -> None:
        if not self._is_wake_posted:
            self._is_wake_posted = True
            self.post_message(_EventsPosted())

    def on__events_posted(self) -> None:
        self._is_wake_posted = False
        self._show_captured_output()
        if self.workspace.is_attached and self.workspace.line.is_attached:
            self.workspace.receive(self._port.take_events())

    def on__ended(self) -> None:
        self.exit()

    def _tick(self) -> None:
        self._show_captured_output()
        if self.workspace.question is None:
            self.workspace.update_bars()

    def _show_captured_output(self) -> None:
        if lines := self._captured_output.collect():
            self.workspace.transcript.add([Message(f"│ {line}", Tone.HINT) for line in lines])


def run_on_screen(session: Session) -> None:
    captured_output, interval = CapturedOutput(), sys.getswitchinterval()
    # Each of the screen's many small waits would otherwise cost 5 ms while a run is busy.
    sys.setswitchinterval(0.0005)
    try:
        with diverting_descriptors(captured_output):
            app = Interopt(session, captured_output)
            with on_signals(ENDING_SIGNALS, app.end_on_signal):
                app.run()
    finally:
        sys.setswitchinterval(interval)
    if failure := app.failure or app._exception:
        raise failure
