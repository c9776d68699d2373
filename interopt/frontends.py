"""Choosing between the screen and the line-by-line dialogue."""

import sys

from interopt.render.console import ConsolePort, pausing_on_interrupt
from interopt.session.session import Session


def new_session(*, plain: bool) -> Session:
    if plain or not (sys.stdin.isatty() and sys.stdout.isatty()):
        return Session(ConsolePort(sys.stdout, sys.stdin, progress=sys.stderr), is_strict=not sys.stdin.isatty())
    from interopt.tui.app import screen_session

    return screen_session()


def converse(session: Session) -> None:
    if isinstance(session.port, ConsolePort):
        with pausing_on_interrupt(session.interrupts, session.port):
            session.converse()
    else:
        from interopt.tui.app import run_on_screen

        run_on_screen(session)
