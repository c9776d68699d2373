"""The port for a plain terminal or a pipe."""

import os
import shutil
import signal
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import TextIO

from interopt.engine.evaluation.interrupts import Interrupts, Paused
from interopt.render.figures import MatplotlibFigures
from interopt.render.spans import ACCENT, GREEN, MUTED, RED, SHADE, YELLOW, TextLine, plain
from interopt.render.terminal.signals import ENDING_SIGNALS, on_signals
from interopt.render.text import lines_of, wrapped
from interopt.session.dialogue.port import Asks, EndJob, Prompt
from interopt.session.displays import Alert, Display, Echo, Message, Status
from interopt.session.exporting import Drawable, Figures
from interopt.session.pictures import Search
from interopt.store.text import number, printable

# For tables and pictures. Messages are not wrapped in a pipe, so that a program finds each on one line.
_WIDTH_OF_A_PIPE = 120
_TERMINAL_COLOURS = {MUTED: "dim", ACCENT: "cyan", GREEN: "green", YELLOW: "yellow", RED: "red"}


class Printer:
    """Writes displays to a file: in colour on a terminal, else as plain text."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self.is_terminal = file.isatty()
        self.width = shutil.get_terminal_size().columns if self.is_terminal else _WIDTH_OF_A_PIPE

    def show(self, display: Display) -> None:
        is_prose = isinstance(display, Echo | Message)
        self.write(lines_of(display, self.width if self.is_terminal or not is_prose else sys.maxsize))

    def write(self, lines: Iterable[TextLine]) -> None:
        if self.is_terminal and not os.environ.get("NO_COLOR"):
            from rich.console import Console
            from rich.text import Text

            console = Console(file=self._file, soft_wrap=True)
            for line in lines:
                console.print(Text.assemble(*((text, _for_any_background(style)) for text, style in line)))
        else:
            self._file.writelines(plain(line).rstrip() + "\n" for line in lines)
        self._file.flush()


def _for_any_background(style: str) -> str:
    """The style in the terminal's own palette, without shading. The TUI's colours assume a dark background."""
    return " ".join(_TERMINAL_COLOURS.get(word, word) for word in style.removesuffix(SHADE).split())


class ConsolePort:
    """The session's port on text streams.

    Without `source`, a question raises EOFError. `progress` gets a line that is rewritten during a long run.
    """

    def __init__(self, output: TextIO | None, source: TextIO | None = None, progress: TextIO | None = None) -> None:
        self.printer = Printer(output) if output else None
        self.is_waiting = self.shows_picture = False
        self.picture_in_view: Drawable | None = None
        self.figures: Figures | None = MatplotlibFigures()
        self._source = source
        self._is_typed = bool(source and source.isatty() and output and output.isatty())
        self._progress = progress if progress and progress.isatty() else None
        self._running_since: float | None = None
        self._has_progress_line = False
        self._drawing: tuple[int, int] | None = None
        self._last_hint = ""
        if self._is_typed:
            with suppress(ImportError):
                import readline  # noqa: F401  (importing it gives input() history and editing)

    def show(self, display: Display) -> None:
        if isinstance(display, Status):
            self._drawing = None
            self._show_progress(display)
            return
        self.clear_progress()
        if isinstance(display, Search):
            is_same, self._drawing = (
                self._drawing == (display.number, display.drawing),
                (display.number, display.drawing),
            )
            if is_same:
                return
        if isinstance(display, Alert) and self.printer is None:
            Printer(sys.stderr).show(display)
        is_on_screen = isinstance(display, Echo) and not display.scripted and self._is_typed
        if self.printer and not is_on_screen:
            self.printer.show(
                display if not isinstance(display, Echo) or display.scripted else Echo("", display.line, False)
            )

    def ask(self, prompt: Prompt) -> str:
        self.clear_progress()
        if self._source is None or self.printer is None:
            raise EOFError
        if prompt.hint != self._last_hint and (self._is_typed or prompt.asks is not Asks.COMMAND):
            self.printer.write([(line, MUTED)] for line in wrapped(f"({prompt.hint})", self.printer.width))
        self._last_hint, self.is_waiting = prompt.hint, True
        try:
            return input(prompt.text + " " * self._is_typed)
        except (KeyboardInterrupt, EOFError) as error:
            self.printer.write([[]])
            if isinstance(error, EOFError) or not self._is_typed:
                raise
            raise Paused from None
        finally:
            self.is_waiting = False

    def clear_progress(self) -> None:
        if self._progress and self._has_progress_line:
            print("\r\x1b[K", end="", file=self._progress, flush=True)
        self._has_progress_line = False

    def _show_progress(self, status: Status) -> None:
        now = time.monotonic()
        self._running_since = (self._running_since or now) if status.is_running else None
        if self._progress and status.row and self._running_since and now - self._running_since > 1:
            counts = (
                f"{status.task} · " * bool(status.task)
                + f"iteration {status.iteration} · {status.budget or f'{status.evaluations} evaluations'}"
            )
            line = printable(f"{counts} · f = {number(status.row.f)} · {status.conditions}")
            print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=self._progress, flush=True)
            self._has_progress_line = True


@contextmanager
def handling_signals(interrupts: Interrupts, port: ConsolePort, *, pauses: bool = True) -> Iterator[None]:
    """Ctrl+C pauses, and a hang-up or SIGTERM ends the job: at the next evaluation, or at once inside the user's code.

    Neither ever lands in the middle of a commit.
    """

    def stop(signal_number: int, frame: FrameType | None) -> None:
        was_requested, interrupts.requested = interrupts.requested, True
        interrupts.is_final |= signal_number != signal.SIGINT
        if port.is_waiting and interrupts.is_final:
            raise EndJob
        if port.is_waiting or (was_requested and not interrupts.is_final):
            raise KeyboardInterrupt
        if interrupts.inside_user_code:
            raise Paused

    with on_signals([signal.SIGINT] * pauses + ENDING_SIGNALS, stop):
        yield
