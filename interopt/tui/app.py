"""The application: it starts the session's thread, and carries its displays to the screen."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType
from typing import ClassVar

from textual.app import App
from textual.binding import Binding, BindingType
from textual.message import Message as Event

from interopt.engine.evaluation.interrupts import Paused
from interopt.render.terminal.signals import on_signals
from interopt.session.displays import Message, Tone
from interopt.session.session import Session
from interopt.store.jobs import folder
from interopt.tui.bridge import ScreenPort
from interopt.tui.captured_output import CapturedOutput, diverting_descriptors, without_keyboard
from interopt.tui.offers import Offer
from interopt.tui.signals import on_ending_signals, on_lost_terminal, relaying_to_textual
from interopt.tui.user_thread import PromptInterrupts
from interopt.tui.views.welcome import Welcome
from interopt.tui.workspace import Workspace

_JOBS_OFFERED = 3
# How long the end of the screen waits for a call of the user's code to give way.
_LEAVING_SECONDS = 1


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

    def __init__(self, session: Session, *, has_user_thread: bool = False) -> None:
        """`session` comes from `screen_session`, with its problem opened if it has one.

        With `has_user_thread`, the caller runs `interrupts.serve`; otherwise a new thread does.
        """
        super().__init__()
        assert isinstance(session.port, ScreenPort) and isinstance(session.interrupts, PromptInterrupts)
        self.session, self.interrupts = session, session.interrupts
        self._has_user_thread = has_user_thread
        self.failure: BaseException | None = None
        self._port = session.port
        self.captured_output = CapturedOutput()
        self._thread = threading.Thread(target=self._converse, daemon=True)
        self._is_wake_posted = False
        self._ending = threading.Lock()
        has_problem = session.job.draft.objective or session.dialogue.has_scripted_line()
        welcome = None if has_problem else Welcome(self._offers())
        self.workspace = Workspace(self._port, session.interrupts, session.viewer, welcome)

    def _offers(self) -> list[Offer]:
        offers = [
            Offer("guided tour", "Two minutes: step, rewind, pause and compare", lambda: self.workspace.begin_tour())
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
        sys.stdout = sys.stderr = self.captured_output.text
        if not self._has_user_thread:
            threading.Thread(target=self.interrupts.serve, daemon=True).start()
        self._thread.start()

    def on_workspace_ready(self) -> None:
        self._port.wake = self._wake
        self.set_interval(0.1, self._tick)
        self.on__events_posted()

    def on_unmount(self) -> None:
        self._end_session()
        self.interrupts.stop_serving()

    def end_on_signal(self, kind: int) -> None:
        """End the session. After a hang-up, exit at once: restoring a terminal that is gone may never end."""
        # A hang-up may be reported twice: by its signal, and by the terminal itself.
        with self._ending:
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
        self.interrupts.delegate_calls()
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
        if lines := self.captured_output.collect():
            self.workspace.transcript.add([Message(f"│ {line}", Tone.HINT) for line in lines])


def run_on_screen(session: Session, leave_at_once: Callable[[], object] = lambda: None) -> None:
    """Run the screen in a thread, and the user's code in this one.

    If the screen has ended and a call of that code does not give way, the screen's thread calls `leave_at_once`.
    """
    app, surroundings = Interopt(session, has_user_thread=True), ExitStack()
    has_ended, is_idle = threading.Event(), threading.Event()
    is_main = threading.current_thread() is threading.main_thread()

    def show() -> None:
        try:
            with diverting_descriptors(app.captured_output), without_keyboard():
                asyncio.run(app.run_async())
        except BaseException as error:
            app.failure = error
        has_ended.set()
        app.interrupts.stop_serving()
        if app.interrupts.inside_user_code and is_main:
            _interrupt_main_thread()
        if not is_idle.wait(_LEAVING_SECONDS):
            leave_at_once()

    def interrupt(kind: int, frame: FrameType | None) -> None:
        app.interrupts.requested = True
        if has_ended.is_set() and app.interrupts.inside_user_code:
            raise Paused

    with surroundings:
        surroundings.callback(sys.setswitchinterval, sys.getswitchinterval())
        # Each of the screen's many small waits would otherwise cost 5 ms while a run is busy.
        sys.setswitchinterval(0.0005)
        surroundings.enter_context(relaying_to_textual())
        surroundings.enter_context(on_ending_signals(app.end_on_signal))
        surroundings.enter_context(on_lost_terminal(app.end_on_signal))
        surroundings.enter_context(on_signals([signal.SIGINT], interrupt))
        (screen := threading.Thread(target=show, name="screen")).start()
        app.interrupts.serve()
        is_idle.set()
        screen.join()
    session.interrupts.requested = False
    if failure := app.failure or app._exception:
        raise failure


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
