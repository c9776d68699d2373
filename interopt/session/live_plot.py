"""Keeping an open picture up to date with the run."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from interopt.engine.run import Run
from interopt.problems.problem import Problem
from interopt.session.displays import Picture, Redrawn

if TYPE_CHECKING:
    from interopt.session.session import Session


class LivePlot:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._redraw: Callable[[Run], Picture] | None = None
        self._problem: Problem | None = None
        self._drawn_at: object = None
        self._due = 0.0

    def open(self, picture: Picture, redraw: Callable[[Run], Picture]) -> None:
        self._session.show(picture)
        self._redraw, self._problem = redraw, self._session.job.problem
        self._drawn_at = self._session.job.run().state

    def follow(self, *, is_running: bool = False) -> None:
        """While the run is at work, drawing takes a fifth of the time at most."""
        session, run, began = self._session, self._session.job.current, time.monotonic()
        if self._redraw is None or not session.port.shows_picture:
            return
        if session.job.problem is not self._problem:
            self._redraw = None
            session.show(Redrawn(None))
        elif run and run.state is not self._drawn_at and not (is_running and began < self._due):
            self._drawn_at = run.state
            session.show(Redrawn(self._redraw(run)))
            self._due = began + max(0.3, 5 * (time.monotonic() - began))
