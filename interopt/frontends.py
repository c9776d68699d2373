"""Choosing between the screen and the line-by-line dialogue."""

import sys
from collections.abc import Callable
from pathlib import Path

from interopt.imports import quick_imports
from interopt.render.terminal.console import ConsolePort, Printer, handling_signals
from interopt.session.session import Session


def new_session(*, plain: bool) -> Session:
    if plain or not (sys.stdin.isatty() and sys.stdout.isatty()):
        return Session(ConsolePort(sys.stdout, sys.stdin, progress=sys.stderr), is_strict=not sys.stdin.isatty())
    with quick_imports():
        from interopt.tui.app import screen_session

    return screen_session()


def resume(session: Session, path: Path) -> None:
    """Resume before any screen is up, so that a refusal is plain text. The terminal too is told what code will run."""
    from interopt.session import resuming

    is_on_screen = not isinstance(session.port, ConsolePort)
    resuming.resume(session, path, Printer(sys.stderr).show if is_on_screen else lambda display: None)


def converse(session: Session, leave_at_once: Callable[[], object] = lambda: None) -> None:
    """`leave_at_once` is for when the user has left the screen, and their code will not return."""
    if isinstance(session.port, ConsolePort):
        with handling_signals(session.interrupts, session.port):
            session.converse()
    else:
        from interopt.tui.app import run_on_screen

        run_on_screen(session, leave_at_once)
